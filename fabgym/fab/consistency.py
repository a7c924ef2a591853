"""Checks across the tables of a fab file. The compiled engine relies on every one of them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, NoReturn

import numpy as np

from fabgym.core.errors import InputError, unknown
from fabgym.fab.parts import MAX_LISTED_LOTS, Batch, Break, Lots, QueueLimit, Station, Step

MAX_MACHINES = 200_000
MAX_PEOPLE = 2_000
MAX_INITIAL_LOTS = 2_000_000
MAX_STEPS_PER_LOT = 1_000_000


class RunningJob(NamedTuple):
    station: str
    machine: int  # its number in the station
    lots: list[int]  # for each lot, its entry in the fab's `initial`


def batch_groups(product: str, index: int, step: Step) -> list[tuple[Any, ...]]:
    """The groups that a step's lots may batch in. By default a step is a group of its own."""
    names = dict.fromkeys(step.batch_group)
    return [(step.station, name) for name in names] or [(step.station, product, index)]


def check_fab(fab: Any) -> None:
    _check_total(
        "stations", "machines", sum(s.machines for s in fab.stations.values()), MAX_MACHINES
    )
    _check_total("crew", "people", sum(crew.count for crew in fab.crew.values()), MAX_PEOPLE)
    _check_total("initial", "lots", sum(lots.count for lots in fab.initial), MAX_INITIAL_LOTS)
    listed = sum(len(lots.release) for lots in fab.lot_lists.values())
    _check_total("lot_lists", "lots", listed, MAX_LISTED_LOTS)
    for place, name, index, step in _steps(fab):
        _check_name(f"{place}.station", "station", step.station, fab.stations)
        _check_step(fab, place, name, index, step)
    for place, name, index, step in _steps(fab):
        if step.queue_limit and step.queue_limit.missed != "count":
            _check_enforced_limit(fab, f"{place}.queue_limit", name, index, step.queue_limit)
    for name in fab.products:
        with np.errstate(all="ignore"):
            steps = fab.visits(name).sum()
        if not 0 < steps <= MAX_STEPS_PER_LOT:
            _fail(
                f"products.{name}.route",
                f"a lot must do between 0 and {MAX_STEPS_PER_LOT} steps on average, not "
                f"{steps:.3g}. Check the probabilities of its steps and its rework.",
            )
    for name, station in fab.stations.items():
        _check_station(f"stations.{name}", station)
    _check_setup_names(fab)
    _check_releases(fab)
    _check_initial_lots(fab)
    _check_outages(fab)
    _check_crew(fab)
    _check_batches(fab)


def check_absences(fab: Any) -> None:
    """Refuse to run a fab whose machines or people are away for good from their first absence."""
    used = {step.station for _, _, _, step in _steps(fab)}
    absences: dict[str, Sequence[Break]] = {
        f"stations.{name}.maintenance": [m for m in station.maintenance if m.clock == "calendar"]
        for name, station in fab.stations.items()
        if name in used
    }
    absences |= {f"crew.{name}.breaks": crew.breaks for name, crew in fab.crew.items()}
    for place, listed in absences.items():
        # One that begins late is a way to take a machine out of service.
        share = sum(each.downtime for each in listed if (each.first or 0) <= each.every)
        if share >= 1:
            _fail(
                place,
                f"this takes {share:.0%} of the time, which leaves none for work. Make `time` "
                f"shorter than `every`; both are in {fab.time_unit}s.",
            )


def _fail(place: str, message: object) -> NoReturn:
    raise InputError(f"{place}: {message}")


def _check_name(place: str, kind: str, name: str, known: Mapping[str, Any]) -> None:
    if name not in known:
        _fail(place, unknown(kind, name, known))


def _check_total(place: str, kind: str, total: int, limit: int) -> None:
    if total > limit:
        _fail(place, f"{total} {kind} in all, and the limit is {limit}.")


def _steps(fab: Any) -> Iterator[tuple[str, str, int, Step]]:
    for name, product in fab.products.items():
        for index, step in enumerate(product.route):
            yield f"products.{name}.route[{index}]", name, index, step


