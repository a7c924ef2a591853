"""Running cases on common random numbers, so that the warm-up can be chosen afterwards."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import FloatArray, Records
from fabgym.core.errors import InputError
from fabgym.core.executors import completed
from fabgym.fab.engine import Engine, tables
from fabgym.fab.replications import DeadlockError, run_until, start_replication
from fabgym.fab.results import lot_figures, pool
from fabgym.planning.cases import Case

PARTS = 50  # of a run, at whose ends its sums are kept
_SUMS = np.dtype([(name, float) for name in tables.TOTAL.names or ()])
_FIGURES = ("cycle_time_days", "x_factor", "on_time", "tardiness_days", "throughput_per_day", "wip")


@dataclass(frozen=True)
class CaseRuns:
    """The replications of one case."""

    case: Case
    stops: FloatArray  # days, from 0 to the end
    sums: Records  # (replications, stops) over all lots since day 0; NaN after a deadlock
    deadlock: str | None

    def figures(self, warmup: float) -> dict[str, FloatArray]:
        """Each figure over all lots that finish after `warmup`, with a value per replication."""
        day, end = self.case.fab.day, self.stops[-1]
        found = lot_figures(self.between(warmup, end), (end - warmup) * day, day)
        outside = found["wait_outside_days"]
        return {name: found[name] for name in _FIGURES} | {
            "time_inside_days": found["cycle_time_days"] - outside,
            "wait_outside_days": outside,
        }

    def wip(self, start: float, end: float) -> FloatArray:
        """Each replication's mean between two stops."""
        return self.between(start, end)["wip_time"] / ((end - start) * self.case.fab.day)

    def nearest_stop(self, day: float) -> float:
        return float(self.stops[np.abs(self.stops - day).argmin()])

    def between(self, start: float, end: float) -> dict[str, FloatArray]:
        """The sums from one stop to another."""
        first, last = (self.sums[:, self.stops.searchsorted(day)] for day in (start, end))
        return {name: last[name] - first[name] for name in _SUMS.names or ()}

    def departures_per_day(self, start: float) -> float:
        """Of all lots, also the scrapped and the initial ones."""
        sums = self.between(start, self.stops[-1])
        return float(np.mean(sums["finished"] + sums["scrapped"]) / (self.stops[-1] - start))


class _Task(NamedTuple):
    case: Case
    seed: int


class Runner:
    """Runs cases for the same days, and counts the runs for `progress`."""

    def __init__(
        self,
        given: Case,
        days: float,
        warmup: float | None,
        executor: Executor | None,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self.days, self.warmup = days, warmup
        self.done = self.expected = 0
        self._executor, self._progress = executor, progress
        self._streams = {key: row for row, key in enumerate(_calendars(Engine(given.fab)))}
        self._stops = np.linspace(0, days, PARTS + 1)
        if warmup is not None:
            self._stops = np.union1d([0], np.linspace(warmup, days, PARTS + 1))

    def run(self, cases: Sequence[Case], seeds: range) -> list[CaseRuns]:
        sums = np.zeros((len(cases), len(seeds), len(self._stops)), _SUMS)
        deadlocks: list[list[str | None]] = [[None] * len(seeds) for _ in cases]
        self.expected = max(self.expected, self.done + len(cases) * len(seeds))
        tasks = (_Task(case, seed) for case in cases for seed in seeds)
        work = partial(_replicate, self._stops, self._streams)
        for position, outcome in completed(work, tasks, self._executor):
            row, column = divmod(position, len(seeds))
            sums[row, column], deadlocks[row][column] = outcome
            self.done += 1
            if self._progress:
                self._progress(self.done, self.expected)
        return [
            CaseRuns(case, self._stops, sums[row], next(filter(None, deadlocks[row]), None))
            for row, case in enumerate(cases)
        ]


def _replicate(
    stops: FloatArray, streams: dict[Hashable, int], task: _Task
) -> tuple[Records, str | None]:
    (case, seed), sums = task, np.full(len(stops), np.nan, _SUMS)
    try:
        engine = Engine(case.fab, rule=case.rule)
        engine.check_length(stops[-1] * case.fab.day)
        # A new machine moves the rows of later calendars. Each keeps the stream that it had.
        for row, key in enumerate(_calendars(engine)):
            shift = streams[key] - row if key in streams else len(streams)
            engine.template["calendars"]["stream_shift"][row] = shift
        start_replication(engine, seed)
        for stop, day in enumerate(stops.tolist()):
            run_until(engine, day)
            engine.close_accounts()
            sums[stop] = tuple(pool(engine.totals[0]).values())
    except DeadlockError as error:
        return np.full(len(stops), np.nan, _SUMS), str(error)
    except InputError as error:
        raise InputError(f"{case.label}: {error}") from None
    return sums, None


def _calendars(engine: Engine) -> list[Hashable]:
    """A name for each row of breakdowns, maintenance and breaks that holds across changed fabs."""
    template, names = engine.template, list(engine.fab.stations)
    stations = template["machines"]["station"].tolist()
    first_machines = template["stations"]["first_machine"].tolist()
    keys: list[Hashable] = []
    seen: Counter[Hashable] = Counter()
    for kind, owner in template["calendars"][["kind", "owner"]].tolist():
        if kind != tables.REST:
            owner = names[stations[owner]], owner - first_machines[stations[owner]]
        key = owner, kind <= tables.FAILS_BY_USE
        keys.append((key, seen[key]))
        seen[key] += 1
    return keys
