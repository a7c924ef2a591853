"""Large batches on two threads against one."""

from collections.abc import Iterator

import gymnasium as gym
import numpy as np

import fabgym  # noqa: F401
from benchmarks.timing import Ratio, stepper, usual_times

# Each takes about 10 ms a step on one core.
BATCHES = {"RunToRun": 65_536, "ControlWafers": 4096, "MiniFab": 2048, "MiniFabDispatch": 2048}
STEPS = 5


def measure() -> Iterator[Ratio]:
    for name, plants in BATCHES.items():
        envs = [gym.make_vec(f"fabgym/{name}-v0", plants, threads=threads) for threads in (1, 2)]
        one, two = usual_times(stepper(envs[0], STEPS), stepper(envs[1], STEPS), rounds=301)
        actions = envs[0].action_space.sample()
        if not np.array_equal(*(env.step(actions)[0] for env in envs)):
            raise AssertionError(f"two threads gave other results than one on {name}")
        detail = f"{1e3 * one / STEPS:.1f} ms a step on one thread, identical results"
        work = f"{name}, {plants:,} plants, threads=2"
        yield Ratio(work, "one thread", one / two, 1.7, 1.9, detail=detail)
