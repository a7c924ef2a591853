"""The source of a fit's data, and the book-keeping of its runs."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass
from functools import partial
from time import thread_time
from typing import Any, NamedTuple

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.display import short_repr
from fabgym.core.errors import InputError
from fabgym.core.executors import completed
from fabgym.core.parameters import checked_number
from fabgym.core.seeds import METAMODEL_SEEDS
from fabgym.cycle_time.capacity import Capacity, Mix


@dataclass(frozen=True)
class Simulator:
    """Your own simulator or formula, as a source of data for `fit`."""

    run: Callable[[float, FloatArray, int], Any]
    """`run(rate, mix, seed)` gives each product's mean cycle time in one independent run, in
    order or by name, or infinity if the fab could not keep up. The rate is lots per time unit."""
    capacity: Capacity
    _: KW_ONLY
    day: float = 1.0
    """Time units per day."""
    smallest_share: float = 0.02
    """No product is run at a smaller share, since one that is not released has no cycle time."""
    batches: bool = False
    """Whether lots wait for others of their kind. The model then ends at `smallest_share`."""
    usual_mix: Mix | None = None
    """Where capacity is measured if the fab cannot keep up; by default the central mix."""

    __repr__ = short_repr

    def __post_init__(self) -> None:
        if not callable(self.run) or not isinstance(self.capacity, Capacity):
            raise InputError("a Simulator takes a function run(rate, mix, seed) and a Capacity.")
        checked_number("day", self.day, above=0)
        most = 0.99 / len(self.capacity.products)
        checked_number("smallest_share", self.smallest_share, low=0, high=most)


class Point(NamedTuple):
    mix: tuple[float, ...]
    rate: float


class Outcome(NamedTuple):
    """What a run of our own engine gives: the cycle times, and the time that it simulated."""

    times: FloatArray
    duration: float


class OverloadError(Exception):
    """The fab could not keep up at these points, though its workload says it can."""

    def __init__(self, points: list[Point]) -> None:
        self.points = points


class Runs:
    """Runs the simulator, each time with a new seed, and keeps every result."""

    def __init__(
        self,
        simulator: Simulator,
        seed: int,
        executor: Executor | None,
        progress: Callable[[int], None],
    ) -> None:
        self.simulator, self._executor, self._progress = simulator, executor, progress
        self._first_seed = METAMODEL_SEEDS[
            np.random.default_rng(seed).integers(len(METAMODEL_SEEDS))
        ]
        self.results: dict[Point, list[FloatArray]] = {}
        self.count, self.cpu_seconds, self.duration = 0, 0.0, 0.0

    def attempt(self, points: Sequence[Point]) -> FloatArray:
        """One run at each point: (points, products), with infinity where it was overloaded."""
        tasks = enumerate(points, self._first_seed + self.count)
        times = np.empty((len(points), len(self.simulator.capacity.products)))
        durations = np.empty(len(points))  # summed in order, whichever run ends first
        work = partial(_timed_run, self.simulator)
        for index, (outcome, seconds) in completed(work, tasks, self._executor):
            times[index], durations[index] = outcome
            self.count += 1
            self.cpu_seconds += seconds
            self._progress(self.count)
        self.duration += durations.sum()
        return times

    def measure(self, points: Sequence[Point]) -> FloatArray:
        """As `attempt`, but keeps the results, and raises if any run was overloaded."""
        times = self.attempt(points)
        stable = np.isfinite(times).all(axis=1)
        for index in np.flatnonzero(stable).tolist():
            self.results.setdefault(points[index], []).append(times[index])
        if not stable.all():
            raise OverloadError([points[index] for index in np.flatnonzero(~stable).tolist()])
        return times


def _timed_run(simulator: Simulator, task: tuple[int, Point]) -> tuple[Outcome, float]:
    (seed, (mix, rate)), products = task, simulator.capacity.products
    start = thread_time()
    result = simulator.run(rate, np.array(mix), seed)
    seconds = thread_time() - start
    result, duration = result if isinstance(result, Outcome) else (result, 0.0)
    try:
        listed = [result[name] for name in products] if isinstance(result, Mapping) else result
        times = np.array(listed, dtype=float).reshape(len(products))
    except (KeyError, TypeError, ValueError):
        times = np.zeros(1)
    if not np.all(times > 0):
        raise InputError(
            f"at rate {rate:.6g} and mix {np.round(mix, 4).tolist()} the simulator gave "
            f"{result!r:.200}. It must give a cycle time above 0 for each of {len(products)} "
            "products. If a rare one finishes no lot, lengthen the run or raise smallest_share."
        )
    return Outcome(times, duration), seconds
