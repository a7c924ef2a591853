"""The downgrading LP of Chung, Pearn and Kang (2004), in wafers a day.

minimise    sum_j c0_j A_j + sum_{i<=j} c_ij f_ij
supply      A_j + sum_{i<=j} f_ij = d_j
returns     sum_{k>=j} f_jk <= (1 - Pd_j) d_j
recycling   f_jj <= Pr_j d_j
"""

from dataclasses import dataclass

import numpy as np

from fabgym.control_wafers.model import Model
from fabgym.core.arrays import BoolArray, FloatArray
from fabgym.core.display import fields_html, short_repr

TIE = 1e-7  # prices closer than this share of a typical price count as equal


@dataclass(frozen=True, eq=False)
class Plan:
    """An optimum of the LP with its shadow prices. Vectors have an entry per grade."""

    model: Model
    purchases: FloatArray
    flows: FloatArray  # [from, to]; the diagonal is recycling
    ready_value: FloatArray  # saving from one free wafer a day, ready for use
    return_value: FloatArray  # saving from one more used wafer a day that may be downgraded
    recycle_value: FloatArray  # further saving if that wafer may also be recycled
    economic: BoolArray  # [from, to]: allowed flows that cost nothing extra at the margin

    _repr_html_ = fields_html

    def __repr__(self) -> str:
        return short_repr(self, {"cost": self.cost, "purchases": self.purchases})

    @property
    def discards(self) -> FloatArray:
        return _tidy(self.model.demand - self.flows.sum(axis=1))

    @property
    def purchase_cost(self) -> float:
        return float(self.model.new_cost @ self.purchases)

    @property
    def recycle_cost(self) -> float:
        return float(np.trace(self.model.transfer_cost * self.flows))

    @property
    def downgrade_cost(self) -> float:
        return float(np.triu(self.model.transfer_cost * self.flows, 1).sum())

    @property
    def cost(self) -> float:
        return self.purchase_cost + self.recycle_cost + self.downgrade_cost

    @property
    def ratios(self) -> FloatArray:
        """The paper's P: the shares of used wafers sent to each grade and, last, discarded."""
        leaving = np.column_stack([self.flows, self.discards])
        demand = self.model.demand[:, None]
        return np.divide(leaving, demand, out=np.zeros_like(leaving), where=demand > 0)

    @property
    def max_recycle_price(self) -> FloatArray:
        """The slope of the cost in `max_recycle`."""
        return 0.0 - np.where(self.model.all_recyclable, 0, self.recycle_value * self.model.demand)

    @property
    def min_discard_price(self) -> FloatArray:
        """The slope of the cost in `min_discard`."""
        lost = self.return_value + np.where(self.model.all_recyclable, self.recycle_value, 0)
        return lost * self.model.demand

    @property
    def demand_price(self) -> FloatArray:
        """The cost of one more use a day, net of what the used wafer is still worth."""
        worth = self.return_value * (1 - self.model.min_discard)
        return self.ready_value - worth - self.recycle_value * self.model.max_recycle


def cheapest_plan(model: Model) -> Plan:
    # The solver's tolerances are absolute, so prices go in as multiples of a typical one.
    unit = _typical_price(model)
    new_cost = model.new_cost / unit
    # A flow dearer than a new wafer is never used, however much dearer.
    transfer_cost = np.minimum(model.transfer_cost / unit, new_cost + 1)
    anywhere, nowhere = np.ones(model.grades, bool), np.zeros(model.grades, bool)
    *_, duals = _optimum(model, new_cost, transfer_cost, anywhere, model.allowed, nowhere, nowhere)
    ready, returns, recycling = duals[0], -duals[1], -duals[2]

    # By complementary slackness the optima are the plans that use only options without a reduced
    # cost and exhaust every limit that has a price.
    reduced = transfer_cost - ready + returns[:, None] + np.diag(recycling)
    economic = model.allowed & (reduced <= TIE)
    distance = np.subtract.outer(np.arange(model.grades), np.arange(model.grades)) ** 2
    purchases, flows, _ = _optimum(
        model,
        np.full(model.grades, 0.5),  # where prices tie: recycle, else buy, else downgrade
        distance,
        new_cost - ready <= TIE,
        economic,
        returns > TIE,
        recycling > TIE,
    )
    ready, returns, recycling = (_tidy(price) * unit for price in (ready, returns, recycling))
    return Plan(model, _tidy(purchases), _tidy(flows), ready, returns, recycling, economic)


def _typical_price(model: Model) -> float:
    """The highest price that cannot be avoided. One that only forbids an option is left out."""
    return float(max(model.lowest_price.max(), model.new_cost.max() * 1e-10, 1e-300))


def _optimum(
    model: Model,
    new_cost: FloatArray,
    transfer_cost: FloatArray,
    may_buy: BoolArray,
    may_flow: BoolArray,
    use_all_returns: BoolArray,
    recycle_all: BoolArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Purchases, flows, and the duals of the supply, returns and recycling rows."""
    import pulp

    grades = range(model.grades)
    problem = pulp.LpProblem("downgrading", pulp.LpMinimize)
    # PuLP 3.3.0 has only the second way to make a variable, and PuLP 4 only the first.
    variable = getattr(problem, "add_variable", pulp.LpVariable)
    buy = [variable(f"buy_{j}", 0, None if may_buy[j] else 0) for j in grades]
    flow = {
        (i, j): variable(f"flow_{i}_{j}", 0, None if may_flow[i, j] else 0)
        for i in grades
        for j in grades[i:]
    }
    problem += pulp.lpSum(float(new_cost[j]) * buy[j] for j in grades) + pulp.lpSum(
        float(transfer_cost[route]) * amount for route, amount in flow.items()
    )
    for j, demand in enumerate(model.demand.tolist()):
        problem += buy[j] + pulp.lpSum(flow[i, j] for i in grades[: j + 1]) == demand
        reused = pulp.lpSum(flow[j, k] for k in grades[j:])
        for amount, share, exhausted in (
            (reused, 1 - model.min_discard[j], use_all_returns[j]),
            (flow[j, j], model.max_recycle[j], recycle_all[j]),
        ):
            limit = float(share) * demand
            problem += amount == limit if exhausted else amount <= limit
    problem.solve(pulp.HiGHS(msg=False, presolve="off", dual_feasibility_tolerance=TIE / 100))

    # PuLP 3 and 4 report status and duals differently, and the HiGHS model is the same in both.
    highs = problem.solverModel
    if (status := highs.getModelStatus().name) != "kOptimal":
        raise RuntimeError(f"HiGHS did not solve the downgrading LP: {status}")
    flows = np.zeros((model.grades, model.grades))
    for route, amount in flow.items():
        flows[route] = amount.value()
    duals = np.reshape(highs.getSolution().row_dual, (-1, 3)).T
    return np.array([amount.value() for amount in buy]), flows, duals


def _tidy(amounts: FloatArray) -> FloatArray:
    """Without the solver's rounding errors, so that a zero is a zero."""
    return np.maximum(np.round(amounts, 10), 0.0) + 0.0
