"""The LP's plan, followed whatever the stock."""

import math
from typing import Any

import numpy as np

from baselines.control_wafers.supply import no_orders
from fabgym import Controller, InputError, Tunable
from fabgym.compiled import kernel, routine
from fabgym.control_wafers import ControlWafersCodec, Orders, Stock
from fabgym.toolkit import FloatArray, IntArray, checked_number

# Extra purchases as shares of demand, tuned on the paper's instance.
_PADDING = np.array([1.5 / 123, 1.5 / 129, 1.5 / 165, 0.5 / 95])


class StaticLp(Controller[ControlWafersCodec]):
    """The plan of Chung et al. (2004): fixed purchases, and fixed shares of the returns."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        plan, model = self.codec.plan, self.codec.model
        recycled = plan.flows.diagonal()
        remaining = (1 - model.min_discard) * model.demand - recycled
        self.purchases = plan.purchases
        self.recycle_share = recycled / np.maximum(model.max_recycle * model.demand, 1e-12)
        self.downgrade_share = np.triu(plan.flows, 1) / np.maximum(remaining, 1e-12)[:, None]

    def start(self) -> None:
        self.purchase_carry = np.zeros((len(self.plants), self.codec.model.grades))
        self.recycle_carry = np.zeros_like(self.purchase_carry)
        self.downgrade_carry = np.zeros((len(self.plants), *self.downgrade_share.shape))

    def decide(self, state: Stock) -> Orders:
        orders = no_orders(self.purchase_carry.shape)
        _follow_plan(
            (self.purchases, self.recycle_share, self.downgrade_share),
            (self.purchase_carry, self.recycle_carry, self.downgrade_carry),
            state.recyclable,
            state.downgrade_only,
            *orders,
        )
        return orders


class PaddedLp(StaticLp):
    """The LP's plan with `scale` times `padding` more new wafers a day: the best open loop.

    The padding is a number or one per grade. By default it is about 1% of demand, which on the
    paper's instance is (1.5, 1.5, 1.5, 0.5).
    """

    def __init__(self, env: Any, *, padding: Any = None, scale: float = 1.0) -> None:
        super().__init__(env)
        model = self.codec.model
        if padding is None:
            shares = np.interp(np.linspace(0, 3, model.grades), np.arange(4), _PADDING)
            padding = np.zeros(model.grades) if model.deterministic else shares * model.demand
        entries = list(padding) if isinstance(padding, list | tuple | np.ndarray) else [padding]
        if len(entries) not in (1, model.grades):
            raise InputError(f"padding must be one number or {model.grades}, not {len(entries)}.")
        self.padding = np.array([checked_number("padding", x, low=0, high=1e9) for x in entries])
        self.scale = checked_number("scale", scale, low=0, high=1e6)
        self.purchases = self.purchases + self.scale * self.padding

    def search_space(self) -> dict[str, Tunable]:
        return {"scale": Tunable(0.0, 5.0)}


@kernel
def _follow_plan(
    plan: tuple[FloatArray, FloatArray, FloatArray],
    carries: tuple[FloatArray, FloatArray, FloatArray],
    recyclable: IntArray,
    worn: IntArray,
    purchases: IntArray,
    flows: IntArray,
) -> None:
    rate, recycle_share, downgrade_share = plan
    purchase_carry, recycle_carry, downgrade_carry = carries
    plants, grades = purchases.shape
    if not recyclable.shape == worn.shape == (plants, len(rate)) == (plants, grades):
        raise InputError("the state must have a row for each plant and a column for each grade.")
    for plant in range(plants):
        for j in range(grades):
            purchases[plant, j] = _due(purchase_carry[plant], j, rate[j])
            back = recyclable[plant, j]
            recycled = min(_due(recycle_carry[plant], j, recycle_share[j] * back), back)
            flows[plant, j, j] = recycled
            remaining = unassigned = back + worn[plant, j] - recycled
            for k in range(j + 1, grades):
                wanted = _due(downgrade_carry[plant, j], k, downgrade_share[j, k] * remaining)
                # Several carries can fall due on one day, when too few wafers may be back for all.
                flows[plant, j, k] = sent = min(wanted, unassigned)
                downgrade_carry[plant, j, k] += wanted - sent
                unassigned -= sent


@routine
def _due(carry: FloatArray, stream: int, amount: float) -> int:
    """Whole wafers for a fractional stream. `carry` keeps the rest for the next day."""
    carry[stream] += amount
    whole = math.floor(carry[stream] + 1e-9)
    carry[stream] -= whole
    return whole
