"""The suite's path: plants that are drawn from ranges, against the same plants without them."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

import fabgym
from benchmarks.timing import Ratio, usual_times
from fabgym.tasks import TASKS, Task
from fabgym.toolkit import FloatArray

PLANTS = 256
SMALL_TASKS = ("run-to-run", "high-mix", "module", "control-wafers", "release", "mini-fab")
# All within the shortest episode, so that no reset is timed. Release control starts with 50
# shifts of no demand.
SETTLING_STEPS, STEPS, ROUNDS = 60, 4, 27
RESETS = 10


def _fixed_and_drawn(task: Task, make: Callable[..., Any], *size: int) -> list[Any]:
    return [make(f"fabgym/{task.env}", *size, **each) for each in (task.model, task.keywords())]


def _steps(env: Any) -> Callable[[], None]:
    """Action 0 is each plant's plain choice, under which it stays in its usual states."""
    actions = np.zeros(env.action_space.shape, env.action_space.dtype)
    env.reset(seed=0)
    for _ in range(SETTLING_STEPS):
        env.step(actions)

    def work() -> None:
        for _ in range(STEPS):
            env.step(actions)

    return work


def _resets(env: Any) -> Callable[[], None]:
    seeds = count()

    def work() -> None:
        for _ in range(RESETS):
            env.reset(seed=next(seeds))

    return work


def step(task: Task) -> Ratio:
    fixed, drawn = usual_times(*map(_steps, _fixed_and_drawn(task, gym.make_vec, PLANTS)), ROUNDS)
    work = f"`{task.name}`, step of {PLANTS} drawn plants"
    detail = f"{1e6 * drawn / STEPS:.0f} against {1e6 * fixed / STEPS:.0f} µs"
    return Ratio(work, "fixed plants", drawn / fixed, 1.5, 1.1, True, detail)


def reset(task: Task) -> Ratio:
    fixed, drawn = usual_times(*map(_resets, _fixed_and_drawn(task, gym.make)), ROUNDS)
    work = f"`{task.name}`, reset of a drawn plant"
    detail = f"{1e6 * drawn / RESETS:.0f} against {1e6 * fixed / RESETS:.0f} µs"
    return Ratio(work, "a fixed plant", drawn / fixed, 8, 3, True, detail)


def model_in_memory() -> Ratio:
    """An untrained network takes as long as a trained one."""
    task = TASKS["run-to-run"]
    env = gym.make(task.env_id())
    model = PPO("MlpPolicy", env, seed=0, device="cpu")

    class InBatches(fabgym.Policy[Any]):
        def choose(self, observations: FloatArray) -> Any:
            return model.predict(observations, deterministic=True)[0]

    scorings = [partial(fabgym.evaluate, each, env) for each in (model, InBatches(env))]
    scored, batched = usual_times(*scorings, rounds=3)
    work, detail = (
        "a Stable-Baselines3 model in memory, scored",
        f"{scored:.2f} against {batched:.2f} s",
    )
    return Ratio(work, "its time in batches", scored / batched, 1.3, 1, True, detail)


def measure() -> Iterator[Ratio]:
    for row in step, reset:
        for name in SMALL_TASKS:
            yield row(TASKS[name])
    yield model_in_memory()
