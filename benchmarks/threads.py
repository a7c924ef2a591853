"""Large batches on two threads against one."""

from collections.abc import Iterator

import gymnasium as gym
import numpy as np

import fabgym  # noqa: F401
from benchmarks.timing import ALLOWED_FALL, Ratio, stepper, usual_times

# The plants, which take 4 to 10 ms a step on one core, and the speed-up that is held.
BATCHES = {
    "RunToRun": (65_536, 1.56),
    "ControlWafers": (4096, 1.49),
    "MiniFab": (2048, 1.58),
    "MiniFabDispatch": (2048, 1.61),
}
STEPS = 5


def measure() -> Iterator[Ratio]:
    for name, (plants, usual) in BATCHES.items():
        envs = [gym.make_vec(f"fabgym/{name}-v0", plants, threads=threads) for threads in (1, 2)]
        one, two = usual_times(stepper(envs[0], STEPS), stepper(envs[1], STEPS), rounds=101)
        actions = envs[0].action_space.sample()
        if not np.array_equal(*(env.step(actions)[0] for env in envs)):
            raise AssertionError(f"two threads gave other results than one on {name}")
        detail = f"{1e3 * one / STEPS:.1f} ms a step on one thread, identical results"
        work = f"{name}, {plants:,} plants, threads=2"
        yield Ratio(work, "one thread", one / two, ALLOWED_FALL * usual, 1.7, detail=detail)
