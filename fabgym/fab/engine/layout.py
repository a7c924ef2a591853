"""From a validated fab to the tables of one plant before its start."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fabgym.core.arrays import Records
from fabgym.core.errors import InputError
from fabgym.fab.consistency import batch_groups
from fabgym.fab.durations import Duration
from fabgym.fab.engine import tables as t
from fabgym.fab.engine.rules import FLUCTUATION_SMOOTHING, follows_due_dates
from fabgym.fab.model import DEFAULT_FLOW_FACTOR, Fab
from fabgym.fab.parts import RULES, Break, Lots, Station, Step

MAX_ROWS = 5_000_000
_UNLIMITED = 2**62


class LotType(NamedTuple):
    """Lots that share product, priority, size and lead time. Unnamed ones are only initial."""

    name: str | None
    product: str
    priority: int
    wafers: int
    lead_time: float | None


def _draw(
    duration: Duration, scale: float = 1, offset: float = 0
) -> tuple[float, float, float, int]:
    low, shape = duration.low or 0.0, 0.0
    law, spread = t.EXPONENTIAL, duration.average - low
    if duration.distribution == "constant":
        law, low, spread = t.CONSTANT, duration.average, 0.0
    elif duration.distribution == "uniform":
        law, spread = t.UNIFORM, 2 * spread
    elif duration.distribution == "gamma":
        shape = duration.gamma_shape
        law, spread = t.GAMMA, spread / shape
    return scale * low + offset, scale * spread, shape, law


def _constant(value: float) -> tuple[float, float, float, int]:
    return value, 0.0, 0.0, t.CONSTANT


class Layout:
    """`tables` holds one plant; `lot_types` names the rows of its table of lot types."""

    def __init__(
        self, fab: Fab, *, rule: str | None, controlled: Collection[str], external_release: bool
    ) -> None:
        self.fab = fab
        self.lot_types: list[LotType] = []
        self._rows: dict[str, list[Any]] = defaultdict(list)
        self._stations = {name: index for index, name in enumerate(fab.stations)}
        self._setups: dict[str, dict[Hashable, int]] = defaultdict(dict)
        self._groups: dict[Hashable, int] = {}
        self._marks = 0
        for name, station in fab.stations.items():
            self._add_station(name, station, rule or station.rule or fab.rule, name in controlled)
        if external_release:
            for name, product in fab.products.items():
                self._add_type(
                    LotType(name, name, product.priority, product.wafers, product.lead_time)
                )
        else:
            self._add_sources()
        self._add_initial_lots(external_release)
        for name, station in fab.stations.items():
            self._add_setups(name, station)
        self._add_workers()
        self._add_status()
        self.tables = self._fill()

    def _add(self, table: str, row: Any = None, /, **fields: Any) -> int:
        rows = self._rows[table]
        self._check_size(table, len(rows))
        rows.append(fields if row is None else row)
        return len(rows) - 1

    def _count(self, table: str) -> int:
        return len(self._rows[table])

    def _check_size(self, table: str, rows: int) -> None:
        if rows >= MAX_ROWS:
            raise InputError(
                f"this fab needs over {MAX_ROWS} {table.replace('_', ' ')}, which is the limit. "
                "Use fewer lot types, steps, machines or setups."
            )

    def _fill(self) -> dict[str, Records]:
        stages, types, machines = (self._count(name) for name in ("stages", "types", "machines"))
        sizes = {
            "totals": types,
            "releases": types,
            "wip": stages,
            "quota": stages,
            "segments": t.SEGMENTS,
            "eligible": self._count("lanes"),
            "jobs": 2 * machines,
            "timers": 4 * machines,
        }
        tables = {}
        for name, kind in t.TABLES.items():
            rows = self._rows[name]
            tables[name] = table = t.blank(kind, sizes.get(name, len(rows)))
            if rows and not kind.names:
                table[:] = rows
            elif rows:
                for field in set().union(*rows):
                    blank = table[field][0].tolist()
                    table[field] = [row.get(field, blank) for row in rows]
        tables["quota"][:] = math.inf
        return tables

    def _add_station(self, name: str, station: Station, rule: str, controlled: bool) -> None:
        number, crews = RULES.index(rule), self.fab.crew.values()
        index = self._add(
            "stations",
            load=station.load_time,
            unload=station.unload_time,
            position=station.position,
            first_machine=self._count("machines"),
            end_machine=self._count("machines") + station.machines,
            census=[station.machines, 0, 0, 0, 0],
            buffer=station.buffer or 0,
            rule=number,
            cascade=station.cascade,
            transport=station.transport and self.fab.transport is not None,
            avoids_setups=station.setup.avoid,
            least_setup_machine=station.setup.least_setup_machine,
            keeps_due_order=controlled or follows_due_dates(number),
            controlled=controlled,
            operated=any(name in crew.operates for crew in crews),
            maintained=any(name in crew.maintains for crew in crews),
        )
        calendars = len(station.breakdowns) + len(station.maintenance)
        self._check_size("calendars", station.machines * calendars)
        for rank in range(1, station.machines + 1):
            owner, first_calendar = self._count("machines"), self._count("calendars")
            for breakdown in station.breakdowns:
                self._add(
                    "calendars",
                    kind=t.FAILS_BY_USE if breakdown.clock == "busy" else t.FAILS_BY_TIME,
                    owner=owner,
                    first=_draw(breakdown.first or breakdown.between),
                    between=_draw(breakdown.between),
                    time=_draw(breakdown.repair),
                    scrap=breakdown.scrap,
                )
            for service in station.maintenance:
                kind = t.SERVICE_BY_WAFERS if service.clock == "wafers" else t.SERVICE_BY_TIME
                share = rank / station.machines if service.stagger else 1
                self._add_recurring(service, kind, owner, share, service.min_gap)
            self._add(
                "machines",
                station=index,
                serial=owner,
                first_calendar=first_calendar,
                end_calendar=self._count("calendars"),
            )

    def _add_recurring(self, each: Break, kind: int, owner: int, share: float, gap: float) -> None:
        self._add(
            "calendars",
            kind=kind,
            owner=owner,
            first=_constant(share * (each.every if each.first is None else each.first)),
            every=each.every,
            grace=each.grace,
            min_gap=gap,
            time=_draw(each.time),
            mean_time=each.time.average,
        )

    def _type_of(self, name: str | None, lots: Lots, lead_time: float | None) -> LotType:
        product = self.fab.products[lots.product]
        priority = product.priority if lots.priority is None else lots.priority
        lead_time = product.lead_time if lead_time is None else lead_time
        return LotType(name, lots.product, priority, self.fab.wafers(lots), lead_time)

    def _add_sources(self) -> None:
        if release := self.fab.release:
            for name, share in self.fab.mix().items():
                kind = self._add_type(self._type_of(name, Lots(product=name), None))
                if share > 0:
                    self._add("shares", share=share, type=kind)
            random, gap = release.arrivals == "poisson", release.lots / release.rate
            between = (0.0, gap, 0.0, t.EXPONENTIAL) if random else _constant(gap)
            self._add_source(0, release.lots, between=between, random=random, repeats=_UNLIMITED)
        for name, order in self.fab.orders.items():
            kind = self._add_type(self._type_of(name, order, order.lead_time))
            self._add_source(
                self._add("shares", share=1.0, type=kind),
                order.lots,
                between=_draw(order.every),
                first=order.first,
                repeats=_UNLIMITED if order.repeats is None else order.repeats,
            )

    def _add_source(self, first_share: int, lots: int, **fields: Any) -> None:
        shares = {"first_share": first_share, "end_share": self._count("shares")}
        self._add("sources", lots=lots, lots_left=lots, **shares, **fields)

    def _add_initial_lots(self, by_product: bool) -> None:
        def key(kind: LotType) -> Hashable:
            return kind.product if by_product else (kind.product, kind.priority, kind.wafers)

        known = {key(kind): index for index, kind in reversed(list(enumerate(self.lot_types)))}
        for lots in self.fab.initial:
            kind = self._type_of(None, lots, None)
            if key(kind) not in known:
                known[key(kind)] = self._add_type(kind)
            row = self._rows["types"][known[key(kind)]]
            due = row["lead_time"] if lots.due is None else lots.due
            self._add("initial", stage=row["first_stage"] + lots.step, count=lots.count, due=due)

    def _add_type(self, kind: LotType) -> int:
        product = self.fab.products[kind.product]
        self._check_size("stages", self._count("stages") + len(product.route))
        raw_time = max(self.fab.raw_process_time(kind.product, kind.wafers), 1e-9)
        lead_time = DEFAULT_FLOW_FACTOR * raw_time if kind.lead_time is None else kind.lead_time
        first = self._count("stages")
        self.lot_types.append(kind)
        index = self._add(
            "types",
            lead_time=lead_time,
            raw_time=raw_time,
            first_stage=first,
            end_stage=first + len(product.route),
            priority=kind.priority,
            wafers=kind.wafers,
            test=product.test,
        )
        ties = {step.tied_to for step in product.route if step.tied_to is not None}
        limits = {step.queue_limit.step for step in product.route if step.queue_limit}
        tie_marks: dict[int | None, int] = {step: mark for mark, step in enumerate(sorted(ties))}
        limit_marks = {step: len(ties) + mark for mark, step in enumerate(sorted(limits))}
        self._marks = max(self._marks, len(ties) + len(limits))
        means = [step.process_time(kind.wafers) for step in product.route]
        planned = [
            mean if step.planned_time is None else step.planned_time
            for step, mean in zip(product.route, means, strict=True)
        ]
        remaining = np.cumsum(planned[::-1])[::-1].tolist()
        for number, step in enumerate(product.route):
            interval = step.cascade_interval(kind.wafers)
            limit, rework = step.queue_limit, step.rework
            self._add(
                "stages",
                type=index,
                step=number,
                station=self._stations[step.station],
                segment=number * t.SEGMENTS // len(product.route),
                time=_draw(step.time, *step.time_factors(kind.wafers)),
                mean_time=means[number],
                interval=t.NONE if interval is None else interval,
                probability=step.probability,
                remaining_time=remaining[number],
                remaining_steps=len(product.route) - number,
                delay=means[number] * lead_time / raw_time,
                rework_probability=rework.probability if rework else 0.0,
                rework_stage=first + rework.step if rework else t.NONE,
                setup=self._setup_of(kind.product, number, step),
                setup_time=t.NONE if step.setup_time is None else step.setup_time,
                tie_written=tie_marks.get(number, t.NONE),
                tie_read=tie_marks.get(step.tied_to, t.NONE),
                tie_shift=int(step.other_machine_than is not None),
                limit=limit.time if limit else 0.0,
                limit_written=limit_marks[limit.step] if limit else t.NONE,
                limit_read=limit_marks.get(number, t.NONE),
                lane=self._add_lanes(step, kind.priority),
                **self._add_memberships(kind, number, step),
            )
        return index

    def _add_lanes(self, step: Step, priority: int) -> int:
        station = self._rows["stations"][self._stations[step.station]]
        tied = range(station["first_machine"], station["end_machine"])
        first = self._count("lanes")
        for machine in (t.NONE, *(tied if step.tied_to is not None else ())):
            self._add("lanes", stage=self._count("stages"), priority=priority, machine=machine)
        return first

    def _add_memberships(self, kind: LotType, number: int, step: Step) -> dict[str, int]:
        batch, first = self.fab.batch(step), self._count("memberships")
        if batch is None:
            return {}
        self._rows["stations"][self._stations[step.station]]["batches"] = True
        for group in batch_groups(kind.product, number, step):
            if group not in self._groups:
                self._groups[group] = self._add("groups", least=batch.min, most=batch.max)
            self._add("memberships", self._groups[group])
        size = kind.wafers if batch.unit == "wafers" else 1
        return {"size": size, "first_group": first, "end_group": self._count("memberships")}

    def _setup_of(self, product: str, number: int, step: Step) -> int:
        by_change = self.fab.stations[step.station].setup.by_change
        name = (product, number) if by_change else step.setup
        known = self._setups[step.station]
        return t.NONE if name is None else known.setdefault(name, len(known))

    def _add_setups(self, name: str, station: Station) -> None:
        setups = list(self._setups[name])
        self._check_size("setup_times", self._count("setup_times") + len(setups) ** 2)
        self._rows["stations"][self._stations[name]].update(
            setup_count=len(setups),
            first_setup=self._count("min_runs"),
            first_setup_time=self._count("setup_times"),
        )
        self._rows["min_runs"] += [station.setup.min_run.get(str(setup), 0) for setup in setups]
        self._rows["setup_times"] += _setup_times(station, setups)

    def _add_workers(self) -> None:
        for crew in self.fab.crew.values():
            first_duty = self._count("duties")
            for role, stations in (t.OPERATE, crew.operates), (t.MAINTAIN, crew.maintains):
                for station in stations:
                    self._add("duties", station=self._stations[station], role=role)
            for _ in range(crew.count):
                first_calendar = self._count("calendars")
                for each in crew.breaks:
                    self._add_recurring(each, t.REST, self._count("workers"), 1, 0)
                self._add(
                    "workers",
                    position=self.fab.stations[(*crew.operates, *crew.maintains)[0]].position,
                    pace=crew.walk,
                    first_duty=first_duty,
                    end_duty=self._count("duties"),
                    first_calendar=first_calendar,
                    end_calendar=self._count("calendars"),
                )
        if transport := self.fab.transport:
            for _ in range(transport.vehicles or 0):
                position = transport.start or 0.0
                self._add("workers", vehicle=True, pace=transport.per_cell, position=position)

    def _add_status(self) -> None:
        status: dict[str, Any] = {
            "due_spacing": self.fab.due_spacing,
            "wip_limit": self.fab.wip_limit or _UNLIMITED,
            "last_release": -1.0,
            "marks": self._marks,
            "learns_delays": any(
                station["controlled"] or station["rule"] == FLUCTUATION_SMOOTHING
                for station in self._rows["stations"]
            ),
        }
        if transport := self.fab.transport:
            status |= {
                "transport": _draw(transport.time),
                "per_cell": transport.per_cell,
                "has_vehicles": transport.vehicles is not None,
                "has_start": transport.start is not None,
                "has_finish": transport.finish is not None,
                "start_position": transport.start or 0.0,
                "finish_position": transport.finish or 0.0,
            }
        self._add("status", status)


def _setup_times(station: Station, setups: list[Any]) -> Iterator[float]:
    """Row by row, the time from no setup and then from each setup, to each setup."""
    times = station.setup
    listed = {(change.before, change.after): change.time for change in times.changes}
    both = max(times.product, times.step) if times.both is None else times.both
    by_change = {(True, False): times.product, (False, True): times.step, (True, True): both}
    for before in (None, *setups):
        for after in setups:
            if not times.by_change:
                yield listed.get((before, after), listed.get((None, after), 0.0))
            elif before is None:
                yield 0.0
            else:
                yield by_change.get((before[0] != after[0], before[1] != after[1]), 0.0)