def _check_step(fab: Any, place: str, name: str, index: int, step: Step) -> None:
    product, station = fab.products[name], fab.stations[step.station]
    if step.rework and step.rework.step > index:
        _fail(f"{place}.rework.step", f"must be this step or an earlier one (0 to {index}).")
    if step.queue_limit and not index < step.queue_limit.step < len(product.route):
        _fail(f"{place}.queue_limit.step", "must be a later step of this route, counted from 0.")
    if step.same_machine_as is not None and step.other_machine_than is not None:
        _fail(place, "give same_machine_as or other_machine_than, not both.")
    if step.tied_to is not None and (
        step.tied_to >= index or product.route[step.tied_to].station != step.station
    ):
        _fail(place, f"step {step.tied_to} must be an earlier step at {step.station!r}.")
    if step.other_machine_than is not None and station.machines < 2:
        _fail(f"{place}.other_machine_than", f"{step.station!r} has only one machine.")
    if step.interval is not None and step.wafer_interval is not None:
        _fail(place, "give interval or wafer_interval, not both.")
    if step.cascade_interval(1) is not None and not station.cascade:
        _fail(place, f"an interval needs cascade = true on station {step.station!r}.")
    if step.batch_group and not fab.batch(step):
        _fail(f"{place}.batch_group", "needs a batch size on the step or its station.")
    if len(step.batch_group) > 1 and not product.test:
        _fail(f"{place}.batch_group", "only a test product may name several groups.")
    if step.setup_time is not None and step.setup is None:
        _fail(f"{place}.setup_time", "needs the name of the step's setup.")
    if step.setup_always and step.setup is None:
        _fail(f"{place}.setup_always", "needs the name of the step's setup.")
    if step.setup is not None and station.setup.by_change:
        _fail(f"{place}.setup", f"{step.station!r} sets up by product and step. Use one way.")


def _check_enforced_limit(fab: Any, place: str, name: str, index: int, limit: QueueLimit) -> None:
    route = fab.products[name].route
    for other, step in enumerate(route[: limit.step]):
        if other != index and step.queue_limit and step.queue_limit.step == limit.step:
            _fail(
                place,
                f"the limit of step {other} also ends at step {limit.step}, and a lot has one "
                f'deadline for a step. Remove one of them, or missed = "{limit.missed}".',
            )
    shortest = 0.0
    if limit.counts_handling:
        shortest += fab.stations[route[index].station].unload_time
        shortest += fab.stations[route[limit.step].station].load_time
    for step in route[index + 1 : limit.step]:
        if step.probability == 1:
            station = fab.stations[step.station]
            shortest += station.load_time + step.time.shortest + station.unload_time
    if limit.time < shortest:
        _fail(
            f"{place}.time",
            f"no lot can keep this limit, since the way to step {limit.step} takes at least "
            f'{shortest:g} {fab.time_unit}s. Lengthen it, or remove missed = "{limit.missed}".',
        )


def _check_station(place: str, station: Station) -> None:
    by_use = sum(breakdown.clock == "busy" for breakdown in station.breakdowns)
    if by_use > (0 if station.cascade else 1):
        _fail(
            f"{place}.breakdowns",
            "a station takes one breakdown on the busy clock, and a cascading station none.",
        )


def _check_setup_names(fab: Any) -> None:
    used: dict[str, dict[str, None]] = defaultdict(dict)
    for _, _, _, step in _steps(fab):
        if step.setup is not None:
            used[step.station][step.setup] = None
    for name, station in fab.stations.items():
        ends = [end for change in station.setup.changes for end in (change.before, change.after)]
        for setup in [*ends, *station.setup.min_run]:
            if setup is not None:
                _check_name(
                    f"stations.{name}.setup", "setup (no step here has it)", setup, used[name]
                )


def _check_releases(fab: Any) -> None:
    if fab.release:
        for name in fab.release.mix:
            _check_name("release.mix", "product", name, fab.products)
        if fab.release.mix and sum(fab.release.mix.values()) < 1e-12:
            _fail("release.mix", "give some product a weight above 0.")
    if fab.release_rule and (bottleneck := fab.release_rule.station) is not None:
        visited = {step.station: None for _, _, _, step in _steps(fab)}
        _check_name("release_rule.station", "station on any route:", bottleneck, visited)
    for name, order in fab.orders.items():
        _check_name(f"orders.{name}.product", "product", order.product, fab.products)
        if name in fab.mix():
            _fail(f"orders.{name}", "the release has a lot type of this name. Rename the order.")
    for name, listed in fab.lot_lists.items():
        _check_name(f"lot_lists.{name}.product", "product", listed.product, fab.products)
        if name in fab.mix() or name in fab.orders:
            _fail(f"lot_lists.{name}", "the release or an order has this name. Rename the list.")


