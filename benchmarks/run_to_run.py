"""The run-to-run plants: against CartPole, and at ten times the size."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

import fabgym  # noqa: F401
from benchmarks.timing import Ratio, best_times, stepper

PLANT, HIGH_MIX = "fabgym/RunToRun-v0", "fabgym/RunToRunHighMix-v0"
# Ten times the work may cost somewhat more than ten times as much, once it outgrows a cache.
TENFOLD = 15


def measure() -> Iterator[Ratio]:
    yield from _against_cartpole()
    yield from _growth()


def _against_cartpole() -> Iterator[Ratio]:
    steps = 5000
    ours, theirs = best_times(*(stepper(gym.make(name), steps) for name in (PLANT, "CartPole-v1")))
    detail = f"{1e6 * ours / steps:.1f} against {1e6 * theirs / steps:.1f} µs"
    yield Ratio("RunToRun step", "CartPole step", ours / theirs, 1.5, 0.7, True, detail)

    steps = 1001  # an episode and its reset
    batches = (gym.make_vec(name, 1024) for name in (PLANT, "CartPole-v1"))
    ours, theirs = best_times(*(stepper(batch, steps) for batch in batches))
    detail = f"{1e6 * ours / steps:.0f} against {1e6 * theirs / steps:.0f} µs"
    yield Ratio("RunToRun step, 1,024 plants", "CartPole, 1,024", ours / theirs, 2, 1, True, detail)


def _growth() -> Iterator[Ratio]:
    for name, what, usual, larger in [
        (PLANT, "plants", {"num_envs": 1024}, {"num_envs": 10_240}),
        (PLANT, "products", {"products": 5}, {"products": 50}),
        (PLANT, "tools", {"tools": 2}, {"tools": 20}),
        (HIGH_MIX, "products", {"products": 40}, {"products": 400}),
        (HIGH_MIX, "tools", {"tools": 8}, {"tools": 80}),
    ]:
        sizes = [{"num_envs": 64, **keywords} for keywords in (usual, larger)]
        work = f"{name[7:-3]}, ten times the {what}"
        # Ten times the steps at the usual size, so that other processes interrupt both alike.
        envs = [gym.make_vec(name, **size) for size in sizes]
        small, large = best_times(stepper(envs[0], 200), stepper(envs[1], 20), rounds=15)
        yield Ratio(f"{work}: time", "the usual size", 10 * large / small, TENFOLD, at_most=True)
        small, large = (_peak_memory(name, 3, **size) for size in sizes)
        yield Ratio(f"{work}: memory", "the usual size", large / small, 10.5, at_most=True)

    work = "RunToRunHighMix, ten times the episode"
    short, long = (stepper(gym.make_vec(HIGH_MIX, 8, runs=runs), runs + 1) for runs in (500, 5000))
    small, large = best_times(short, long, rounds=5)
    yield Ratio(f"{work}: time per step", "the usual", large / small / 10, 1.2, at_most=True)
    small, large = (_peak_memory(HIGH_MIX, runs, num_envs=8, runs=runs) for runs in (500, 5000))
    yield Ratio(f"{work}: memory", "the usual", large / small, 1.1, at_most=True)


def _peak_memory(name: str, steps: int, **keywords: Any) -> float:
    tracemalloc.start()
    env = gym.make_vec(name, **keywords)
    env.reset(seed=0)
    actions = np.zeros((env.num_envs, 1), np.float32)  # a type whose kernel is loaded by now
    for _ in range(steps):
        env.step(actions)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak
