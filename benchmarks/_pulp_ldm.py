"""The repaired LDM of one product, stated afresh in PuLP for each solve, row by row."""

from itertools import combinations

import pulp

from baselines.release.ldm import OVERFLOW_COST, FlowModel


def solve_in_pulp(
    model: FlowModel,
    capacity: str,
    wip: list[float],
    net_stock: float,
    demand: list[float],
    most_extra: float,
) -> tuple[float, float]:
    """The optimal cost and the first release."""
    problem = pulp.LpProblem("ldm", pulp.LpMinimize)
    steps, costs, releases = range(len(wip)), [], []
    lines = [
        each.lines(capacity, model.shift_length, through_origin=True) for each in model.workstations
    ]

    def variable(*name: object) -> pulp.LpVariable:
        return getattr(problem, "add_variable", pulp.LpVariable)(
            "_".join(map(str, name)), lowBound=0
        )

    for shift, lots in enumerate(demand):
        release, stock, backlog = (variable(name, shift) for name in "RIB")
        output, closing = ([variable(name, shift, step) for step in steps] for name in "YW")
        for step, inflow in zip(steps, [release, *output], strict=False):
            problem += closing[step] == wip[step] + inflow - output[step]
        problem += stock - backlog == net_stock + output[-1] - lots
        problem += release <= lots + most_extra
        for index, station in enumerate(model.workstations):
            own = [step for step in steps if model.station[step] == index]
            most = station.capacity(model.shift_length)
            for group in (g for size in range(len(own)) for g in combinations(own, size + 1)):
                made = pulp.lpSum(float(model.load[step]) * output[step] for step in group)
                held = pulp.lpSum(wip[step] for step in group)
                for slope, intercept in lines[index]:
                    problem += made <= most * slope * held + most * intercept
            if station.storage < float("inf"):
                overflow = variable("O", shift, index)
                problem += pulp.lpSum(closing[step] for step in own) <= station.storage + overflow
                costs.append(OVERFLOW_COST * model.backlog_cost * overflow)
        costs += [float(model.wip_cost[step]) * closing[step] for step in steps]
        costs += [float(model.stock_cost[0]) * stock, model.backlog_cost * backlog]
        wip, net_stock = closing, stock - backlog
        releases.append(release)
    problem += pulp.lpSum(costs)
    problem.solve(pulp.HiGHS(msg=False))
    return pulp.value(problem.objective), releases[0].value()
