"""The shares of training's wall time that go to the environment and to the learning curve.

The tuned settings do far less learning per step than PPO's own defaults, so their share is the
higher one. For the fabs both are shown.
"""

import gc
import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any, NamedTuple
from unittest.mock import patch

import gymnasium as gym
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from baselines.rl import NativeVecEnv, train, training
from baselines.rl.algorithms import build
from baselines.rl.batches import Batches
from baselines.rl.hyperparameters import default_hyperparameters
from baselines.rl.shipped import SHIPPED
from benchmarks.timing import Ratio
from fabgym.toolkit import TRAINING_SEEDS, short_name

STEPS = 40_000
RUNS = 5  # of each training; the one with the median share counts
# Half a minute or so of training each. A longer run gives its curve no larger share.
CURVE_STEPS = {"FabRelease": 10_000, "FabDispatch": 300_000}


class _Timed(NativeVecEnv):
    """Counts the adapter and the resets as part of the environment."""

    seconds = 0.0

    def step_wait(self) -> Any:
        start = perf_counter()
        result = super().step_wait()
        self.seconds += perf_counter() - start
        return result


class _Share(NamedTuple):
    percent: float
    speed: float

    def ratio(self, work: str) -> Ratio:
        against, detail = "% of wall time in the environment", f"{self.speed:,.0f} steps a second"
        return Ratio(work, against, self.percent, 15, 5, True, detail)


def _share(model: Any, plants: _Timed, steps: int) -> _Share:
    plants.reset()
    plants.step(plants.env.action_space.sample())  # loads the kernel
    gc.collect()  # of what loading left, or it would be charged to whichever side is running
    plants.seconds, start = 0.0, perf_counter()
    model.learn(steps)
    total = perf_counter() - start
    return _Share(100 * plants.seconds / total, model.num_timesteps / total)


def _share_in_train(batches: Batches) -> _Share:
    chosen = default_hyperparameters(batches.training_defaults, "ppo")
    shares = []
    for _ in range(RUNS):
        plants = _Timed(batches.for_training(chosen, TRAINING_SEEDS.start), infos=False)
        shares.append(_share(build("ppo", chosen, plants, batches.single.codec, 0), plants, STEPS))
    return sorted(shares)[RUNS // 2]


def curve_share(name: str, fab: Path, steps: int) -> Ratio:
    """Over a whole call of `train`, counting all that it does for the points of the curve."""
    seconds, evaluate = [], training._Run._evaluate

    def timed(run: Any) -> None:
        start = perf_counter()
        evaluate(run)
        seconds.append(perf_counter() - start)

    loaded = gym.make(f"fabgym/{name}-v0", fab=fab)
    loaded.reset(seed=0)
    loaded.step(loaded.action_space.sample())  # loads the kernels
    with TemporaryDirectory() as folder, patch.object(training._Run, "_evaluate", timed):
        start = perf_counter()
        train(name, Path(folder, "agent"), scenario={"fab": fab}, options={"steps": steps})
        total = perf_counter() - start
    work, against = f"`fabgym train` on `{name}`, SMT2020", "% of wall time on the learning curve"
    detail = f"{steps:,} steps in {total:.0f} s, {len(seconds)} points"
    return Ratio(work, against, 100 * sum(seconds) / total, 15, 5, True, detail)


def measure() -> Iterator[Ratio]:
    if folder := os.environ.get("FABGYM_DATA"):
        for name, steps in CURVE_STEPS.items():
            yield curve_share(name, Path(folder, "smt2020-hvlm"), steps)
    with training.lean_torch():
        for env_id in SHIPPED:
            name, batches = short_name(env_id), Batches(env_id, {}, None)
            codec = batches.single.codec
            yield _share_in_train(batches).ratio(f"`fabgym train` on `{name}`")
            if "MiniFab" in name:
                # Shorter rollouts than the default, which leaves the work per step as it is.
                plants = _Timed(gym.make_vec(env_id, 8))
                stock = MaskablePPO if codec.family == "dispatch" else PPO
                model = stock("MlpPolicy", plants, n_steps=256, seed=0)
                yield _share(model, plants, 2048).ratio(f"PPO with its own defaults on `{name}`")
