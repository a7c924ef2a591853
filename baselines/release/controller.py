"""What the release controllers share."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numpy as np

from fabgym import Controller, InputError
from fabgym.compiled import kernel, routine
from fabgym.fab.release import ReleaseCodec, ReleaseState
from fabgym.toolkit import Array, BoolArray, FloatArray, checked_number

Function = TypeVar("Function", bound=Callable[..., Any])

MAX_LOTS = 1e9
ROUNDING = 1e-3  # lots: more than an observation's float32 can lose
_REMEMBERED = 8


class ReleaseController(Controller[ReleaseCodec]):
    """A controller that makes up for a release that was cut, and so needs no warning of it.

    Such shifts are still counted in `clipped`.
    """

    def on_clipped(self, plants: BoolArray) -> None:
        pass

    @property
    def visible_shifts(self) -> int:
        return self.codec.scenario.lookahead * self.codec.period

    def demand_within(self, state: ReleaseState, shifts: float) -> FloatArray:
        """The demand of the next `shifts` shifts, which may be a fraction: (plants, products)."""
        return coming_demand(np.moveaxis(state.demand, 2, 0), self.codec.period, shifts)

    def order_up_to(self, state: ReleaseState, safety_stock: Any, lead_time: float) -> FloatArray:
        """Whole lots that raise WIP plus net stock to the safety stock plus the coming demand."""
        safety, orders = np.array(safety_stock, float, ndmin=2), np.empty(state.net_stock.shape)
        _order_up_to(
            state.product_wip, state.net_stock, state.demand,
            safety, float(lead_time), self.codec.period, orders,
        )  # fmt: skip
        return orders

    def checked_lots(self, name: str, value: Any) -> Any:
        """Lots of each product: one number for all, or a list in the fab's order of products."""
        if not isinstance(value, list | tuple | np.ndarray):
            return checked_number(name, value, low=0, high=MAX_LOTS)
        if np.ndim(value) != 1 or len(value) != len(self.codec.products):
            raise InputError(
                f"{name} must be a number, or one for each of {', '.join(self.codec.products)}."
            )
        lots = [checked_number(name, each, low=0, high=MAX_LOTS) for each in value]
        return lots[0] if len(lots) == 1 else lots


class Bookkeeper(ReleaseController):
    """Keeps count of what the fab was really given, rounding and cuts included."""

    counts_corrections = False  # of a residual agent

    def start(self) -> None:
        self.released = np.zeros((len(self.plants), len(self.codec.products)))
        self.granted = np.zeros((len(self.plants), len(self.codec.stage_product)))

    def choose(self, observations: FloatArray) -> Array:
        state = self.codec.decode(observations)
        actions, fitted = self.codec.encode(self.decide(state), state)
        if self.counts_corrections:
            self._before = state, self.released.copy(), self.granted.copy()
        self._count(actions, state)
        if np.count_nonzero(fitted) < len(fitted):
            self.clipped += ~fitted
        return actions

    def on_corrected(self, actions: Array) -> None:
        if self.counts_corrections:
            state, self.released[:], self.granted[:] = self._before
            self._count(actions, state)

    def _count(self, actions: Array, state: ReleaseState) -> None:
        release, quota = self.codec.targets(actions, state)
        _book(release, self.released)
        if quota is not None:
            _book(quota, self.granted)


@kernel
def _book(lots: FloatArray, totals: FloatArray) -> None:
    """Add the lots to the totals. An infinite quota is no limit, and is left out."""
    if lots.shape != totals.shape:
        raise InputError("the state must be that of the plants which this policy is following.")
    for plant in range(len(lots)):
        for entry in range(lots.shape[1]):
            if lots[plant, entry] < np.inf:
                totals[plant, entry] += lots[plant, entry]


@routine
def coming_demand(demand: FloatArray, period: int, shifts: float) -> Any:
    """The lots of the next `shifts` shifts. The first axis of `demand` is the period."""
    lots = 0.0 * demand[0]
    for ahead in range(len(demand)):
        if shifts <= ahead * period:
            break
        lots += demand[ahead] * min(shifts - ahead * period, period)
    return lots


@kernel
def _order_up_to(
    wip: FloatArray,
    net_stock: FloatArray,
    demand: FloatArray,
    safety: FloatArray,
    lead_time: float,
    period: int,
    orders: FloatArray,
) -> None:
    """`safety` may have one row for all plants, and one column for all products."""
    (plants, products), (rows, columns) = orders.shape, safety.shape
    if not wip.shape == demand.shape[:2] == orders.shape or not demand.shape[2]:
        raise InputError("the state must be one that this environment's codec decoded.")
    if rows not in (1, plants) or columns not in (1, products):
        raise InputError("the safety stock must be a number, or one for each product.")
    for plant in range(plants):
        for product in range(products):
            level = safety[min(plant, rows - 1), min(product, columns - 1)]
            level += coming_demand(demand[plant, product], period, lead_time)
            lacking = level - wip[plant, product] - net_stock[plant, product]
            orders[plant, product] = max(np.ceil(lacking - ROUNDING), 0.0)


def per_scenario(function: Function) -> Function:
    """Remember a costly `function(codec, ...)`, since a benchmark makes a policy many times."""
    results: dict[Any, Any] = {}

    @functools.wraps(function)
    def remembered(codec: ReleaseCodec, *arguments: Any) -> Any:
        # JSON has only a rule's name, which two functions may share.
        rule = codec.scenario.dispatching_rule()
        rules = rule.values() if isinstance(rule, Mapping) else [rule]
        key = (codec.scenario.model_dump_json(), *rules, *arguments)
        if key not in results:
            if len(results) >= _REMEMBERED:
                del results[next(iter(results))]
            results[key] = function(codec, *arguments)
        return results[key]

    return cast(Function, remembered)
