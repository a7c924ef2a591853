"""Base stock, and CONWIP on top of it."""

from typing import Any

import numpy as np

from baselines.release.calibration import calibrate, stock_space
from baselines.release.controller import MAX_LOTS, ReleaseController, per_scenario
from fabgym import Tunable
from fabgym.fab.release import ReleaseCodec, ReleaseState, Targets
from fabgym.toolkit import checked_number

_UNCAPPED_SHIFTS = 0.95


class BaseStock(ReleaseController):
    """Keeps WIP plus net stock at `safety_stock` plus the demand of the next `lead_time` shifts.

    Whichever of the two is not given is chosen by simulating the nominal fab.
    """

    def __init__(
        self,
        env: Any,
        *,
        safety_stock: float | list[float] | None = None,
        lead_time: float | None = None,
    ) -> None:
        super().__init__(env)
        if safety_stock is not None:
            safety_stock = self.checked_lots("safety_stock", safety_stock)
        if lead_time is None:
            given = None if safety_stock is None else tuple(np.atleast_1d(safety_stock))
            lead_time = _best_lead_time(self.codec, given)
        self.lead_time = checked_number("lead_time", lead_time, low=0, high=self.visible_shifts)
        if safety_stock is None:
            safety_stock = calibrate(self.codec).price(self.lead_time)[1]
        self.safety_stock = self.checked_lots("safety_stock", safety_stock)

    def search_space(self) -> dict[str, Tunable]:
        return {"lead_time": Tunable(0, self.visible_shifts), **stock_space(self.codec)}

    def decide(self, state: ReleaseState) -> Targets:
        return Targets(self.order_up_to(state, self.safety_stock, self.lead_time))


class Conwip(BaseStock):
    """Base stock's orders enter only while the fab holds fewer than `wip_cap` lots.

    The room is shared in proportion to the products' orders. By default the cap binds in about one
    shift in twenty.
    """

    def __init__(
        self,
        env: Any,
        *,
        wip_cap: int | None = None,
        safety_stock: float | list[float] | None = None,
        lead_time: float | None = None,
    ) -> None:
        super().__init__(env, safety_stock=safety_stock, lead_time=lead_time)
        if wip_cap is None:
            wip_cap = max(int(np.quantile(calibrate(self.codec).wip, _UNCAPPED_SHIFTS)), 1)
        self.wip_cap = checked_number("wip_cap", wip_cap, low=1, high=MAX_LOTS, integer=True)

    def search_space(self) -> dict[str, Tunable]:
        caps = Tunable(max(self.wip_cap // 2, 1), 2 * self.wip_cap, integer=True)
        return {"wip_cap": caps, **super().search_space()}

    def decide(self, state: ReleaseState) -> Targets:
        orders = super().decide(state).release
        ordered = orders.sum(axis=1, keepdims=True)
        room = np.clip(self.wip_cap - state.product_wip.sum(axis=1, keepdims=True), 0, ordered)
        whole, remainder = np.divmod(orders * room, np.maximum(ordered, 1))
        rank = np.argsort(np.argsort(-remainder, axis=1, kind="stable"), axis=1)
        left_over = room - whole.sum(axis=1, keepdims=True)  # goes to the largest remainders
        return Targets(np.where(rank < left_over, whole + 1, whole))


@per_scenario
def _best_lead_time(codec: ReleaseCodec, safety_stock: tuple[float, ...] | None) -> int:
    return calibrate(codec).best_lead_time(safety_stock)