def _check_initial_lots(fab: Any) -> None:
    names = set()
    for index, lots in enumerate(fab.initial):
        _check_name(f"initial[{index}].product", "product", lots.product, fab.products)
        if lots.step >= len(fab.products[lots.product].route):
            _fail(f"initial[{index}].step", "lies past the end of the route. Steps count from 0.")
        if lots.name is not None and lots.name in names:
            _fail(f"initial[{index}].name", f"another lot is named {lots.name!r}. Keep one.")
        names.add(lots.name)
        product = fab.products[lots.product]
        if lots.deadline is not None and product.running_limit(lots.step) is None:
            _fail(f"initial[{index}].deadline", "no queue-time limit holds at this step.")
    running_jobs(fab)
    waiting: dict[str, int] = defaultdict(int)
    for lots in fab.initial:
        if not lots.is_running and not lots.is_planned:
            waiting[fab.products[lots.product].route[lots.step].station] += lots.count
    for name, count in waiting.items():
        if count > (fab.stations[name].buffer or count):
            _fail("initial", f"{count} lots do not fit the buffer of {name!r}.")


def running_jobs(fab: Any) -> list[RunningJob]:
    """The jobs that are under way at time 0, the oldest first, each with a place on a machine."""
    running = [index for index, lots in enumerate(fab.initial) if lots.is_running]
    machines = cache(lambda station: fab.stations[station].machines_by_name())
    jobs: list[RunningJob] = []
    batches: dict[tuple[str, str, float], RunningJob] = {}
    taken: dict[tuple[str, str], int] = defaultdict(int)
    for index in sorted(running, key=lambda index: fab.initial[index].start):
        lots, place = fab.initial[index], f"initial[{index}].machine"
        step = fab.products[lots.product].route[lots.step]
        _check_name(place, f"machine of {step.station!r}:", lots.machine, machines(step.station))
        numbers = machines(step.station)[lots.machine]
        places = len(numbers) * fab.stations[step.station].jobs_per_machine
        for _ in range(lots.count):
            job = batches.get((step.station, lots.machine, lots.start)) if fab.batch(step) else None
            if job is None:
                earlier = taken[step.station, lots.machine]
                if earlier == places:
                    _fail(place, f"{lots.machine!r} has no place for another job. Let it wait.")
                taken[step.station, lots.machine] += 1
                job = RunningJob(step.station, numbers[earlier % len(numbers)], [])
                jobs.append(job)
                if fab.batch(step):
                    batches[step.station, lots.machine, lots.start] = job
            job.lots.append(index)
    return jobs


def _check_outages(fab: Any) -> None:
    machines = cache(lambda station: fab.stations[station].machines_by_name())
    for index, outage in enumerate(fab.outages):
        _check_name(f"outages[{index}].station", "station", outage.station, fab.stations)
        if outage.machine is not None:
            kind = f"machine of {outage.station!r}:"
            _check_name(f"outages[{index}].machine", kind, outage.machine, machines(outage.station))


def _check_crew(fab: Any) -> None:
    for name, crew in fab.crew.items():
        if not crew.operates and not crew.maintains:
            _fail(f"crew.{name}", "list the stations under operates or maintains.")
        for station in (*crew.operates, *crew.maintains):
            _check_name(f"crew.{name}", "station", station, fab.stations)
        for station in crew.operates:
            if fab.stations[station].cascade:
                _fail(f"crew.{name}.operates", f"{station!r} cascades, and so loads itself.")


def _check_batches(fab: Any) -> None:
    wafers = {name: {product.wafers} for name, product in fab.products.items()}
    others: list[Lots] = [*fab.orders.values(), *fab.initial]
    for lots in others:
        wafers[lots.product].add(fab.wafers(lots))
    for listed in fab.lot_lists.values():
        wafers[listed.product].update(listed.wafers)
    groups: dict[tuple[Any, ...], tuple[str, Batch, set[int]]] = {}
    for place, name, index, step in _steps(fab):
        if batch := fab.batch(step):
            for group in batch_groups(name, index, step):
                first_place, first_batch, sizes = groups.setdefault(group, (place, batch, set()))
                if batch != first_batch:
                    _fail(place, f"shares a batch group with {first_place}, but not its size.")
                sizes |= wafers[name] if batch.unit == "wafers" else {1}
    for (station, *_), (place, batch, sizes) in groups.items():
        largest = max(sizes)
        # Filling in rank order must always land between the limits.
        if len(sizes) == 1:
            fillable = batch.max // largest * largest >= batch.min
        else:
            fillable = batch.max - batch.min + 1 >= largest
        if not fillable:
            _fail(
                place,
                f"lots of {sorted(sizes)} wafers cannot always fill a batch of {batch.min} to "
                f"{batch.max}. Move the limits apart.",
            )
        buffer = fab.stations[station].buffer
        if buffer and buffer * largest < batch.min:
            _fail(f"stations.{station}.buffer", f"cannot hold the smallest batch of {place}.")
