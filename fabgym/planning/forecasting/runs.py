"""Running a snapshot many times, and keeping what became of each of its lots."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray, Records
from fabgym.core.seeds import CALIBRATION_SEEDS
from fabgym.fab.engine import Engine, tables
from fabgym.fab.model import Fab
from fabgym.fab.replications import Plan, Replication, Runs, plant_seed, replicate
from fabgym.fab.rules import RuleChoice

WEEK = 7
_LONGEST_PILOT = 52 * WEEK
_MARGIN = 1.4  # on the time that the pilot's last lot took
_WIP_SAMPLES = 100
_END = np.dtype([("out", float), ("scrapped", bool), ("checked", bool), ("missed", bool)])


@dataclass(frozen=True)
class Futures:
    """The replications of one case. The arrays are (replications, lots of the snapshot)."""

    runs: Runs
    out_days: FloatArray  # infinite for a lot that is scrapped, or not out by the end
    scrapped: BoolArray
    limit_checked: BoolArray  # it reached the end of its next queue-time limit, or its deadline
    limit_missed: BoolArray

    @property
    def due_days(self) -> FloatArray:
        """(lots,), and NaN for a lot with no due date."""
        fab = self.runs.fab
        return np.array([lot.due for lot in fab.initial], float) / fab.day

    def late(self) -> FloatArray:
        """1 or 0, and NaN where the run cannot tell. A scrapped lot is late."""
        due = self.due_days
        late = self.out_days > due + 1e-9  # sums of times round
        still_open = np.isinf(self.out_days) & ~self.scrapped & (due > self.runs.days)
        return np.where(still_open | np.isnan(due), np.nan, late)


def run_futures(
    cases: Sequence[tuple[Fab, RuleChoice | None]],
    days: float | None,
    seeds: range,
    executor: Executor | None,
    progress: Callable[[float, float], None] | None,
) -> list[Futures]:
    """Run each fab under its rule, all on the same random numbers."""
    if days is None:
        days = max(_days_needed(_engine(fab, rule)) for fab, rule in cases)
    stops = np.append(np.arange(0, days * (1 - 1e-9), WEEK), days)
    samples = np.union1d(np.linspace(0, days, _WIP_SAMPLES + 1), stops)
    plans = [
        Plan(fab, partial(_engine, rule=rule), stops, None, samples, by_type=True, read_end=_ends)
        for fab, rule in cases
    ]
    plans[0].engine.check_length(len(plans) * len(seeds) * days * plans[0].fab.day)

    def report(runs_made: float) -> None:
        if progress:
            progress(runs_made, len(plans) * len(seeds))

    futures = []
    for runs in replicate(plans, seeds, executor, report):
        ends = np.array(runs.ends)
        out_days = ends["out"] / runs.fab.day
        futures.append(Futures(runs, out_days, ends["scrapped"], ends["checked"], ends["missed"]))
    return futures


def _engine(fab: Fab, rule: RuleChoice | None) -> Engine:
    """One that reports every lot under its product."""
    engine = Engine(fab, rule=rule)
    engine.lot_types = [kind._replace(name=kind.product) for kind in engine.lot_types]
    return engine


def _days_needed(engine: Engine) -> float:
    """Whole weeks in which all lots of the snapshot should be out, judged by one pilot run."""
    pilot = Replication(engine, plant_seed(CALIBRATION_SEEDS.start))
    left = engine.snapshot["left"][0]
    for day in range(WEEK, _LONGEST_PILOT + 1, WEEK):
        engine.check_length(day * engine.fab.day)
        pilot.run_until(day)
        if np.isfinite(left).all():
            break
    last = left[np.isfinite(left)].max(initial=0) / engine.fab.day
    return float(min(WEEK * max(math.ceil(_MARGIN * last / WEEK), 1), _LONGEST_PILOT))


def _ends(engine: Engine) -> Records:
    """What became of each lot, in the order of the fab's initial lots."""
    rows = engine.snapshot[0]
    checked = rows["limit_stage"] != tables.NONE
    overdue = _past_a_deadline(engine) & ~checked
    ends = np.zeros(len(rows), _END)
    ends["out"] = np.where(rows["scrapped"], np.inf, rows["left"])
    ends["scrapped"] = rows["scrapped"]
    ends["checked"], ends["missed"] = checked | overdue, rows["limit_missed"] | overdue
    return ends[np.argsort(rows["entry"])]


def _past_a_deadline(engine: Engine) -> BoolArray:
    """For each row of the snapshot. The engine itself finds a miss only when the step starts."""
    past = np.zeros(engine.snapshot.shape[1], bool)
    status, stages = engine.status[0], engine.template["stages"]
    lots, marks = engine.growing[0]["lots"], engine.growing[0]["marks"]
    # A row that is free again has no stage. One that was never used is all zeros, and so at a
    # route's first stage, where no limit ends.
    inside = np.flatnonzero((lots["snapshot_row"] != tables.NONE) & (lots["stage"] != tables.NONE))
    ending = stages["limit_read"][lots["stage"][inside]]
    inside, ending = inside[ending != tables.NONE], ending[ending != tables.NONE]
    past[lots["snapshot_row"][inside]] = marks[inside * status["marks"] + ending] < status["now"]
    return past
