"""The LP's plan, followed whatever the stock."""

from typing import Any

import numpy as np

from fabgym import Controller, InputError, Tunable
from fabgym.control_wafers import ControlWafersCodec, Orders, Stock
from fabgym.toolkit import FloatArray, IntArray, checked_number

# Extra purchases as shares of demand, tuned on the paper's instance.
_PADDING = np.array([1.5 / 123, 1.5 / 129, 1.5 / 165, 0.5 / 95])


class StaticLp(Controller):
    """The plan of Chung et al. (2004): fixed purchases, and fixed shares of the returns."""

    codec: ControlWafersCodec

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
        purchases = _carry(self.purchase_carry, self.purchases)
        recycled = _carry(self.recycle_carry, self.recycle_share * state.recyclable)
        recycled = np.minimum(recycled, state.recyclable)
        remaining = (state.recyclable + state.downgrade_only - recycled)[..., None]
        wanted = _carry(self.downgrade_carry, self.downgrade_share * remaining)
        # Several carries can fall due on one day, when too few wafers may be back for all.
        flows = np.diff(np.minimum(wanted.cumsum(axis=2), remaining), axis=2, prepend=0)
        self.downgrade_carry += wanted - flows
        grades = np.arange(self.codec.model.grades)
        flows[:, grades, grades] = recycled
        return Orders(purchases, flows)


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
            padding = shares * model.demand * (not model.deterministic)
        entries = list(padding) if isinstance(padding, list | tuple | np.ndarray) else [padding]
        if len(entries) not in (1, model.grades):
            raise InputError(f"padding must be one number or {model.grades}, not {len(entries)}.")
        self.padding = np.array([checked_number("padding", x, low=0, high=1e9) for x in entries])
        self.scale = checked_number("scale", scale, low=0, high=1e6)
        self.purchases = self.purchases + self.scale * self.padding

    def search_space(self) -> dict[str, Tunable]:
        return {"scale": Tunable(0.0, 5.0)}


def _carry(carry: FloatArray, amounts: FloatArray) -> IntArray:
    """Whole wafers for a fractional stream. `carry` keeps the rest for the next day."""
    carry += amounts
    whole = np.floor(carry + 1e-9)
    carry -= whole
    return whole.astype(np.int64)
