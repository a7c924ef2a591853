"""The share of PPO's wall time that goes to the environment.

The tuned recipes do far less learning per step than PPO's own defaults, so their share is the
higher one. For the fabs both are shown, and so is the share without their second thread.
"""

import gc
from collections.abc import Iterator
from time import perf_counter
from typing import Any, NamedTuple

import gymnasium as gym
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from baselines.rl import NativeVecEnv
from baselines.rl.algorithms import build
from baselines.rl.recipes import SHIPPED, default_recipe
from baselines.rl.training import default_threads, lean_torch, training_plants
from benchmarks.timing import Ratio

STEPS = 40_000
RUNS = 5  # of each recipe; the one with the median share counts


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

    def ratio(self, work: str, more: str = "") -> Ratio:
        detail = f"{self.speed:,.0f} steps a second{more}"
        return Ratio(work, "% of wall time in the environment", self.percent, 15, 5, True, detail)


def _share(model: Any, plants: _Timed, steps: int) -> _Share:
    plants.reset()
    plants.step(plants.env.action_space.sample())  # loads the kernel
    gc.collect()  # of what loading left, or it would be charged to whichever side is running
    plants.seconds, start = 0.0, perf_counter()
    model.learn(steps)
    total = perf_counter() - start
    return _Share(100 * plants.seconds / total, model.num_timesteps / total)


def _share_by_recipe(env_id: str, codec: Any, threads: int) -> _Share:
    recipe = default_recipe(env_id, codec.family, "ppo")
    shares = []
    for _ in range(RUNS):
        plants = _Timed(training_plants(env_id, recipe, threads=threads), infos=False)
        shares.append(_share(build("ppo", recipe, plants, codec, seed=0), plants, STEPS))
    return sorted(shares)[RUNS // 2]


def measure() -> Iterator[Ratio]:
    with lean_torch():
        for env_id in SHIPPED:
            name, codec = env_id.removeprefix("fabgym/"), gym.make(env_id).unwrapped.codec
            threads, more = default_threads(codec.family), ""
            if threads > 1:
                alone = _share_by_recipe(env_id, codec, 1)
                more = f"; with `--threads 1`, {alone.percent:.1f}% and {alone.speed:,.0f}"
            yield _share_by_recipe(env_id, codec, threads).ratio(
                f"`fabgym train` on `{name}`", more
            )
            if "MiniFab" in name:
                # Shorter rollouts than the default, which leaves the work per step as it is.
                plants = _Timed(gym.make_vec(env_id, 8))
                stock = MaskablePPO if codec.family == "dispatch" else PPO
                model = stock("MlpPolicy", plants, n_steps=256, seed=0)
                yield _share(model, plants, 2048).ratio(f"PPO with its own defaults on `{name}`")
