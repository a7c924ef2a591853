"""The workcenter and its best rule against CartPole, and their time on larger plants."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym

import baselines
from benchmarks.timing import Ratio, best_times, stepper

PLANT, STEPS = "fabgym/Workcenter-v0", 3500
BATCH, BATCH_STEPS = 32, 500


def measure() -> Iterator[Ratio]:
    env, cartpole = gym.make(PLANT), stepper(gym.make("CartPole-v1"), STEPS)
    for work, loop, must in (
        ("Workcenter step", stepper(env, STEPS), 1),
        ("the workcenter's `coupled`, decision and step", _under_coupled(env, STEPS), 3),
    ):
        ours, theirs = best_times(loop, cartpole)
        detail = f"{1e6 * ours / STEPS:.1f} against {1e6 * theirs / STEPS:.1f} µs"
        yield Ratio(work, "CartPole step", ours / theirs, must, None, True, detail)

    # In batches, where Python's share of the time cannot hide how the kernels' time grows.
    for tools, products in (64, 6), (4, 96), (32, 48):
        small, large = best_times(_batch(4, 6), _batch(tools, products), rounds=3)
        growth = tools * products / (4 * 6)
        work = f"a batch's step under `coupled`, {tools} tools and {products} products"
        yield Ratio(work, "4 and 6", large / small, growth, at_most=True)


def _batch(tools: int, products: int) -> Callable[[], None]:
    return _under_coupled(gym.make_vec(PLANT, BATCH, tools=tools, products=products), BATCH_STEPS)


def _under_coupled(env: Any, steps: int) -> Callable[[], None]:
    policy = baselines.make("coupled", env)

    def work() -> None:
        observation, _ = env.reset(seed=0)
        for _ in range(steps):
            observation = env.step(policy.act(observation))[0]

    return work
