"""The share of PPO's wall time that goes to the environment.

The tuned recipes do far less learning per step than PPO's own defaults, so their share is the
higher one. For the two slowest plants both are shown.
"""

from collections.abc import Iterator
from time import perf_counter
from typing import Any

import gymnasium as gym
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from baselines.rl import NativeVecEnv
from baselines.rl.algorithms import build
from baselines.rl.recipes import SHIPPED, default_recipe
from baselines.rl.training import lean_torch
from benchmarks.timing import Ratio

STEPS = 40_000


class _Timed(NativeVecEnv):
    """Counts the adapter and the resets as part of the environment."""

    seconds = 0.0

    def step_wait(self) -> Any:
        start = perf_counter()
        result = super().step_wait()
        self.seconds += perf_counter() - start
        return result


def _share(work: str, model: Any, plants: _Timed, steps: int) -> Ratio:
    plants.reset()
    plants.step(plants.env.action_space.sample())  # loads the kernel
    plants.seconds, start = 0.0, perf_counter()
    model.learn(steps)
    total = perf_counter() - start
    share, speed = 100 * plants.seconds / total, model.num_timesteps / total
    against = "% of wall time in the environment"
    return Ratio(work, against, share, 15, 5, True, f"{speed:,.0f} steps a second")


def measure() -> Iterator[Ratio]:
    with lean_torch():
        for env_id in SHIPPED:
            name, codec = env_id.removeprefix("fabgym/"), gym.make(env_id).unwrapped.codec
            recipe = default_recipe(env_id, codec.family, "ppo")
            plants = _Timed(gym.make_vec(env_id, recipe.plants), infos=False)
            model = build("ppo", recipe, plants, codec, seed=0)
            yield _share(f"`fabgym train` on `{name}`", model, plants, STEPS)
            if "MiniFab" in name:
                # Shorter rollouts than the default, which leaves the work per step as it is.
                plants = _Timed(gym.make_vec(env_id, 8))
                stock = MaskablePPO if codec.family == "dispatch" else PPO
                model = stock("MlpPolicy", plants, n_steps=256, seed=0)
                yield _share(f"PPO with its own defaults on `{name}`", model, plants, 2048)
