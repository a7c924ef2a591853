"""The one runner of a fab's replications, here or on other processes.

A `Replication` is one run, which its caller advances. `replicate` makes many: it runs each `Plan`
from each seed, and keeps the engine's sums at the plan's stops. So a warm-up can be chosen, and a
steady state judged, after the runs.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from gymnasium.utils import seeding
from numpy.lib.recfunctions import repack_fields

from fabgym.core.arrays import FloatArray, IntArray, Records
from fabgym.core.env import episode_seed
from fabgym.core.errors import InputError
from fabgym.core.executors import completed
from fabgym.fab.engine import DeadlockWarning, Engine, tables
from fabgym.fab.metrics import reported_types
from fabgym.fab.model import Fab

if TYPE_CHECKING:
    import pandas

PARTS = 50  # of the counted days, at whose ends the sums are kept
_MOST_TASKS = 256  # of one plan, since each may have to build the engine anew

LOT_SUMS = (
    *("released", "finished", "scrapped", "counted", "on_time", "wip_time"),
    *("cycle_time", "cycle_time_squares", "raw_time", "outside", "tardiness"),
)
_LIMIT_SUMS = ("limits_kept", "limits_missed")
_STATION_SUMS = ("account", "setup_time", "queue_time", "fill", "jobs_started", "lots_started")

Sums = dict[str, FloatArray]


class DeadlockError(InputError):
    """Lots in the fab can never move again."""


def plant_seed(seed: int) -> int:
    """The engine's seed for the randomness of an environment that is reset with `seed`."""
    return episode_seed(seeding.np_random(seed)[0])


class Replication:
    """One run of an engine's first plant, from time 0 and the engine's own kind of seed."""

    def __init__(self, engine: Engine, seed: int) -> None:
        self.engine = engine
        engine.restart(0, seed)

    def advance(self, duration: float) -> None:
        """Run on for so many of the fab's time units. A deadlock raises a `DeadlockError`."""
        engine = self.engine
        with warnings.catch_warnings(action="ignore", category=DeadlockWarning):
            engine.run(duration)
        if engine.status["deadlocked"][0]:
            day = engine.status["now"][0] / engine.fab.day
            raise DeadlockError(f"by day {day:g}, {engine.describe_deadlock(0)}")

    def run_until(self, day: float) -> None:
        now = self.engine.status["now"][0]
        self.advance(max(day * self.engine.fab.day - now, 0.0))


def stops_of(days: float, warmup: float | None, parts: int = PARTS) -> FloatArray:
    """Day 0, and the ends of equal parts of the days after the warm-up."""
    return np.union1d([0], np.linspace(warmup or 0, days, parts + 1))


@dataclass(frozen=True, eq=False)
class Plan:
    """One fab to run, and what to keep of its runs."""

    fab: Fab
    build: Callable[[Fab], Engine]
    """Makes the engine, with its rule and options. Every process builds its own."""
    stops: FloatArray
    """The days at which the sums are kept, from 0 to the end of the run."""
    warmup: float | None = None
    """The stop at which the engine's own statistics start anew. The sums go on."""
    samples: FloatArray = field(default_factory=lambda: np.zeros(0))
    """The days at which the lots in the fab are counted."""
    by_type: bool = False
    """Whether to keep the sums of each lot type too."""
    read_end: Callable[[Engine], Any] | None = None
    """Takes anything else from the engine, at the end of each run."""
    name: str = ""
    """Stands before an error's message."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "engine"}

    @cached_property
    def engine(self) -> Engine:
        return self.build(self.fab)

    def drop_engine(self) -> None:
        """Free its memory. It is built again if it is needed."""
        vars(self).pop("engine", None)


@dataclass(frozen=True)
class Runs:
    """The replications of one plan. Every sum runs from day 0 to a stop."""

    plan: Plan
    count: int
    lots: Sums
    """(replications, stops) over all lots: `LOT_SUMS`, and the queue-time limits."""
    lot_types: dict[str, Sums]
    """`LOT_SUMS` for each lot type, if the plan asks for them."""
    stations: Sums
    """(stops, stations), added up over the replications."""
    released: FloatArray
    """(stops, products), added up over the replications."""
    wip: FloatArray
    """(samples,), added up over the replications."""
    histogram: IntArray
    """Of the cycle times of all replications, if the engine keeps one."""
    ends: list[Any]
    """What `read_end` took from each replication."""
    events: "pandas.DataFrame | None"
    """Of the first replication, if the engine records them."""
    deadlock: str | None = None
    """If any replication deadlocked. All sums are then NaN."""

    @property
    def fab(self) -> Fab:
        return self.plan.fab

    @property
    def stops(self) -> FloatArray:
        return self.plan.stops

    @property
    def days(self) -> float:
        return float(self.stops[-1])

    def nearest_stop(self, day: float) -> float:
        return float(self.stops[np.abs(self.stops - day).argmin()])

    def lot_sums(self, start: float, end: float, lot_type: str | None = None) -> Sums:
        """Each replication's sums from one stop to another."""
        sums = self.lots if lot_type is None else self.lot_types[lot_type]
        first, last = self.stops.searchsorted([start, end])
        return {name: values[:, last] - values[:, first] for name, values in sums.items()}

    def station_sums(self, start: float, end: float) -> Sums:
        """Each station's sums from one stop to another, over all replications."""
        first, last = self.stops.searchsorted([start, end])
        return {name: values[last] - values[first] for name, values in self.stations.items()}

    def mean_wip(self, start: float, end: float) -> FloatArray:
        """Each replication's mean between two stops."""
        return self.lot_sums(start, end)["wip_time"] / ((end - start) * self.fab.day)

    def departures_per_day(self, start: float) -> float:
        """From a stop to the end, of all lots, also the scrapped and the initial ones."""
        sums = self.lot_sums(start, self.days)
        return float(np.mean(sums["finished"] + sums["scrapped"]) / (self.days - start))


