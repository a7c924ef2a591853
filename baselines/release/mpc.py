"""The LDM in closed loop: solved each shift from the measured state."""

import math
from typing import Any, ClassVar

import numpy as np

from baselines.release.calibration import (
    calibrate,
    calibrate_policy,
    nominal_env,
    stock_space,
)
from baselines.release.clearing import Capacity
from baselines.release.controller import ReleaseController, per_scenario
from baselines.release.dual_simplex import MOST_VARIABLES, DualSimplex
from baselines.release.ldm import FlowModel, Ldm
from baselines.release.planning import check_size, flow_model, thesis_case
from fabgym import InputError, Tunable
from fabgym.fab.release import ReleaseCodec, ReleaseState, Targets
from fabgym.toolkit import FloatArray, checked_number

_LEAST_HORIZON = 12
_MOST_STEP_SHIFTS = 2400
_LEARNED_SHIFTS = 600


class Mpc(ReleaseController):
    """Model predictive control with clearing functions: plan `horizon` shifts, issue the first.

    The model is Tolboom's (2004), repaired so that every state has a plan. By default only its
    release is applied: a clearing function predicts mean output, so as a quota (`quotas=True`) it
    cuts off the good shifts and leaves the bad ones. It plans to keep `safety_stock` finished lots,
    and plans no release beyond the action's range.

    A plan may count on fractions of a lot that never make a whole one, and then nothing is made.
    So at least the demand of the next `floor_shifts` shifts is kept covered: by default the route's
    effective process time and one more shift. `mpc` alone has none (0) on the thesis's two cases.
    """

    capacity: ClassVar[Capacity] = "clearing"
    always_floored: ClassVar[bool] = False

    def __init__(
        self,
        env: Any,
        *,
        horizon: int | None = None,
        safety_stock: float | list[float] = 0.0,
        quotas: bool = False,
        floor_shifts: float | None = None,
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
        if floor_shifts is None:
            floored = self.always_floored or not thesis_case(codec)
            floor_shifts = _usual_floor(codec, self.model) if floored else 0
        self.floor_shifts = checked_number(
            "floor_shifts", floor_shifts, low=0, high=self.visible_shifts
        )
        self._storage = tuple(storage) if isinstance(storage, list) else storage
        self._planner: tuple[Ldm, DualSimplex | None] | None = None
        self.suggested_episodes = 10 if self.planner()[1] else 2

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_planner": None}  # tens of megabytes, and the same when rebuilt

    def planner(self) -> tuple[Ldm, DualSimplex | None]:
        if self._planner is None:
            self._planner = _planner(self.codec, self.capacity, self.horizon, self._storage)
        return self._planner

    def search_space(self) -> dict[str, Tunable]:
        return {"floor_shifts": Tunable(0, self.horizon), **stock_space(self.codec)}

    def decide(self, state: ReleaseState) -> Targets:
        ldm, solver = self.planner()
        given = _given(ldm, state, self.codec.period, self.safety_stock)
        values = solver.solve(given) if solver else np.array([*map(ldm.program.solve, given)])
        release, quota = ldm.first_targets(values)
        if self.floor_shifts:
            floor = self.order_up_to(state, self.safety_stock, self.floor_shifts)
            release = np.maximum(release, floor)
        return Targets(release, quota if self.quotas else None)


class SafetyStockMpc(Mpc):
    """`mpc` with the floor and a safety stock, by default one that covers simulated shortfalls."""

    always_floored = True

    def __init__(
        self,
        env: Any,
        *,
        horizon: int | None = None,
        safety_stock: float | list[float] | None = None,
        floor_shifts: float | None = None,
        storage: float | list[float] | None = None,
    ) -> None:
        super().__init__(env, horizon=horizon, floor_shifts=floor_shifts, storage=storage)
        if safety_stock is None:
            safety_stock = _safety_stock(self.codec, self.horizon, self.floor_shifts, self._storage)
        self.safety_stock = self.checked_lots("safety_stock", safety_stock)


class MrpC(Mpc):
    """MRP-C in closed loop: output grows in proportion to WIP, up to the stations' capacity."""

    capacity: ClassVar[Capacity] = "mrp-c"
    always_floored = True


class Mrp(MrpC):
    """MRP in closed loop: output needs no WIP, and is bounded only by the stations' capacity."""

    capacity = "mrp"


def _usual_floor(codec: ReleaseCodec, model: FlowModel) -> int:
    """The effective process time of the longest route in whole shifts, and one more."""
    times = np.array([station.te for station in model.workstations])[model.station] * model.load
    shifts = math.ceil(np.bincount(model.product, times).max() / model.shift_length)
    return min(shifts + 1, codec.scenario.lookahead * codec.period)


def _given(ldm: Ldm, state: ReleaseState, period: int, safety_stock: Any) -> FloatArray:
    demand = state.demand.repeat(period, axis=2)[:, :, : ldm.horizon]
    return ldm.given(state.wip, state.net_stock - safety_stock, demand.transpose(0, 2, 1))


class _Learner(ReleaseController):
    """A plain closed loop for one plant, whose solver keeps the plans that it makes."""

    def __init__(self, env: Any, ldm: Ldm, solver: DualSimplex, floor_shifts: int) -> None:
        super().__init__(env)
        self.ldm, self.solver, self.floor_shifts = ldm, solver, floor_shifts

    def decide(self, state: ReleaseState) -> Targets:
        values = self.solver.learn(_given(self.ldm, state, self.codec.period, 0)[0])
        release, _ = self.ldm.first_targets(values[None])
        if self.floor_shifts:
            release = np.maximum(release, self.order_up_to(state, 0, self.floor_shifts))
        return Targets(release)


@per_scenario
def _planner(
    codec: ReleaseCodec, capacity: Capacity, horizon: int, storage: Any
) -> tuple[Ldm, DualSimplex | None]:
    """The program, and a solver that has learned the states which an episode brings."""
    model, reach = flow_model(codec, storage), codec.scenario.action_range * codec.unit
    ldm = Ldm(model, capacity, horizon, repaired=True, most_extra=reach)
    if len(ldm.program.cost) > MOST_VARIABLES:
        return ldm, None
    solver, env = DualSimplex(ldm.program), nominal_env(codec, 1, most_shifts=_LEARNED_SHIFTS)
    floor = 0 if capacity == "clearing" and thesis_case(codec) else _usual_floor(codec, model)
    calibrate_policy(env, _Learner(env, ldm, solver, floor), lead_time=0)
    return ldm, solver


@per_scenario
def _safety_stock(
    codec: ReleaseCodec, horizon: int, floor_shifts: float, storage: Any
) -> list[float]:
    """A safety stock that covers both the rare long outages and the planner's own errors.

    Many quick episodes of `push` show the outages, and a few slow ones of the planner its errors.
    """
    margin = calibrate(codec).safety_margin()
    env = nominal_env(codec, most_plants=3)
    policy = Mpc(env, horizon=horizon, floor_shifts=floor_shifts, storage=storage)
    if not policy.planner()[1]:
        return margin
    own = calibrate_policy(env, policy, lead_time=0, safety_stock=0)
    lots = np.maximum(margin + np.median(own.shortfall, axis=(1, 2)), own.quantiles(own.shortfall))
    return np.rint(lots).tolist()
