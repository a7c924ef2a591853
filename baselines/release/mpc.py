"""The LDM in closed loop: solved each shift from the measured state."""

import math
from typing import Any, ClassVar

import numpy as np

from baselines.release.clearing import Capacity
from baselines.release.controller import ReleaseController
from baselines.release.dual_simplex import DualSimplex
from baselines.release.ldm import Ldm
from baselines.release.planning import check_size, flow_model
from baselines.release.rehearsal import rehearse, stock_space
from fabgym import InputError, Tunable
from fabgym.fab.release import ReleaseState, Targets
from fabgym.toolkit import checked_number

_LEAST_HORIZON = 12
_MOST_STEP_SHIFTS = 1500


class Mpc(ReleaseController):
    """Model predictive control with clearing functions: plan `horizon` shifts, issue the first.

    The model is Tolboom's (2004), repaired so that every state has a plan. By default only its
    release is applied: a clearing function predicts mean output, so as a quota (`quotas=True`) it
    cuts off the good shifts and leaves the bad ones. It plans to keep `safety_stock` finished lots.
    """

    capacity: ClassVar[Capacity] = "clearing"
    suggested_episodes = 20

    def __init__(
        self,
        env: Any,
        *,
        horizon: int | None = None,
        safety_stock: float | list[float] = 0.0,
        quotas: bool = False,
        storage: float | list[float] | None = None,
    ) -> None:
        super().__init__(env)
        codec = self.codec
        raw_shifts = max(map(codec.fab.raw_process_time, codec.products)) / codec.shift_length
        if horizon is None:
            horizon = min(max(_LEAST_HORIZON, math.ceil(4 * raw_shifts)), self.visible_shifts)
        self.horizon = checked_number(
            "horizon", horizon, low=1, high=self.visible_shifts, integer=True
        )
        check_size(codec, self.horizon, _MOST_STEP_SHIFTS, "shorten the horizon")
        if len(codec.group_product) < len(codec.stage_product):
            steps = np.bincount(codec.stage_product).max()
            raise InputError(f"the planner needs each step's WIP. Set wip_groups={steps}.")
        if quotas not in (True, False):
            raise InputError(f"quotas must be true or false, not {quotas!r}.")
        if quotas and not codec.scenario.quotas:
            raise InputError("this environment takes no quotas. Make it with quotas=True.")
        self.quotas = bool(quotas)
        self.safety_stock = self.checked_lots("safety_stock", safety_stock)
        self.model = flow_model(codec, storage)
        self.ldm = Ldm(self.model, self.capacity, self.horizon, repaired=True)
        # Every solve starts from the plan for a fab in steady state at its peak demand.
        peak = np.tile(codec.peak_demand, (self.horizon, 1))
        wip, stock = np.zeros(len(codec.stage_product)), 0 * codec.peak_demand
        wip = self.ldm.plan(wip, self.horizon / 2 * codec.peak_demand, peak).wip[self.horizon // 2]
        self.solver = DualSimplex(self.ldm.program, self.ldm.given(wip, stock, peak))

    def search_space(self) -> dict[str, Tunable]:
        return stock_space(self.codec)

    def decide(self, state: ReleaseState) -> Targets:
        demand = state.demand.repeat(self.codec.period, axis=2)[:, :, : self.horizon]
        net_stock = state.net_stock - self.safety_stock
        given = self.ldm.given(state.wip, net_stock, demand.transpose(0, 2, 1))
        release, quota = self.ldm.first_targets(self.solver.solve(given))
        return Targets(release, quota if self.quotas else None)


class SafetyStockMpc(Mpc):
    """`mpc` with a safety stock, by default the one that covers the fab's simulated shortfalls."""

    def __init__(
        self,
        env: Any,
        *,
        horizon: int | None = None,
        safety_stock: float | list[float] | None = None,
        storage: float | list[float] | None = None,
    ) -> None:
        super().__init__(env, horizon=horizon, storage=storage)
        if safety_stock is None:
            safety_stock = rehearse(self.codec).safety_margin()
        self.safety_stock = self.checked_lots("safety_stock", safety_stock)


class MrpC(Mpc):
    """MRP-C in closed loop: output grows in proportion to WIP, up to the stations' capacity.

    Alone it holds too little WIP ever to fill a batch. So it releases at least what covers the
    demand of the route's effective process time and one more shift.
    """

    capacity = "mrp-c"

    def decide(self, state: ReleaseState) -> Targets:
        release, quota = super().decide(state)
        floor = self.order_up_to(state, self.safety_stock, self.floor_shifts)
        return Targets(np.maximum(release, floor), quota)

    @property
    def floor_shifts(self) -> int:
        model = self.model
        times = np.array([station.te for station in model.workstations])[model.station] * model.load
        return math.ceil(np.bincount(model.product, times).max() / model.shift_length) + 1


class Mrp(MrpC):
    """MRP in closed loop, with MRP-C's least release: output needs no WIP, only capacity."""

    capacity = "mrp"