class _Task(NamedTuple):
    plan: Plan
    seeds: range
    has_first_seed: bool


def replicate(
    plans: Sequence[Plan],
    seeds: range,
    executor: Executor | None = None,
    progress: Callable[[float], None] | None = None,
    *,
    allow_deadlock: bool = False,
) -> list[Runs]:
    """Run each plan from each seed. The numbers do not depend on the executor.

    `progress` is called with the number of runs made, which may have a fraction. A deadlock raises
    a `DeadlockError`, unless it is allowed: that plan's `Runs` then say so.
    """
    size = math.ceil(len(seeds) / _MOST_TASKS)
    shares = [seeds[at : at + size] for at in range(0, len(seeds), size)]
    tasks = [_Task(plan, share, share is shares[0]) for plan in plans for share in shares]
    if len(tasks) == 1:
        executor = None
    done = 0

    def report(under_way: float) -> None:
        if progress:
            progress(done + under_way)

    worker = _Worker(report, allow_deadlock)
    # Parts are joined in the order of their seeds, so that sums are rounded alike everywhere.
    waiting: dict[int, Runs] = {}
    joined: list[Runs] = []
    next_position = 0
    for position, part in completed(worker.run, tasks, executor):
        waiting[position] = part
        done += part.count
        report(0)
        while next_position in waiting:
            part = waiting.pop(next_position)
            task = tasks[next_position]
            if task.seeds is shares[-1]:
                task.plan.drop_engine()
            if task.has_first_seed:
                joined.append(part)
            else:
                joined[-1] = _join(joined[-1], part)
            next_position += 1
    return joined


def _join(first: Runs, second: Runs) -> Runs:
    """The replications of both, which are of one plan."""
    deadlock = first.deadlock or second.deadlock
    if deadlock:
        return _deadlocked(first.plan, first.count + second.count, deadlock)

    def stacked(earlier: Sums, later: Sums) -> Sums:
        return {name: np.vstack([earlier[name], later[name]]) for name in earlier}

    return Runs(
        plan=first.plan,
        count=first.count + second.count,
        lots=stacked(first.lots, second.lots),
        lot_types={
            name: stacked(sums, second.lot_types[name]) for name, sums in first.lot_types.items()
        },
        stations={name: sums + second.stations[name] for name, sums in first.stations.items()},
        released=first.released + second.released,
        wip=first.wip + second.wip,
        histogram=first.histogram + second.histogram,
        ends=first.ends + second.ends,
        events=first.events,
    )


