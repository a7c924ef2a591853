"""The thesis's worked examples: sequencing and batching (section 5.2), and Example A.1."""

from typing import Any

import gymnasium as gym
import numpy as np

from baselines.release.clearing import Workstation
from fabgym.fab import rank_lots
from fabgym.fab.release import Targets

SHIFT = 720
EXAMPLE_STATION = Workstation(machines=2, batch=1, te=5.0, ce2=2.5, ca2=2.5)

# Table 5.1: a buffer at time 151, lot 0 first. Steps count from 0.
_NOW = 151
_STEP_TIMES = (100, 35, 85)
_STEPS = np.array([2, 2, 2, 2, 1, 1, 0, 0, 0, 0])
_DUE = np.array([220, 226, 232, 238, 324, 330, 361, 367, 373, 373])


def worked_examples() -> dict[str, Any]:
    slack = rank_lots(
        "slack-per-step",
        _NOW,
        due=_DUE,
        remaining_time=np.cumsum(_STEP_TIMES[::-1])[::-1][_STEPS],
        remaining_steps=len(_STEP_TIMES) - _STEPS,
    )
    # The least quota for the first step that lets a second batch start.
    quota = next((lots for lots in range(5) if any(_two_batches((lots, 0, 2))[3:])), 5)
    return {
        "slack": slack,
        "order": np.argsort(slack, kind="stable"),
        "targets": [quota, 0, 2],
        "batches": _two_batches((quota, 0, 2)),
        "lines": len(EXAMPLE_STATION.tangents(SHIFT)),
    }


def _two_batches(quotas: tuple[int, int, int]) -> list[int]:
    """From that buffer, the lots of each step in the first batch of three, then in the second."""
    route = [
        {"station": "oven", "time": 0.9, "planned_time": time, "batch_group": "any"}
        for time in _STEP_TIMES
    ]
    fab = {
        "time_unit": "minute",
        "rule": "slack-per-step",
        "stations": {"oven": {"batch": 3}},
        "products": {"A": {"route": route}},
        "initial": [
            {"product": "A", "step": step, "due": due - _NOW}
            for step, due in zip(_STEPS, _DUE, strict=True)
        ],
    }
    # One batch ends in each of these short shifts.
    env: Any = gym.make_vec("fabgym/FabRelease-v0", fab=fab, demand=0, shift_length=1, quotas=True)
    state, counts = env.codec.decode(env.reset(seed=0)[0]), []
    for quota in (quotas, (0, 0, 0)):
        action, _ = env.codec.encode(Targets(np.zeros(1), np.array([quota])), state)
        before, state = state, env.codec.decode(env.step(action)[0])
        counts += np.cumsum(before.wip - state.wip).astype(int).tolist()
    return counts
