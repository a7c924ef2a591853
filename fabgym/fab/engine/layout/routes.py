"""The rows of lot types and their stages, with the lanes, batch groups and setups they use."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fabgym.fab.consistency import batch_groups
from fabgym.fab.durations import Duration, mean_of
from fabgym.fab.engine import tables as t
from fabgym.fab.engine.layout.rows import Rows, draw_of
from fabgym.fab.model import DEFAULT_FLOW_FACTOR, Fab
from fabgym.fab.parts import Station, Step

_IF_MISSED = {"rework": t.REWORK, "scrap": t.SCRAP}


class LotType(NamedTuple):
    """Lots that share product, priority, size and lead time.

    Those of one name are reported together. Unnamed ones are only initial.
    """

    name: str | None
    product: str
    priority: int
    wafers: int
    lead_time: float | None


class Routes:
    """Adds lot types to rows that hold the stations already."""

    def __init__(self, rows: Rows, fab: Fab) -> None:
        self.fab, self._rows = fab, rows
        self.lot_types: list[LotType] = []
        self.marks = 0  # the most dedications and deadlines that any lot carries
        self._stations = {name: index for index, name in enumerate(fab.stations)}
        self._setups: dict[str, dict[Hashable, int]] = defaultdict(dict)
        self._groups: dict[Hashable, int] = {}
        self._setup_laws: dict[Hashable, int] = {}

    def add_type(self, kind: LotType) -> int:
        product = self.fab.products[kind.product]
        self._rows.check_size("stages", self._rows.count("stages") + len(product.route))
        raw_time = max(self.fab.raw_process_time(kind.product, kind.wafers), 1e-9)
        lead_time = DEFAULT_FLOW_FACTOR * raw_time if kind.lead_time is None else kind.lead_time
        first = self._rows.count("stages")
        self.lot_types.append(kind)
        index = self._rows.add(
            "types",
            lead_time=lead_time,
            raw_time=raw_time,
            first_stage=first,
            end_stage=first + len(product.route),
            priority=kind.priority,
            wafers=kind.wafers,
            test=product.test,
            weight=1.0,
            late_weight=1.0,
        )
        dedications = {step.tied_to for step in product.route if step.tied_to is not None}
        limits = {step.queue_limit.step for step in product.route if step.queue_limit}
        counting_setup = {
            step.queue_limit.step
            for step in product.route
            if step.queue_limit and step.queue_limit.counts_handling
        }
        dedication_marks: dict[int | None, int] = {
            step: mark for mark, step in enumerate(sorted(dedications))
        }
        limit_marks = {step: len(dedications) + mark for mark, step in enumerate(sorted(limits))}
        enforced = {  # by the step at which the limit ends: where it starts, and what a miss does
            step.queue_limit.step: (first + number, _IF_MISSED[step.queue_limit.missed])
            for number, step in enumerate(product.route)
            if step.queue_limit and step.queue_limit.missed != "count"
        }
        self.marks = max(self.marks, len(dedications) + len(limits))
        means = [step.process_time(kind.wafers) for step in product.route]
        planned = [
            mean if step.planned_time is None else step.planned_time
            for step, mean in zip(product.route, means, strict=True)
        ]
        remaining = np.cumsum(planned[::-1])[::-1].tolist()
        for number, step in enumerate(product.route):
            interval = step.cascade_interval(kind.wafers)
            limit, rework = step.queue_limit, step.rework
            limit_start, if_missed = enforced.get(number, (t.NONE, t.GO_ON))
            if if_missed != t.GO_ON:
                self._rows["stations"][self._stations[step.station]]["enforces_limits"] = True
            self._rows.add("delays", own=means[number] * lead_time / raw_time)
            self._rows.add(
                "stages",
                type=index,
                step=number,
                station=self._stations[step.station],
                segment=number * t.SEGMENTS // len(product.route),
                time=draw_of(step.time, *step.time_factors(kind.wafers)),
                mean_time=means[number],
                work=self.fab.step_time(kind.product, number, kind.wafers)
                / self.fab.batch_lots(kind.product, number, kind.wafers)[1],
                interval=t.NONE if interval is None else interval,
                probability=step.probability,
                remaining_time=remaining[number],
                remaining_steps=len(product.route) - number,
                rework_probability=rework.probability if rework else 0.0,
                rework_stage=first + rework.step if rework else t.NONE,
                setup=self._setup_of(kind.product, number, step),
                setup_time=t.NONE if step.setup_time is None else mean_of(step.setup_time),
                setup_law=self._setup_law(step.station, step.setup, step.setup_time),
                setup_always=step.setup_always,
                dedication_written=dedication_marks.get(number, t.NONE),
                dedication_read=dedication_marks.get(step.tied_to, t.NONE),
                dedication_shift=0 if step.other_machine_than is None else 1,
                limit=self._limit(step, product.route),
                limit_counts_setup=number in counting_setup,
                limit_written=limit_marks[limit.step] if limit else t.NONE,
                limit_end=first + limit.step if limit else t.NONE,
                limit_start=limit_start,
                if_missed=if_missed,
                limit_read=limit_marks.get(number, t.NONE),
                lane=self._add_lanes(step, kind.priority),
                **self._add_memberships(kind, number, step),
            )
        return index

    def _limit(self, step: Step, route: tuple[Step, ...]) -> float:
        """The time allowed between leaving this machine and being given to the later one."""
        if step.queue_limit is None:
            return 0.0
        here, there = (self.fab.stations[s.station] for s in (step, route[step.queue_limit.step]))
        if step.queue_limit.counts_handling:
            return step.queue_limit.time - (here.unload_time + there.load_time)
        return step.queue_limit.time

    def _setup_law(self, station: str, setup: Hashable, time: float | Duration | None) -> int:
        if not isinstance(time, Duration):
            return t.NONE
        self._rows["stations"][self._stations[station]]["has_random_setups"] = True
        key = station, setup, draw_of(time)
        if key not in self._setup_laws:
            self._setup_laws[key] = self._rows.add("setup_laws", time=draw_of(time))
        return self._setup_laws[key]

    def _add_lanes(self, step: Step, priority: int) -> int:
        station = self._rows["stations"][self._stations[step.station]]
        machines = [t.NONE]
        if step.tied_to is not None:
            machines += range(station["first_machine"], station["end_machine"])
        first = self._rows.count("lanes")
        for machine in machines:
            self._rows.add(
                "lanes", stage=self._rows.count("stages"), priority=priority, machine=machine
            )
        return first

    def _add_memberships(self, kind: LotType, number: int, step: Step) -> dict[str, int]:
        batch, first = self.fab.batch(step), self._rows.count("memberships")
        station = self._rows["stations"][self._stations[step.station]]
        fewest = self.fab.batch_lots(kind.product, number, kind.wafers)[0]
        station["fewest_lots"] = min(station["fewest_lots"], fewest)
        if batch is None:
            return {}
        station["batches"] = True
        for group in batch_groups(kind.product, number, step):
            if group not in self._groups:
                self._groups[group] = self._rows.add("groups", least=batch.min, most=batch.max)
            self._rows.add("memberships", self._groups[group])
        size = kind.wafers if batch.unit == "wafers" else 1
        return {"size": size, "first_group": first, "end_group": self._rows.count("memberships")}

    def _setup_of(self, product: str, number: int, step: Step) -> int:
        by_change = self.fab.stations[step.station].setup.by_change
        name = (product, number) if by_change else step.setup
        known = self._setups[step.station]
        return t.NONE if name is None else known.setdefault(name, len(known))

    def add_setups(self, name: str, station: Station) -> None:
        setups = list(self._setups[name])
        self._rows.check_size("setup_times", self._rows.count("setup_times") + len(setups) ** 2)
        self._rows["stations"][self._stations[name]].update(
            setup_count=len(setups),
            first_setup=self._rows.count("min_runs"),
            first_setup_time=self._rows.count("setup_times"),
        )
        self._rows["min_runs"].extend(station.setup.min_run.get(str(each), 0) for each in setups)
        for after, time in _setup_times(station, setups):
            self._rows["setup_times"].append(mean_of(time))
            self._rows["setup_time_laws"].append(self._setup_law(name, after, time))


def _setup_times(station: Station, setups: list[Any]) -> Iterator[tuple[Any, float | Duration]]:
    """Row by row, from no setup and then from each setup: each setup, and the time to it."""
    times = station.setup
    listed = {(change.before, change.after): change.time for change in times.changes}
    both = max(times.product, times.step) if times.both is None else times.both
    by_change = {(True, False): times.product, (False, True): times.step, (True, True): both}
    for before in (None, *setups):
        for after in setups:
            if not times.by_change:
                yield after, listed.get((before, after), listed.get((None, after), 0.0))
            elif before is None:
                yield after, 0.0
            else:
                yield after, by_change.get((before[0] != after[0], before[1] != after[1]), 0.0)