class _Worker:
    """Runs tasks. In the process that made it, it also reports its progress within each."""

    def __init__(self, report: Callable[[float], None], allow_deadlock: bool) -> None:
        self._report: Callable[[float], None] | None = report
        self._allow_deadlock = allow_deadlock

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_report": None}

    def run(self, task: _Task) -> Runs:
        plan = task.plan
        try:
            engine = plan.engine
            engine.check_length(plan.stops[-1] * plan.fab.day)
            runs = self._run_one(engine, task, 0)
            for index in range(1, len(task.seeds)):
                runs = _join(runs, self._run_one(engine, task, index))
        except DeadlockError as error:
            if not self._allow_deadlock:
                raise
            return _deadlocked(plan, len(task.seeds), str(error))
        except InputError as error:
            if not plan.name:
                raise
            raise InputError(f"{plan.name}: {error}") from None
        return runs

    def _run_one(self, engine: Engine, task: _Task, index: int) -> Runs:
        plan = task.plan
        replication = Replication(engine, plant_seed(task.seeds[index]))
        stops, samples = set(plan.stops.tolist()), set(plan.samples.tolist())
        live_totals = engine.totals[0][list(LOT_SUMS)]
        live_stations = engine.stations[0][[*_STATION_SUMS, *_LIMIT_SUMS]]
        totals = np.zeros((len(stops), len(live_totals)), repack_fields(live_totals.dtype))
        stations = np.zeros((len(stops), len(live_stations)), repack_fields(live_stations.dtype))
        wip, row = [], 0
        for day in sorted(stops | samples):
            replication.run_until(day)
            if day in samples:
                wip.append(engine.status["wip"][0])
            if day in stops:
                engine.close_accounts()
                totals[row], stations[row] = live_totals, live_stations
                row += 1
            if day == plan.warmup:
                engine.clear_statistics()
            if self._report:
                self._report(index + day / plan.stops[-1])

        by_type, by_station = _since_day_zero(totals, plan), _since_day_zero(stations, plan)
        lots = _of_types(by_type, slice(None))
        for name in _LIMIT_SUMS:
            lots[name] = by_station.pop(name).sum(axis=1)[np.newaxis]
        reported = reported_types(engine) if plan.by_type else {}
        has_events = task.has_first_seed and index == 0 and engine.status["records"][0]
        return Runs(
            plan=plan,
            count=1,
            lots=lots,
            lot_types={name: _of_types(by_type, columns) for name, columns in reported.items()},
            stations=by_station,
            released=_by_product(engine, by_type["released"]),
            wip=np.array(wip, float),
            histogram=engine.histogram[0].copy(),
            ends=[plan.read_end(engine)] if plan.read_end else [],
            events=engine.events(0) if has_events else None,
        )


def _since_day_zero(readings: Records, plan: Plan) -> Sums:
    """The engine's sums at the stops, with what it forgot at the warm-up's end added again."""
    sums = {name: readings[name].astype(float) for name in readings.dtype.names}
    if plan.warmup is not None:
        row = plan.stops.searchsorted(plan.warmup)
        for values in sums.values():
            values[row + 1 :] += values[row]
    return sums


def _of_types(by_type: Sums, columns: list[int] | slice) -> Sums:
    """(1, stops): one replication's sums over these lot types."""
    return {name: values[:, columns].sum(axis=1)[np.newaxis] for name, values in by_type.items()}


def _by_product(engine: Engine, by_type: FloatArray) -> FloatArray:
    columns = {name: column for column, name in enumerate(engine.fab.products)}
    sums = np.zeros((len(by_type), len(columns)))
    for column, kind in enumerate(engine.lot_types):
        sums[:, columns[kind.product]] += by_type[:, column]
    return sums


def _deadlocked(plan: Plan, count: int, message: str) -> Runs:
    stops, stations = len(plan.stops), len(plan.fab.stations)
    station_sums = {name: np.full((stops, stations), np.nan) for name in _STATION_SUMS}
    activities = tables.TABLES["stations"]["account"].shape
    station_sums["account"] = np.full((stops, stations, *activities), np.nan)
    return Runs(
        plan=plan,
        count=count,
        lots={name: np.full((count, stops), np.nan) for name in (*LOT_SUMS, *_LIMIT_SUMS)},
        lot_types={},
        stations=station_sums,
        released=np.full((stops, len(plan.fab.products)), np.nan),
        wip=np.full(len(plan.samples), np.nan),
        histogram=np.zeros(0, np.int64),
        ends=[],
        events=None,
        deadlock=message,
    )
