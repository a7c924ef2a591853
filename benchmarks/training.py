"""The share of PPO's wall time that goes to the environment, under each default recipe."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any

import gymnasium as gym

from baselines.rl import NativeVecEnv
from baselines.rl.algorithms import build
from baselines.rl.recipes import default_recipe
from baselines.rl.training import lean_torch
from benchmarks.timing import Ratio

NAMES = ("RunToRun", "RunToRunCyclic", "RunToRunHighMix", "ControlWafers", "MiniFab")
STEPS = 40_000


class _Timed(NativeVecEnv):
    """Counts the adapter and the resets as part of the environment."""

    seconds = 0.0

    def step_wait(self) -> Any:
        start = perf_counter()
        result = super().step_wait()
        self.seconds += perf_counter() - start
        return result


def measure() -> Iterator[Ratio]:
    for name in (*NAMES, "MiniFabDispatch"):
        environment = f"fabgym/{name}-v0"
        codec = gym.make(environment).unwrapped.codec
        recipe = default_recipe(environment, codec.family, "ppo")
        plants = _Timed(gym.make_vec(environment, recipe.plants), infos=False)
        with lean_torch():
            model = build("ppo", recipe, plants, codec, seed=0)
            plants.reset()
            plants.step(plants.env.action_space.sample())  # loads the kernel
            plants.seconds, start = 0.0, perf_counter()
            model.learn(STEPS)
            total = perf_counter() - start
        work, speed = f"PPO on `{name}-v0`", f"{model.num_timesteps / total:,.0f} steps a second"
        share = 100 * plants.seconds / total
        yield Ratio(work, "% of wall time in the environment", share, 15, 5, True, speed)
