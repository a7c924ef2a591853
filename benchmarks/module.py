"""The process module and its controllers against CartPole."""

from collections.abc import Iterator

import gymnasium as gym

from baselines.module import POLICIES
from benchmarks._step_loop import against_cartpole
from benchmarks.timing import Ratio, best_times, stepper

PLANT, STEPS = "fabgym/RunToRunModule-v0", 2000


def measure() -> Iterator[Ratio]:
    env = gym.make(PLANT)
    ours, theirs = best_times(stepper(env, STEPS), stepper(gym.make("CartPole-v1"), STEPS))
    detail = f"{1e6 * ours / STEPS:.1f} against {1e6 * theirs / STEPS:.1f} µs"
    yield Ratio("RunToRunModule step", "CartPole step", ours / theirs, 2, 1, True, detail)
    for name in POLICIES:
        yield against_cartpole(f"the module's `{name}`", env, name, 4, 2)
