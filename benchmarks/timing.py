"""Measuring two things against each other on a machine whose speed wanders."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any, NamedTuple

import gymnasium as gym

# A row that misses its goal keeps it as its aim, and fails only if it gets 20% slower than it is.
ALLOWED_FALL = 0.8


class Ratio(NamedTuple):
    """One measured ratio. `must` and `aim` are ceilings if `at_most`, else floors."""

    work: str
    against: str
    value: float
    must: float
    aim: float | None = None
    at_most: bool = False
    detail: str = ""

    def meets(self, target: float) -> bool:
        return self.value <= target if self.at_most else self.value >= target


def best_times(*works: Callable[[], object], rounds: int = 7) -> list[float]:
    """The shortest time of each piece of work, in seconds."""
    return [min(times) for times in zip(*_take_turns(works, rounds), strict=True)]


def stepper(env: Any, steps: int) -> Callable[[], None]:
    """Work that takes `steps` steps with random actions drawn beforehand, resets included."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    single = isinstance(env, gym.Env)

    def work() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()

    return work


def usual_times(one: Callable[[], object], other: Callable[[], object], rounds: int) -> list[float]:
    """The two times of the round whose ratio is the median.

    For work that other machines on the host disturb unequally. Its shortest times come from
    different moments: by those, even two unrelated processes seem to share their cores.
    """
    turns = _take_turns((one, other), rounds)
    return sorted(turns, key=lambda times: times[0] / times[1])[rounds // 2]


def _take_turns(works: Sequence[Callable[[], object]], rounds: int) -> list[list[float]]:
    """The times of each round, after one round of warm-up."""
    return [[_seconds(work) for work in works] for _ in range(rounds + 1)][1:]


def _seconds(work: Callable[[], object]) -> float:
    start = perf_counter()
    work()
    return perf_counter() - start
