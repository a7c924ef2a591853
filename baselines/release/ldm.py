"""The linear discrete model: a fab's production plan as a linear program (Tolboom 2004, ch. 4).

For shifts t = 1 .. H, with releases R, output Y and closing WIP W per step, stock I and backlog B:

    minimise  sum_t (wip_cost W[t] + stock_cost I[t] + backlog_cost B[t])
    W[l, t] = W[l, t-1] + (R[t] or Y[l-1, t]) - Y[l, t]
    I[t] - B[t] = I[t-1] - B[t-1] + Y[last, t] - demand[t]
    sum_G load[l] Y[l, t] <= capacity (slope sum_G W[l, t-1] + intercept)
    sum_(l at the station) W[l, t] <= storage

The third row holds for each line of a workstation and each subset G of its steps.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from baselines.release.clearing import Capacity, Line, Workstation
from fabgym.toolkit import FloatArray, IntArray

OVERFLOW_COST = 100  # per lot above a station's storage, in backlog costs


@dataclass(frozen=True, eq=False)
class FlowModel:
    """A fab as the planner sees it. Stages are the steps of all routes, product by product."""

    workstations: tuple[Workstation, ...]
    station: IntArray  # (stages,)
    product: IntArray  # (stages,)
    load: FloatArray  # (stages,) a lot's work at this stage over that of the station's mean lot
    wip_cost: FloatArray  # (stages,)
    stock_cost: FloatArray  # (products,)
    backlog_cost: float
    shift_length: float


class Plan(NamedTuple):
    """An optimal plan, with a row per shift."""

    cost: float
    release: FloatArray  # (shifts, products)
    output: FloatArray  # (shifts, stages)
    wip: FloatArray  # (shifts, stages)
    net_stock: FloatArray  # (shifts, products)


class _Shift:
    """One shift's variables and rows. A row may also hold variables of the shift before."""

    def __init__(self, model: FlowModel, capacity: Capacity, repaired: bool) -> None:
        self.cost: list[float] = []
        self.lowest: list[float] = []
        self.row_bounds: list[tuple[float, float]] = []
        self._terms: dict[bool, list[tuple[int, int, float]]] = {False: [], True: []}
        free, backlog = np.zeros_like(model.stock_cost), model.backlog_cost
        self.wip = self._add_variables(model.wip_cost)
        self.stock = self._add_variables(model.stock_cost)
        self.backlog = self._add_variables(free + backlog)
        self.demand = self._add_variables(free)  # fixed by its bounds
        self.release = self._add_variables(free)
        self.output = self._add_variables(np.zeros_like(model.wip_cost))

        for product in range(len(free)):
            inflow = self.release[product]
            for stage in np.flatnonzero(model.product == product):
                wip, output = self.wip[stage], self.output[stage]
                self._add_row({wip: 1, inflow: -1, output: 1}, {wip: -1}, 0, 0)
                inflow = output
            stock, short = self.stock[product], self.backlog[product]
            now = {stock: 1, short: -1, inflow: -1, self.demand[product]: 1}
            self._add_row(now, {stock: -1, short: 1}, 0, 0)

        for index, station in enumerate(model.workstations):
            stages = np.flatnonzero(model.station == index)
            lots = station.capacity(model.shift_length)
            for line in station.lines(capacity, model.shift_length, through_origin=repaired):
                scaled = Line(lots * line.slope, lots * line.intercept)
                self._add_line(stages, model.load, scaled)
            if math.isfinite(station.storage):
                held = dict.fromkeys(self.wip[stages], 1.0)
                if repaired:
                    held[self._add_variables([OVERFLOW_COST * backlog])[0]] = -1
                self._add_row(held, {}, -math.inf, station.storage)
            if not repaired:
                for wip in self.wip[stages]:
                    self.lowest[wip] = station.wip(0.0)

    def matrix(self, *, before: bool) -> sparse.coo_array:
        rows, columns, values = zip(*self._terms[before], strict=True)
        return sparse.coo_array((values, (rows, columns)), (len(self.row_bounds), len(self.cost)))

    def _add_variables(self, costs: Any) -> IntArray:
        self.cost += list(costs)
        self.lowest += [0.0] * len(costs)
        return np.arange(len(self.cost) - len(costs), len(self.cost))

    def _add_row(
        self, now: dict[Any, Any], before: dict[Any, Any], low: float, high: float
    ) -> None:
        row = len(self.row_bounds)
        self.row_bounds.append((low, high))
        for earlier, terms in ((False, now), (True, before)):
            self._terms[earlier] += [(row, key, value) for key, value in terms.items() if value]

    def _add_line(self, stages: IntArray, load: FloatArray, line: Line) -> None:
        def add(group: Any, limit: float, slack: dict[Any, Any]) -> None:
            now = {self.output[stage]: load[stage] for stage in group} | slack
            self._add_row(now, {self.wip[stage]: -line.slope for stage in group}, -math.inf, limit)

        if line.slope == 0:  # the whole implies its subsets
            add(stages, line.intercept, {})
        elif line.intercept <= 0:  # the single steps imply their sums
            for stage in stages:
                add([stage], line.intercept, {})
        elif len(stages) <= 2:
            for group in _subsets(stages):
                add(group, line.intercept, {})
        else:
            # The tightest subset is that of the steps whose output exceeds slope * WIP. So the
            # 2^n - 1 rows say no more than that the steps' excesses sum to at most the intercept.
            excess = self._add_variables(np.zeros(len(stages)))
            for stage, variable in zip(stages, excess, strict=True):
                add([stage], 0, {variable: -1})
            self._add_row(dict.fromkeys(excess, 1), {}, -math.inf, line.intercept)


