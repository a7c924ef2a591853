"""The rows of stations, machines, their calendars, people and vehicles."""

from collections import defaultdict

from fabgym.fab.engine import tables as t
from fabgym.fab.engine.layout.rows import Rows, constant, draw_of
from fabgym.fab.model import Fab
from fabgym.fab.parts import Break, Outage, Station


def add_station(rows: Rows, fab: Fab, name: str, station: Station, controlled: bool) -> None:
    crews = fab.crew.values()
    index = rows.add(
        "stations",
        load=station.load_time,
        unload=station.unload_time,
        position=station.position,
        first_machine=rows.count("machines"),
        end_machine=rows.count("machines") + station.machines,
        census=[station.machines, 0, 0, 0, 0],
        buffer=station.buffer or 0,
        fewest_lots=2**31 - 1,
        cascade=station.cascade,
        frees_early=station.cascade and not station.hold_during_handling,
        blank_clears_setup=station.setup.blank_clears,
        setup_delays_next=station.setup.delays_next,
        transport=station.transport and fab.transport is not None,
        avoids_setups=station.setup.avoid,
        least_setup_machine=station.setup.least_setup_machine,
        has_min_runs=bool(station.setup.min_run),
        controlled=controlled,
        operated=any(name in crew.operates for crew in crews),
        maintained=any(name in crew.maintains for crew in crews),
    )
    calendars = len(station.breakdowns) + len(station.maintenance)
    rows.check_size("calendars", station.machines * calendars)
    outages = _outages_by_machine(rows, fab, name)
    for rank in range(1, station.machines + 1):
        owner, first_calendar = rows.count("machines"), rows.count("calendars")
        for breakdown in station.breakdowns:
            rows.add(
                "calendars",
                kind=t.FAILS_BY_USE if breakdown.clock == "busy" else t.FAILS_BY_TIME,
                owner=owner,
                first=draw_of(breakdown.first or breakdown.between),
                between=draw_of(breakdown.between),
                time=draw_of(breakdown.repair),
                mean_time=breakdown.repair.average,
                scrap=breakdown.scrap,
            )
        for outage in outages.get(rank - 1, ()):
            rows.add(
                "calendars",
                kind=t.FAILS_ON_DATE,
                owner=owner,
                first=constant(outage.start),
                until=outage.end,
                mean_time=outage.end - outage.start,
            )
        for service in station.maintenance:
            kind = t.SERVICE_BY_WAFERS if service.clock == "wafers" else t.SERVICE_BY_TIME
            share = rank / station.machines if service.stagger else 1
            _add_recurring(rows, service, kind, owner, share, service.min_gap)
        rows.add(
            "machines",
            station=index,
            serial=owner,
            first_calendar=first_calendar,
            end_calendar=rows.count("calendars"),
        )


def _outages_by_machine(rows: Rows, fab: Fab, name: str) -> dict[int, list[Outage]]:
    """The dated outages of a station, by the number of the machine."""
    own = [outage for outage in fab.outages if outage.station == name]
    if not own:
        return {}
    station = fab.stations[name]
    named, count = station.machines_by_name(), 0
    outages = defaultdict(list)
    for outage in own:
        numbers = range(station.machines) if outage.machine is None else named[outage.machine]
        count += len(numbers)
        rows.check_size("calendars", count)
        for number in numbers:
            outages[number].append(outage)
    return outages


def keep_streams(rows: Rows) -> None:
    """Give every calendar the stream that it would have without the dated outages."""
    dated = 0
    for calendar in rows["calendars"]:
        calendar["stream_shift"] = -dated
        if calendar["kind"] == t.FAILS_ON_DATE:
            dated += 1


def _add_recurring(
    rows: Rows, each: Break, kind: int, owner: int, share: float, gap: float
) -> None:
    rows.add(
        "calendars",
        kind=kind,
        owner=owner,
        first=constant(share * (each.every if each.first is None else each.first)),
        every=each.every,
        grace=each.grace,
        min_gap=gap,
        time=draw_of(each.time),
        mean_time=each.time.average,
    )


def add_workers(rows: Rows, fab: Fab) -> None:
    numbers = {name: index for index, name in enumerate(fab.stations)}
    for crew in fab.crew.values():
        first_duty = rows.count("duties")
        for role, stations in (t.OPERATE, crew.operates), (t.MAINTAIN, crew.maintains):
            for station in stations:
                rows.add("duties", station=numbers[station], role=role)
        for _ in range(crew.count):
            first_calendar = rows.count("calendars")
            for each in crew.breaks:
                _add_recurring(rows, each, t.REST, rows.count("workers"), 1, 0)
            rows.add(
                "workers",
                position=fab.stations[(*crew.operates, *crew.maintains)[0]].position,
                pace=crew.walk,
                first_duty=first_duty,
                end_duty=rows.count("duties"),
                first_calendar=first_calendar,
                end_calendar=rows.count("calendars"),
            )
    if transport := fab.transport:
        for _ in range(transport.vehicles or 0):
            position = transport.start or 0.0
            rows.add("workers", vehicle=True, pace=transport.per_cell, position=position)
