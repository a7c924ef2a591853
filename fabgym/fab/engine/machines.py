"""A machine's state: its time account, its requests for people, and whether it is free."""

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.fab.engine.chains import insert, remove
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.queues import unsettle
from fabgym.fab.engine.tables import (
    BLOCKED,
    BUSY,
    FAILS_BY_USE,
    IDLE,
    MAINTENANCE,
    NONE,
    REPAIR,
)

_EMPTY, _HALF_FULL = 0, 1


@inline_routine
def book_time(fab: Handle, machine: Record) -> None:
    now = fab.status.now
    fab.stations[machine.station].account[machine.activity] += now - machine.activity_since
    machine.activity_since = now


@inline_routine
def is_breakdown(calendar: Record) -> bool:
    return calendar.kind <= FAILS_BY_USE  # or the two kinds that come before it


@inline_routine
def _activity(fab: Handle, machine: Record) -> int:
    if machine.outage != NONE:
        return REPAIR if is_breakdown(fab.calendars[machine.outage]) else MAINTENANCE
    if machine.jobs:
        return BUSY
    return BLOCKED if machine.blocked else IDLE


@inline_routine
def _free_list(station: Record, which: int) -> Record:
    return station.half_full if station.cascade and which == _HALF_FULL else station.empty


@routine
def refresh_machine(fab: Handle, index: int) -> None:
    """Bring the time account and the lists of free machines in line with the machine's state."""
    machines = fab.machines
    machine = machines[index]
    station = fab.stations[machine.station]
    if fab.status.keeps_statistics:
        book_time(fab, machine)
        station.census[machine.activity] -= 1
        machine.activity = _activity(fab, machine)
        station.census[machine.activity] += 1
    free_list = NONE
    if machine.outage == NONE and not (machine.blocked or machine.cooling or machine.overdue):
        if machine.jobs == 0:
            free_list = _EMPTY
        elif machine.jobs == 1 and station.cascade:
            free_list = _HALF_FULL
    if free_list == machine.free_list:
        return
    if machine.free_list != NONE:
        remove(_free_list(station, machine.free_list), machines, index)
    machine.free_list = free_list
    if free_list != NONE:
        machine.since = fab.status.now
        insert(_free_list(station, free_list), machines, index)
        if station.queued >= station.fewest_lots:
            unsettle(fab, machine.station)


@inline_routine
def request(fab: Handle, machine: Record, role: int) -> None:
    machine.request, machine.requested = role, fab.status.now
    fab.stations[machine.station].requests[role] += 1
    fab.status.crew_unsettled = True
