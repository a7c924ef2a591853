"""Runs of one fab from several seeds, here or on other processes."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from gymnasium.utils import seeding

from fabgym.core.arrays import FloatArray, IntArray, Records
from fabgym.core.env import episode_seed
from fabgym.core.errors import InputError
from fabgym.core.executors import completed
from fabgym.fab.engine import DeadlockWarning, Engine

if TYPE_CHECKING:
    import pandas

_MOST_TASKS = 256  # each may have to build the engine anew


class DeadlockError(InputError):
    """Lots in the fab can never move again."""


class Runs(NamedTuple):
    """What was counted after the warm-up."""

    totals: Records  # (replications, lot types)
    stations: Records  # (replications, stations)
    wip: IntArray  # (replications, stops)
    histogram: IntArray  # of all replications together
    events: "pandas.DataFrame | None"  # of the first


def start_replication(engine: Engine, seed: int) -> None:
    """Plant 0 then meets the same randomness as an environment that is reset with `seed`."""
    engine.restart(0, episode_seed(seeding.np_random(seed)[0]))


def run_until(engine: Engine, day: float) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeadlockWarning)
        engine.run(max(day * engine.fab.day - engine.status["now"][0], 0.0))
    if engine.status["deadlocked"][0]:
        raise DeadlockError(f"by day {day:g}, {engine.describe_deadlock(0)}")


class Replicator:
    """Runs an engine from stop to stop, which are days. Another process builds its own engine."""

    def __init__(self, build: Callable[[], Engine], stops: FloatArray, warmup: float) -> None:
        self._build, self._stops, self._warmup = build, stops.tolist(), warmup
        self._engine: Engine | None = None
        self._report: Callable[[float], None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_engine": None, "_report": None}

    @property
    def engine(self) -> Engine:
        self._engine = self._engine or self._build()
        return self._engine

    def run(
        self,
        seeds: range,
        executor: Executor | None,
        progress: Callable[[float, float], None] | None,
    ) -> Runs:
        size, days, done = -(-len(seeds) // _MOST_TASKS), self._stops[-1], 0
        tasks = [(seeds[at : at + size], at == 0) for at in range(0, len(seeds), size)]
        if progress:
            self._report = lambda day: progress(done * days + day, len(seeds) * days)
        parts: dict[int, Runs] = {}
        histogram = np.zeros_like(self.engine.histogram[0])
        for position, part in completed(self._run_some, tasks, executor if tasks[1:] else None):
            histogram += part.histogram
            parts[position] = part._replace(histogram=histogram)
            done += len(part.wip)
            if self._report and executor:
                self._report(0)
        totals, stations, wip, _, events = zip(*(parts[k] for k in sorted(parts)), strict=True)
        return Runs(np.vstack(totals), np.vstack(stations), np.vstack(wip), histogram, events[0])

    def _run_some(self, task: tuple[range, bool]) -> Runs:
        engine, (seeds, is_first) = self.engine, task
        totals, stations, events = [], [], None
        wip = np.zeros((len(seeds), len(self._stops)), np.int32)
        histogram = np.zeros_like(engine.histogram[0])
        for row, seed in enumerate(seeds):
            start_replication(engine, seed)
            for column, day in enumerate(self._stops):
                run_until(engine, day)
                wip[row, column] = engine.status["wip"][0]
                if day == self._warmup:
                    engine.clear_statistics()
                if self._report:
                    self._report(row * self._stops[-1] + day)
            engine.close_accounts()
            totals.append(engine.totals[0].copy())
            stations.append(engine.stations[0].copy())
            histogram += engine.histogram[0]
            if is_first and row == 0 and engine.status["records"][0]:
                events = engine.events(0)
        return Runs(np.array(totals), np.array(stations), wip, histogram, events)
