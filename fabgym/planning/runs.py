"""Running a study's cases on common random numbers."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

from fabgym.core.arrays import FloatArray
from fabgym.fab.engine import Engine, tables
from fabgym.fab.metrics import lot_metrics, ratio
from fabgym.fab.model import Fab
from fabgym.fab.replications import Plan, Runs, replicate, stops_of
from fabgym.fab.steady_state import choose_warmup
from fabgym.planning.cases import Case

_METRICS = ("cycle_time_days", "x_factor", "on_time", "tardiness_days", "throughput_per_day", "wip")


class Study:
    """What all runs of a study share: their days, their random streams, and where they run."""

    def __init__(
        self,
        given: Case,
        days: float,
        warmup: float | None,
        executor: Executor | None,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self.days, self.warmup = days, warmup
        self.runs_made = self.runs_expected = 0
        self._executor, self._progress = executor, progress
        keys = _calendars(Engine(given.fab)).values()
        self._streams = {key: stream for stream, key in enumerate(keys)}

    def run(self, cases: Sequence[Case], seeds: range, *, by_type: bool = False) -> list[Runs]:
        stops = stops_of(self.days, self.warmup)
        plans = []
        for case in cases:
            build = partial(_engine, rule=case.rule, streams=self._streams)
            plans.append(Plan(case.fab, build, stops, by_type=by_type, name=case.label))
        before = self.runs_made
        self.runs_expected = max(self.runs_expected, before + len(cases) * len(seeds))

        def report(made: float) -> None:
            if before + int(made) > self.runs_made:
                self.runs_made = before + int(made)
                if self._progress:
                    self._progress(self.runs_made, self.runs_expected)

        return replicate(plans, seeds, self._executor, report, allow_deadlock=True)

    def warmup_for(self, all_runs: Sequence[Runs]) -> float:
        """The user's, or else one that suits these runs."""
        return choose_warmup(all_runs) if self.warmup is None else self.warmup


def case_metrics(runs: Runs, warmup: float, lot_type: str | None = None) -> dict[str, FloatArray]:
    """Each metric of the lots that finish after `warmup`, with a value per replication."""
    day, sums = runs.fab.day, runs.lot_sums(warmup, runs.days, lot_type)
    found = lot_metrics(sums, (runs.days - warmup) * day, day)
    metrics = {name: found[name] for name in _METRICS}
    metrics["time_inside_days"] = found["cycle_time_days"] - found["wait_outside_days"]
    metrics["wait_outside_days"] = found["wait_outside_days"]
    if lot_type is None and runs.fab.has_queue_limits:
        checked = sums["limits_kept"] + sums["limits_missed"]
        metrics["share_of_limits_missed"] = ratio(sums["limits_missed"], checked)
    return metrics


def _engine(fab: Fab, rule: Any, streams: dict[Hashable, int]) -> Engine:
    """A new machine moves the rows of later calendars. Each keeps the stream that it had."""
    engine = Engine(fab, rule=rule)
    for position, (row, key) in enumerate(_calendars(engine).items()):
        stream = streams.get(key, len(streams) + position)
        engine.template["calendars"]["stream_shift"][row] = stream - row
    return engine


def _calendars(engine: Engine) -> dict[int, Hashable]:
    """A name for each row of breakdowns, maintenance and breaks that holds across changed fabs."""
    template, names = engine.template, list(engine.fab.stations)
    stations = template["machines"]["station"].tolist()
    first_machines = template["stations"]["first_machine"].tolist()
    keys: dict[int, Hashable] = {}
    seen: Counter[Hashable] = Counter()
    for row, (kind, owner) in enumerate(template["calendars"][["kind", "owner"]].tolist()):
        if kind == tables.FAILS_ON_DATE:  # which draws nothing
            continue
        if kind != tables.REST:
            owner = names[stations[owner]], owner - first_machines[stations[owner]]
        is_breakdown = kind in (tables.FAILS_BY_TIME, tables.FAILS_BY_USE)
        key = owner, is_breakdown
        keys[row] = key, seen[key]
        seen[key] += 1
    return keys
