"""The process module and its controllers against CartPole."""

from collections.abc import Iterator

import gymnasium as gym

from baselines.module import POLICIES
from benchmarks.run_to_run import _controlled
from benchmarks.timing import Ratio, best_times, stepper

PLANT, STEPS = "fabgym/RunToRunModule-v0", 2000


def measure() -> Iterator[Ratio]:
    cartpole = stepper(gym.make("CartPole-v1"), STEPS)
    works = [("RunToRunModule step", stepper(gym.make(PLANT), STEPS), 2, 1)]
    for name in POLICIES:  # at most what the costliest other controller, `mpc`, may take
        work = f"the module's `{name}`, decision and step"
        works.append((work, _controlled(PLANT, name, STEPS), 50, 20))
    for work, ours, must, aim in works:
        own, theirs = best_times(ours, cartpole)
        detail = f"{1e6 * own / STEPS:.1f} against {1e6 * theirs / STEPS:.1f} µs"
        yield Ratio(work, "CartPole step", own / theirs, must, aim, True, detail)
