"""Breakdowns and maintenance. Outages never overlap: repairs go first, and none is dropped.

A dated outage is a breakdown that needs no technician, and ends on its date however late it began.
"""

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.fab.engine.agenda import draw_kept, schedule, set_timer
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.jobs import end_job, spend_wear
from fabgym.fab.engine.machines import is_breakdown, refresh_machine, request
from fabgym.fab.engine.tables import (
    CALENDAR_DUE,
    CALENDAR_REVIEW,
    FAILS_BY_TIME,
    FAILS_BY_USE,
    FAILS_ON_DATE,
    JOBS_PER_MACHINE,
    LOADING,
    MAINTAIN,
    NONE,
    OUTAGE_OVER,
    PROCESSING,
    REST,
    SERVICE_BY_WAFERS,
    TIMERS_PER_MACHINE,
    UNLOADING,
)


@routine
def fall_due(fab: Handle, index: int) -> None:
    calendar, now = fab.calendars[index], fab.status.now
    calendar.pending += 1
    if is_breakdown(calendar):
        fab.machines[calendar.owner].repairs_due += 1
        return
    if calendar.kind == REST:
        fab.workers[calendar.owner].breaks_due += 1
    else:
        fab.machines[calendar.owner].services_due += 1
    calendar.next_due += calendar.every
    schedule(fab, calendar.next_due, CALENDAR_DUE, index, 0)
    if calendar.grace > 0:
        schedule(fab, now + calendar.grace, CALENDAR_REVIEW, index, 0)


@inline_routine
def is_overdue(fab: Handle, calendar: Record) -> bool:
    if calendar.grace == 0 or calendar.kind == SERVICE_BY_WAFERS:
        return True
    deadline = calendar.next_due - calendar.pending * calendar.every + calendar.grace
    return fab.status.now >= deadline - 1e-9 * calendar.every  # sums of times round


@inline_routine
def update_machine(fab: Handle, index: int) -> None:
    """Call after anything changed on a machine."""
    machine = fab.machines[index]
    if machine.outage == NONE and (machine.repairs_due or machine.services_due):
        _begin_outage_if_possible(fab, index)
    refresh_machine(fab, index)


@routine
def _begin_outage_if_possible(fab: Handle, index: int) -> None:
    status, machine = fab.status, fab.machines[index]
    empty = machine.jobs == 0 and machine.blocked == 0
    phase = fab.jobs[JOBS_PER_MACHINE * index].phase
    chosen = NONE
    for number in range(machine.first_calendar, machine.end_calendar):  # breakdowns come first
        calendar = fab.calendars[number]
        if calendar.pending == 0 or status.now < calendar.earliest:
            continue
        if calendar.kind == FAILS_ON_DATE and status.now >= calendar.until:
            calendar.pending = 0  # another outage has outlasted it
            machine.repairs_due -= 1
            continue
        if is_breakdown(calendar):
            possible = phase != LOADING and phase != UNLOADING  # an operator finishes first
        elif is_overdue(fab, calendar):
            machine.overdue, possible = True, empty
        else:
            possible = empty and _claim_technician(fab, machine.station)
        if possible:
            chosen = number
            break
    if chosen == NONE:
        return

    calendar = fab.calendars[chosen]
    calendar.pending -= 1
    machine.outage, machine.down_since, machine.overdue = chosen, status.now, False
    if is_breakdown(calendar):
        machine.repairs_due -= 1
    else:
        machine.services_due -= 1
    for slot in range(TIMERS_PER_MACHINE):
        timer = fab.timers[TIMERS_PER_MACHINE * index + slot]
        timer.version += 1  # which cancels its event
        if calendar.scrap:
            timer.running = False
    if calendar.scrap:
        machine.cooling = False
        for slot in range(JOBS_PER_MACHINE):
            if fab.jobs[JOBS_PER_MACHINE * index + slot].phase == PROCESSING:
                end_job(fab, index, slot, True)
    if calendar.kind == FAILS_ON_DATE:
        schedule(fab, calendar.until, OUTAGE_OVER, index, 0)
    elif fab.stations[machine.station].maintained:
        request(fab, machine, MAINTAIN)
    else:
        length = draw_kept(calendar, calendar.time, calendar.stream)
        schedule(fab, status.now + length, OUTAGE_OVER, index, 0)


@inline_routine
def _claim_technician(fab: Handle, station: int) -> bool:
    """Maintenance that can wait begins only if nobody has to be waited for."""
    if not fab.stations[station].maintained:
        return True
    for index in range(len(fab.workers)):
        worker = fab.workers[index]
        if worker.task == NONE and not worker.claimed:
            for number in range(worker.first_duty, worker.end_duty):
                if fab.duties[number].station == station and fab.duties[number].role == MAINTAIN:
                    worker.claimed = True
                    return True
    return False


@routine
def end_outage(fab: Handle, index: int) -> None:
    machine, now = fab.machines[index], fab.status.now
    number, machine.outage = machine.outage, NONE
    calendar = fab.calendars[number]
    calendar.renewed = True
    for slot in range(TIMERS_PER_MACHINE):
        timer = fab.timers[TIMERS_PER_MACHINE * index + slot]
        if timer.running:
            set_timer(
                fab, TIMERS_PER_MACHINE * index + slot, now + (timer.time - machine.down_since)
            )
    if calendar.kind == FAILS_BY_TIME:
        uptime = draw_kept(calendar, calendar.between, calendar.stream)
        schedule(fab, now + uptime, CALENDAR_DUE, number, 0)
    elif calendar.kind == FAILS_BY_USE:
        machine.wear_left = draw_kept(calendar, calendar.between, calendar.stream)
        if fab.jobs[JOBS_PER_MACHINE * index].phase == PROCESSING:
            spend_wear(fab, index)
    elif calendar.min_gap > 0:
        calendar.earliest = now + calendar.min_gap
        schedule(fab, calendar.earliest, CALENDAR_REVIEW, number, 0)
