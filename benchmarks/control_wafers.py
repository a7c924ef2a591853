"""The control-wafer step and its controllers against CartPole, and growth with the plant."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.control_wafers import plan_stock
from benchmarks._step_loop import against_cartpole
from benchmarks.timing import Ratio, best_times, stepper

ID = "fabgym/ControlWafers-v0"
STEPS = 3640


def _batch(plants: int, steps: int, **scenario: Any) -> Any:
    return stepper(gym.make_vec(ID, plants, **scenario), steps)


def measure() -> Iterator[Ratio]:
    ours, theirs = best_times(stepper(gym.make(ID), STEPS), stepper(gym.make("CartPole-v1"), STEPS))
    detail = f"{1e6 * ours / STEPS:.1f} µs against {1e6 * theirs / STEPS:.1f} µs"
    yield Ratio("`ControlWafers-v0` step, single", "CartPole", ours / theirs, 2, 1, True, detail)

    env = gym.make(ID)
    for name, must in ("lp", 6), ("feedback", 8), ("fair-share", 8):
        yield against_cartpole(f"`{name}`", env, name, must, 3)
    yield against_cartpole("`OrderUpTo`", env, plan_stock().policy(env), 8, 3)

    # Each pair does the same amount of work, so that both sides meet the same interruptions.
    few, many = ({"demand": np.full(count, 128), "strategy": "III"} for count in (4, 40))
    for work, against, usual, larger in (
        ("1,000 plants", "100 plants", _batch(100, 100), _batch(1000, 10)),
        ("40 grades", "4 grades", _batch(100, 100, **few), _batch(100, 10, **many)),
        ("10 years", "1 year", *(stepper(gym.make(ID, days=n), STEPS) for n in (364, 3640))),
    ):
        before, after = best_times(usual, larger)
        yield Ratio(f"Control wafers, {work}", against, 10 * after / before, 13, 10, True)
