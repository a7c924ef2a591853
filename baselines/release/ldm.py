"""The linear discrete model: a fab's production plan as a linear program (Tolboom 2004, ch. 4).

For shifts t = 1 .. H, with releases R, output Y and closing WIP W per step, stock I and backlog B:

    minimise  sum_t (wip_cost W[t] + stock_cost I[t] + backlog_cost B[t])
    W[l, t] = W[l, t-1] + (R[t] or Y[l-1, t]) - Y[l, t]
    I[t] - B[t] = I[t-1] - B[t-1] + Y[last, t] - demand[t]
    sum_G load[l] Y[l, t] <= capacity (slope sum_G W[l, t-1] + intercept)
    sum_(l at the station) W[l, t] <= storage

The third row holds for each line of a workstation and each subset G of its steps. The tightest
subset is that of the steps whose output exceeds their share, so the 2^n - 1 rows are one limit:

    sum_l max(0, load[l] Y[l, t] - capacity slope W[l, t-1]) <= capacity intercept
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from baselines.release.clearing import Capacity, Workstation
from baselines.release.program import Program
from fabgym.toolkit import FloatArray, IntArray

OVERFLOW_COST = 100  # per lot above a station's storage, in backlog costs

# Coefficients by variable: of this shift, and of the shift before.
Terms: TypeAlias = tuple[dict[Any, Any], dict[Any, Any]]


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


class Ldm:
    """The program for a fixed horizon. Between solves only the state and the demand change.

    `repaired` makes it feasible from every state: lines pass through the origin, steps may be
    empty, and storage may overflow at a price. Without it, it is the thesis's model.
    `most_extra` is the most by which each product's release may exceed the shift's demand.
    """

    def __init__(
        self,
        model: FlowModel,
        capacity: Capacity,
        horizon: int,
        *,
        repaired: bool,
        most_extra: FloatArray | None = None,
    ) -> None:
        self.horizon = horizon
        self._cost: list[float] = []  # of one shift's variables
        free = np.zeros_like(model.stock_cost)
        self._wip = self._add_variables(model.wip_cost)
        self._stock = self._add_variables(model.stock_cost)
        self._backlog = self._add_variables(free + model.backlog_cost)
        self._demand = self._add_variables(free)
        self._release = self._add_variables(free)
        self._output = self._add_variables(np.zeros_like(model.wip_cost))
        limits = [
            limit
            for index in range(len(model.workstations))
            for limit in self._station_limits(model, index, capacity, repaired)
        ]
        if most_extra is not None:
            for release, demand, lots in zip(self._release, self._demand, most_extra, strict=True):
                limits.append(([({release: 1, demand: -1}, {})], lots))
        # Block 0 of the variables is the opening state, and block t is shift t.
        blocks = len(self._cost) * np.arange(1, horizon + 1)[:, None]
        self.program = Program(
            cost=np.concatenate([np.zeros(len(self._cost)), np.tile(self._cost, horizon)]),
            given=np.concatenate([np.arange(len(self._cost)), (blocks + self._demand).ravel()]),
            dependent=(blocks + np.concatenate([self._release, self._output])).ravel(),
            balances=self._repeat(self._balances(model)),
            pieces=self._repeat([piece for pieces, _ in limits for piece in pieces]),
            piece_counts=np.tile([len(pieces) for pieces, _ in limits], horizon),
            bounds=np.tile([float(bound) for _, bound in limits], horizon),
        )

    def given(self, wip: FloatArray, net_stock: FloatArray, demand: FloatArray) -> FloatArray:
        """The program's given values, for a state and a (horizon, products) demand.

        Each may have the plant as a further, first axis.
        """
        plants = wip.shape[:-1]  # the WIP and the stock are a shift's first variables
        others = np.zeros((*plants, len(self._cost) - len(self._wip) - len(self._stock)))
        return np.concatenate([wip, net_stock, others, demand.reshape(*plants, -1)], axis=-1)

    def first_targets(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The first shift's releases and outputs, from (plants, variables) solutions."""
        first = values[:, len(self._cost) :]
        return first.take(self._release, axis=1), first.take(self._output, axis=1)

    def plan(self, wip: FloatArray, net_stock: FloatArray, demand: FloatArray) -> Plan:
        """The optimal plan from one state, by HiGHS."""
        values = self.program.solve(self.given(wip, net_stock, demand))
        shifts = values.reshape(self.horizon + 1, -1)[1:]
        return Plan(
            cost=float(values @ self.program.cost),
            release=shifts[:, self._release],
            output=shifts[:, self._output],
            wip=shifts[:, self._wip],
            net_stock=shifts[:, self._stock] - shifts[:, self._backlog],
        )

    def _add_variables(self, costs: Any) -> IntArray:
        self._cost += list(costs)
        return np.arange(len(self._cost) - len(costs), len(self._cost))

    def _balances(self, model: FlowModel) -> list[Terms]:
        rows: list[Terms] = []
        for product, inflow in enumerate(self._release):
            for stage in np.flatnonzero(model.product == product):
                wip, output = self._wip[stage], self._output[stage]
                rows.append(({wip: 1, inflow: -1, output: 1}, {wip: -1}))
                inflow = output
            stock, short = self._stock[product], self._backlog[product]
            now = {stock: 1, short: -1, inflow: -1, self._demand[product]: 1}
            rows.append((now, {stock: -1, short: 1}))
        return rows

    def _station_limits(
        self, model: FlowModel, index: int, capacity: Capacity, repaired: bool
    ) -> list[tuple[list[Terms], float]]:
        station, here = model.workstations[index], model.station == index
        if not here.any():
            return []
        steps = list(zip(self._wip[here], self._output[here], model.load[here], strict=True))
        lots = station.capacity(model.shift_length)
        limits: list[tuple[list[Terms], float]] = []
        for slope, intercept in station.lines(
            capacity, model.shift_length, through_origin=repaired
        ):
            pieces: list[Terms] = [({out: load}, {wip: -lots * slope}) for wip, out, load in steps]
            if slope == 0:  # the whole implies its subsets
                limits.append(([({out: load for _, out, load in steps}, {})], lots * intercept))
            elif intercept <= 0:  # the single steps imply their sums
                limits += [([piece], lots * intercept) for piece in pieces]
            else:
                limits.append((pieces, lots * intercept))
        if math.isfinite(station.storage):
            held = dict.fromkeys(self._wip[here], 1.0)
            if repaired:
                held[self._add_variables([OVERFLOW_COST * model.backlog_cost])[0]] = -1
            limits.append(([(held, {})], station.storage))
        if not repaired and station.batch > 1:
            limits += [([({wip: -1}, {})], -station.wip(0.0)) for wip in self._wip[here]]
        return limits

    def _repeat(self, rows: list[Terms]) -> sparse.csr_array:
        """One shift's rows, for every shift."""
        now, before = (sparse.dok_array((len(rows), len(self._cost))) for _ in range(2))
        for row, terms in enumerate(rows):
            for matrix, coefficients in zip((now, before), terms, strict=True):
                for variable, coefficient in coefficients.items():
                    matrix[row, variable] = coefficient
        own, previous = (sparse.eye_array(self.horizon, self.horizon + 1, k=k) for k in (1, 0))
        return sparse.csr_array(
            sparse.kron(own, now, format="csr") + sparse.kron(previous, before, format="csr")
        )
