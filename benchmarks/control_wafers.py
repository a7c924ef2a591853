"""The control-wafer step against CartPole's, and how it grows with the plant."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

import fabgym  # noqa: F401
from benchmarks.timing import Ratio, best_times, stepper

ID = "fabgym/ControlWafers-v0"
STEPS = 3640


def _batch(plants: int, steps: int, **scenario: Any) -> Any:
    return stepper(gym.make_vec(ID, plants, **scenario), steps)


def measure() -> Iterator[Ratio]:
    ours, theirs = best_times(stepper(gym.make(ID), STEPS), stepper(gym.make("CartPole-v1"), STEPS))
    detail = f"{1e6 * ours / STEPS:.1f} µs against {1e6 * theirs / STEPS:.1f} µs"
    yield Ratio("`ControlWafers-v0` step, single", "CartPole", ours / theirs, 2, 1, True, detail)

    usual, larger = best_times(_batch(100, 50), _batch(1000, 50), rounds=3)
    detail = f"{1e6 * larger / 50_000:.2f} µs per plant and day"
    yield Ratio("Control wafers, 1,000 plants", "100 plants", larger / usual, 12, 10, True, detail)

    # Under strategy III the action grows as the grades do; under IV, as their square.
    grades = [_batch(100, 50, demand=np.full(count, 128), strategy="III") for count in (4, 40)]
    usual, larger = best_times(*grades, rounds=3)
    yield Ratio("Control wafers, 40 grades", "4 grades", larger / usual, 12, 10, True)

    lengths = [stepper(gym.make(ID, days=days), days) for days in (364, 3640)]
    usual, larger = best_times(*lengths)
    yield Ratio("Control wafers, an episode of 10 years", "1 year", larger / usual, 12, 10, True)
