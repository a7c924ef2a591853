"""The thesis's experiments: one plan, made before the first shift and replayed without feedback."""

from typing import Any, ClassVar

import numpy as np

from baselines.release.clearing import Capacity
from baselines.release.controller import Bookkeeper, per_scenario
from baselines.release.ldm import Ldm, Plan
from baselines.release.planning import check_size, flow_model, thesis_case
from fabgym import InputError
from fabgym.fab.release import FabReleaseEnv, MiniFabEnv, ReleaseCodec, ReleaseState, Targets

EXTRA_SHIFTS = 30  # planned beyond the episode, so that the plan does not run the fab empty
_MOST_STEP_SHIFTS = 20_000


class OpenLoopMpc(Bookkeeper):
    """Issues the releases and quotas of the clearing-function LDM's plan (Tolboom 2004, ch. 5).

    What does not fit the action's range is issued in the following shifts. Where the environment
    takes no quotas, only the releases are replayed. `plan` holds the solution.
    """

    capacity: ClassVar[Capacity] = "clearing"

    def __init__(self, env: Any, *, storage: float | list[float] | None = None) -> None:
        super().__init__(env)
        if self.codec.scenario.warmup_shifts():
            raise InputError(
                "an open-loop plan is made for one known start, and after a warm-up each episode "
                "has its own. Use a closed loop such as mpc, or set warmup=0."
            )
        horizon = self.codec.shifts + EXTRA_SHIFTS
        check_size(self.codec, horizon, _MOST_STEP_SHIFTS, "plan fewer shifts")
        limits = tuple(storage) if isinstance(storage, list | np.ndarray) else storage
        flow_model(self.codec, limits)  # checks `storage`
        self.plan: Plan = _plan(self.codec, self.capacity, limits)
        self._releases, self._outputs = self.plan.release.cumsum(0), self.plan.output.cumsum(0)

    def start(self) -> None:
        super().start()
        self.shift = np.zeros(len(self.plants), dtype=np.int64)

    def decide(self, state: ReleaseState) -> Targets:
        row = np.minimum(self.shift, len(self._releases) - 1)
        self.shift += 1
        release = np.maximum(self._releases[row] - self.released, 0)
        quota = np.maximum(self._outputs[row] - self.granted, 0)
        return Targets(release, quota if self.codec.scenario.quotas else None)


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
        return ldm.plan(state.wip[0], state.net_stock[0], codec.demand(horizon))
    except RuntimeError as error:
        if storage is None:
            raise
        raise InputError(f"storage {storage} is too small for any plan. Raise it.") from error
