"""The thesis's experiments: one plan, made before the first shift and replayed without feedback."""

from typing import Any, ClassVar

import numpy as np

from baselines.release.clearing import Capacity
from baselines.release.controller import ReleaseController, per_scenario
from baselines.release.ldm import Ldm, Plan
from baselines.release.planning import check_size, flow_model, thesis_case
from fabgym import InputError
from fabgym.fab.release import FabReleaseEnv, MiniFabEnv, ReleaseCodec, ReleaseState, Targets
from fabgym.toolkit import Array, FloatArray

EXTRA_SHIFTS = 30  # planned beyond the episode, so that the plan does not run the fab empty
_MOST_STEP_SHIFTS = 20_000


class OpenLoopMpc(ReleaseController):
    """Issues the releases and quotas of the clearing-function LDM's plan (Tolboom 2004, ch. 5).

    What does not fit the action's range is issued in the following shifts. Where the environment
    takes no quotas, only the releases are replayed. `plan` holds the solution.
    """

    capacity: ClassVar[Capacity] = "clearing"

    def __init__(self, env: Any, *, storage: float | list[float] | None = None) -> None:
        super().__init__(env)
        horizon = self.codec.shifts + EXTRA_SHIFTS
        check_size(self.codec, horizon, _MOST_STEP_SHIFTS, "plan fewer shifts")
        limits = tuple(storage) if isinstance(storage, list | np.ndarray) else storage
        flow_model(self.codec, limits)  # checks `storage`
        self.plan: Plan = _plan(self.codec, self.capacity, limits)

    def start(self) -> None:
        self.shift = np.zeros(len(self.plants), dtype=np.int64)
        self.owed_release = np.zeros((len(self.plants), self.plan.release.shape[1]))
        self.owed_quota = np.zeros((len(self.plants), self.plan.output.shape[1]))

    def decide(self, state: ReleaseState) -> Targets:
        row = np.minimum(self.shift, self.codec.shifts - 1)
        self.shift += 1
        self.owed_release += self.plan.release[row]
        if not self.codec.scenario.quotas:
            return Targets(np.maximum(self.owed_release, 0))
        self.owed_quota += self.plan.output[row]
        return Targets(np.maximum(self.owed_release, 0), np.maximum(self.owed_quota, 0))

    def choose(self, observations: FloatArray) -> Array:
        actions = super().choose(observations)
        issued = self.codec.targets(actions, self.codec.decode(observations))
        self.owed_release -= issued.release
        if issued.quota is not None:
            self.owed_quota -= issued.quota
        return actions


class OpenLoopMrpC(OpenLoopMpc):
    """The plan of MRP-C: output grows in proportion to WIP, up to the stations' capacity."""

    capacity = "mrp-c"


class OpenLoopMrp(OpenLoopMpc):
    """The plan of MRP: output needs no WIP, and is bounded only by the stations' capacity."""

    capacity = "mrp"


@per_scenario
def _plan(codec: ReleaseCodec, capacity: Capacity, storage: Any) -> Plan:
    horizon = codec.shifts + EXTRA_SHIFTS
    # Only the thesis's cases start with the WIP that its unrepaired model needs.
    ldm = Ldm(flow_model(codec, storage), capacity, horizon, repaired=not thesis_case(codec))
    env_type = MiniFabEnv if hasattr(codec.scenario, "case") else FabReleaseEnv
    env = env_type(codec.scenario, wip_groups=len(codec.stage_product))
    state = env.codec.decode(env.reset(seed=0)[0][None])
    try:
        return ldm.solve(ldm.solver(), state.wip[0], state.net_stock[0], codec.demand(horizon))
    except RuntimeError as error:
        if storage is None:
            raise
        raise InputError(f"storage {storage} is too small for any plan. Raise it.") from error
