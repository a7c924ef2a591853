"""Run-to-run: plants and controllers against CartPole, ten times the size, and large logs."""

import tracemalloc
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

import baselines
from baselines.run_to_run import Live, replay
from benchmarks._step_loop import against_cartpole
from benchmarks.tables import ROWS, peak_megabytes
from benchmarks.timing import Ratio, best_times, stepper
from fabgym.run_to_run import fit_twin, read_history

PLANT, HIGH_MIX = "fabgym/RunToRun-v0", "fabgym/RunToRunHighMix-v0"
# Ten times the work may cost somewhat more than ten times as much, once it outgrows a cache.
TENFOLD = 15
GUARDS = {"deadband": 0.1, "max_move": 5, "flyer_limit": 6}


def measure() -> Iterator[Ratio]:
    yield from _against_cartpole()
    yield from _controllers()
    yield from _growth()
    yield from _large_log()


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


def _controllers() -> Iterator[Ratio]:
    plant = gym.make(PLANT)
    yield against_cartpole("`product-ewma`", plant, "product-ewma", 4, 2)
    yield against_cartpole("`kalman`", plant, "kalman", 5, 2.5)
    guarded = baselines.make("kalman", plant, **GUARDS)
    yield against_cartpole("`kalman` with guards", plant, guarded, 5, 2.5)
    yield against_cartpole("`kalman` on high mix", gym.make(HIGH_MIX), "kalman", 5, 2.5)
    steps = 5000
    ours, theirs = best_times(_live(steps), stepper(gym.make("CartPole-v1"), steps))
    work, detail = "`Live`, a recipe and its measurement", f"{1e6 * ours / steps:.1f} µs"
    yield Ratio(work, "CartPole step", ours / theirs, 50, None, True, detail)


def _live(steps: int) -> Callable[[], None]:
    products = {"A": {"intercept": 470.0, "gain": -5.0, "target": 120.0}}
    loop, runs = Live("product-ewma", ["CMP1"], products), count()

    def work() -> None:
        for _, run in zip(range(steps), map(str, runs), strict=False):
            loop.measure(run, 475 - 5 * loop.recipe(run, "CMP1", "A"))

    return work


def _large_log() -> Iterator[Ratio]:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        _write_log(path)
        history = read_history(path, gain=2)
        *times, theirs = best_times(
            lambda: read_history(path, gain=2),
            lambda: replay(history, "kalman", tune=False),
            lambda: fit_twin(history),
            lambda: pd.read_csv(path, parse_dates=["time"]),
            rounds=3,
        )
        works = "`replay` reads a million dated rows", "`kalman` replays them", "a twin is fitted"
        for work, ours in zip(works, times, strict=True):
            detail = f"{ours:.1f} s against {theirs:.1f} s"
            yield Ratio(work, "`pandas.read_csv` with dates", ours / theirs, 15, 5, True, detail)
        peak = peak_megabytes("replay", path, "--gain", 2)
        work = "`replay` on a million dated rows, memory"
        yield Ratio(work, "400 MB", peak / 400, 1, None, True, f"{peak:.0f} MB")


def _write_log(path: Path) -> None:
    """A year of 8 tools and 20 products, with times to the second."""
    random = np.random.default_rng(0)
    tool, product = random.integers(8, size=ROWS), random.integers(20, size=ROWS)
    shocks, recipe = random.normal(size=ROWS), random.uniform(40, 60, ROWS).round(2)
    level = pd.Series(0.4 * shocks).groupby(tool).cumsum() + 0.6 * shocks
    log = {
        "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(ROWS) * 30, unit="s"),
        "lot": [f"L{n // 25:06}" for n in range(ROWS)],
        "tool": np.array([f"tool-{n}" for n in range(8)])[tool],
        "product": np.array([f"product-{n}" for n in range(20)])[product],
        "recipe": recipe,
        "measurement": (10 * product + 2 * recipe + level).round(3),
    }
    pd.DataFrame(log).to_csv(path, index=False)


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