def _subsets(items: IntArray) -> Iterator[tuple[int, ...]]:
    for size in range(1, len(items) + 1):
        yield from combinations(items.tolist(), size)


class Ldm:
    """The program for a fixed horizon. Between solves only the state and the demand change.

    `repaired` makes it feasible from every state: lines pass through the origin, steps may be
    empty, and storage may overflow at a price. Without it, it is the thesis's model.
    """

    def __init__(
        self, model: FlowModel, capacity: Capacity, horizon: int, *, repaired: bool
    ) -> None:
        self.shift = shift = _Shift(model, capacity, repaired)
        self.horizon = horizon
        # Block 0 of the columns is the opening state, and block t is shift t.
        self._matrix = sparse.csc_array(
            sparse.kron(sparse.eye_array(horizon, horizon + 1, k=1), shift.matrix(before=False))
            + sparse.kron(sparse.eye_array(horizon, horizon + 1), shift.matrix(before=True))
        )
        self._matrix.eliminate_zeros()
        width = len(shift.cost)
        demands = width * np.arange(1, horizon + 1)[:, None] + shift.demand
        self._given = np.concatenate([shift.wip, shift.stock, demands.ravel()]).astype(np.int32)

    def solver(self, *, break_ties: bool = False) -> highspy.Highs:
        """A new solver of this program. It starts each solve from the last one's basis.

        `break_ties` moves each cost by under 0.01 %, so that no basis can sway the plan.
        """
        shift, horizon = self.shift, self.horizon
        opening = np.zeros(len(shift.cost))
        cost = np.concatenate([opening, np.tile(shift.cost, horizon)])
        if break_ties:
            cost *= 1 + 1e-4 * (np.sqrt(np.arange(len(cost)) * math.pi * 1000) % 1)
        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = self._matrix.shape
        program.col_cost_ = cost
        program.col_lower_ = np.concatenate([opening, np.tile(shift.lowest, horizon)])
        program.col_upper_ = np.concatenate([opening, np.full(len(cost) - len(opening), np.inf)])
        program.row_lower_, program.row_upper_ = np.tile(shift.row_bounds, (horizon, 1)).T
        program.a_matrix_.start_ = self._matrix.indptr
        program.a_matrix_.index_ = self._matrix.indices
        program.a_matrix_.value_ = self._matrix.data
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.passModel(program)
        return solver

    def solve(
        self, solver: highspy.Highs, wip: FloatArray, net_stock: FloatArray, demand: FloatArray
    ) -> Plan:
        """The plan from this state, for a (horizon, products) demand."""
        given = np.concatenate([wip, net_stock, demand.ravel()], dtype=float)
        solver.changeColsBounds(len(given), self._given, given, given)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            solver.clearSolver()  # a long chain of warm starts can end in numerical trouble
            solver.run()
        if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS found no plan: {solver.modelStatusToString(status)}.")
        shift = self.shift
        values = np.array(solver.getSolution().col_value).reshape(self.horizon + 1, -1)[1:]
        return Plan(
            cost=float((values @ shift.cost).sum()),
            release=values[:, shift.release],
            output=values[:, shift.output],
            wip=values[:, shift.wip],
            net_stock=values[:, shift.stock] - values[:, shift.backlog],
        )
