"""Operators, technicians and vehicles. None of their tasks is interrupted."""

import math

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine, separate_routine
from fabgym.fab.engine.agenda import draw_kept, schedule
from fabgym.fab.engine.chains import remove
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.lots import destination, ride_time
from fabgym.fab.engine.outages import is_overdue, update_machine
from fabgym.fab.engine.tables import (
    AWAY,
    CARRY,
    JOBS_PER_MACHINE,
    LOADING,
    MAINTAIN,
    NONE,
    OPERATE,
    PROCESSING,
    TASK_DONE,
    TIMERS_PER_MACHINE,
)

BREAK_COVER = 0.8  # a break is taken early if the first station can spare this share of it


@separate_routine
def assign_tasks(fab: Handle) -> None:
    """Give each free worker, in the order of the fab file, the first thing there is to do."""
    for index in range(len(fab.workers)):
        worker = fab.workers[index]
        if worker.task != NONE:
            continue
        if worker.vehicle:
            time = _fetch_lot(fab, worker)
        else:
            time = _take_break(fab, worker) if worker.breaks_due and not worker.claimed else 0.0
            if worker.task == NONE:
                time = _serve_machine(fab, worker)
        worker.claimed = False
        if worker.task != NONE:
            schedule(fab, fab.status.now + time, TASK_DONE, index, 0)


@inline_routine
def _travel(worker: Record, position: float) -> float:
    time = worker.pace * abs(position - worker.position)
    worker.position = position
    return time


@inline_routine
def _fetch_lot(fab: Handle, worker: Record) -> float:
    index = fab.status.pickups.first
    if index == NONE:
        return 0.0
    remove(fab.status.pickups, fab.lots, index)
    lot = fab.lots[index]
    worker.task, worker.target = CARRY, index
    time = max(_travel(worker, lot.position), lot.delay) + ride_time(fab, lot)
    worker.position = destination(fab, lot)
    return time


@inline_routine
def _take_break(fab: Handle, worker: Record) -> float:
    for index in range(worker.first_calendar, worker.end_calendar):
        calendar = fab.calendars[index]
        if calendar.pending and (
            is_overdue(fab, calendar)
            or _spare_time(fab, worker) >= BREAK_COVER * calendar.mean_time
        ):
            calendar.pending -= 1
            worker.breaks_due -= 1
            worker.task, worker.target = AWAY, index
            return draw_kept(calendar, calendar.time, calendar.stream)
    return 0.0


@routine
def _spare_time(fab: Handle, worker: Record) -> float:
    """How long the worker's first station is known to do without them."""
    duty = fab.duties[worker.first_duty]
    station = fab.stations[duty.station]
    if station.requests[duty.role]:
        return 0.0
    spare = math.inf
    for index in range(station.first_machine, station.end_machine):
        running = (
            fab.jobs[JOBS_PER_MACHINE * index].phase == PROCESSING
            and fab.machines[index].outage == NONE
        )
        if duty.role == OPERATE and running:
            spare = min(spare, fab.timers[TIMERS_PER_MACHINE * index].time - fab.status.now)
    return spare


@inline_routine
def _serve_machine(fab: Handle, worker: Record) -> float:
    for early in (False, True):  # maintenance that could wait comes after all requests
        for number in range(worker.first_duty, worker.end_duty):
            duty = fab.duties[number]
            station = fab.stations[duty.station]
            if early and duty.role == MAINTAIN:
                for index in range(station.first_machine, station.end_machine):
                    if fab.machines[index].services_due and not station.requests[MAINTAIN]:
                        update_machine(fab, index)
            if station.requests[duty.role]:
                return _answer_request(fab, worker, station, duty.role)
    return 0.0


@inline_routine
def _answer_request(fab: Handle, worker: Record, station: Record, role: int) -> float:
    """Take on the station's oldest request."""
    machines = fab.machines
    oldest = NONE
    for index in range(station.first_machine, station.end_machine):
        if machines[index].request == role and (
            oldest == NONE or machines[index].requested < machines[oldest].requested
        ):
            oldest = index
    machines[oldest].request = NONE
    station.requests[role] -= 1
    worker.task, worker.target = role, oldest
    walk = _travel(worker, station.position)
    if role == MAINTAIN:
        calendar = fab.calendars[machines[oldest].outage]
        return walk + draw_kept(calendar, calendar.time, calendar.stream)
    job = fab.jobs[JOBS_PER_MACHINE * oldest]
    return walk + (job.setup + station.load if job.phase == LOADING else station.unload)
