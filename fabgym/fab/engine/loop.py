"""The kernels that start plants and run their events."""

from fabgym.core.arrays import IntArray, Record
from fabgym.core.compiler import inline_routine, kernel, prefetch, routine
from fabgym.fab.engine.agenda import VERSIONS, bring_forward, draw_kept, schedule, unpack
from fabgym.fab.engine.deadlock import is_deadlocked
from fabgym.fab.engine.handle import Handle, open_plain_plant, open_plant
from fabgym.fab.engine.imminent import first_event, remove_first
from fabgym.fab.engine.jobs import begin_processing, end_job, end_processing
from fabgym.fab.engine.lots import (
    arrive,
    change_late,
    change_wip,
    create_lot,
    integrate_wip,
    set_stage,
)
from fabgym.fab.engine.machines import book_time, refresh_machine
from fabgym.fab.engine.outages import end_outage, fall_due, update_machine
from fabgym.fab.engine.queues import enqueue, since_closing, unsettle
from fabgym.fab.engine.rules import sum_delays
from fabgym.fab.engine.seeding import seed_streams
from fabgym.fab.engine.settle import settle
from fabgym.fab.engine.sources import release_from_source, release_planned, release_targets
from fabgym.fab.engine.tables import (
    ARRIVAL,
    AWAY,
    CALENDAR_DUE,
    CALENDAR_REVIEW,
    CARRY,
    DECISION,
    FAILS_BY_USE,
    FINISHED,
    INTERRUPTED,
    JOBS_PER_MACHINE,
    LOADING,
    LOT_DUE,
    MAINTAIN,
    NEAR_LOTS,
    NEEDS_ROOM,
    NONE,
    OUTAGE_OVER,
    PLANNED_START,
    READY_TIMER,
    RELEASE,
    REST,
    SERVICE_BY_WAFERS,
    TASK_DONE,
    TIMER,
    TIMERS_PER_MACHINE,
    WEAR_TIMER,
)

# After so many events Python gets a turn, so that Ctrl-C works. A rule that is not built in is
# asked about every waiting lot, and so can make one event slow.
_EVENTS_PER_CALL = 2_000_000
_EVENTS_PER_CALL_WITH_KEYS = 5_000


@kernel
def start_plant(handles: IntArray, plant: int, seed: int) -> None:
    """Turn fresh tables into the state at time 0."""
    _start(open_plant(handles[plant]), seed)


@kernel
def start_plain_plant(handles: IntArray, plant: int, seed: int) -> None:
    _start(open_plain_plant(handles[plant]), seed)


@inline_routine
def _start(fab: Handle, seed: int) -> None:
    status = fab.status
    seed_streams(fab, seed)
    for index in range(len(fab.calendars)):
        calendar = fab.calendars[index]
        calendar.next_due = draw_kept(calendar, calendar.first, calendar.stream)
        if calendar.kind == FAILS_BY_USE:
            fab.machines[calendar.owner].wear_calendar = index
            fab.machines[calendar.owner].wear_left = calendar.next_due
        elif calendar.kind != SERVICE_BY_WAFERS:
            schedule(fab, calendar.next_due, CALENDAR_DUE, index, 0)
    for index in range(len(fab.sources)):
        source = fab.sources[index]
        if source.repeats > 0:
            wait = draw_kept(source, source.between, source.stream) if source.random else 0.0
            schedule(fab, source.first + wait, RELEASE, index, 0)
    for index in range(len(fab.types)):
        sum_delays(fab, fab.types[index])
    for index in range(len(fab.machines)):
        refresh_machine(fab, index)
    for index in range(len(fab.initial)):
        initial = fab.initial[index]
        for _ in range(initial.count):
            lot = create_lot(fab, fab.stages[initial.stage].type, initial.due, True)
            set_stage(fab, fab.lots[lot], initial.stage)
            enqueue(fab, lot)
            status.inside += 1


@kernel
def run_plants(first: int, last: int, handles: IntArray, duration: float) -> int:
    """Run each plant for `duration`, or on from where it paused.

    Returns how many need Python before they can go on. Their status is `halted`.
    """
    halted = 0
    for plant in range(first, last):
        _prefetch_next(handles, plant)
        halted += _advance(open_plant(handles[plant]), duration)
    return halted


@kernel
def run_plain_plants(first: int, last: int, handles: IntArray, duration: float) -> int:
    """`run_plants`, compiled for plain lines."""
    halted = 0
    for plant in range(first, last):
        _prefetch_next(handles, plant)
        halted += _advance(open_plain_plant(handles[plant]), duration)
    return halted


@inline_routine
def _prefetch_next(handles: IntArray, plant: int) -> None:
    """A large batch of small fabs outgrows the cache, and would wait for memory at each plant."""
    if plant + 2 < len(handles):
        prefetch(open_plant(handles[plant + 2]).status, 1)
    if plant + 1 < len(handles):
        fab = open_plant(handles[plant + 1])
        prefetch(fab.lots, NEAR_LOTS)
        prefetch(fab.events, 8)
        prefetch(fab.stations, 6)
        prefetch(fab.machines, 8)
        prefetch(fab.jobs, 16)
        prefetch(fab.lanes, 32)


@inline_routine
def _advance(fab: Handle, duration: float) -> bool:
    """Returns whether the plant has halted."""
    status = fab.status
    if status.outcome == FINISHED:
        status.until = status.now + duration
        for index in range(len(fab.stations) - 1, -1, -1):  # quotas may have been raised
            if fab.stations[index].queued:
                unsettle(fab, index)
    status.outcome = _run(fab)
    needs_python = status.outcome == NEEDS_ROOM or status.outcome == INTERRUPTED
    status.halted = needs_python or status.failed_station != NONE
    if status.halted:
        return True
    integrate_wip(fab)
    waiting = status.held > 0 or status.entrance.first != NONE
    if status.outcome == FINISHED and waiting and not status.deadlocked and is_deadlocked(fab):
        status.deadlocked = status.halted = True
    return status.halted


@kernel
def close_accounts(handles: IntArray, plant: int) -> None:
    """Book all time up to now."""
    fab = open_plant(handles[plant])
    for index in range(len(fab.machines)):
        book_time(fab, fab.machines[index])
    for index in range(len(fab.totals)):
        change_wip(fab, fab.totals[index], 0)
        change_late(fab, fab.totals[index], 0)
    if fab.status.keeps_statistics:
        for index in range(len(fab.stations)):
            station = fab.stations[index]
            station.queue_time += station.queued * since_closing(fab)
            station.tied_time += station.dedicated * since_closing(fab)
            station.machine_time += station.on_machines * since_closing(fab)
        fab.status.closed = fab.status.now


@inline_routine
def _run(fab: Handle) -> int:
    """The event loop. Returns why it stopped."""
    status = fab.status
    if status.outcome != DECISION and not release_targets(fab):
        return NEEDS_ROOM
    for _ in range(_EVENTS_PER_CALL_WITH_KEYS if len(fab.keys) else _EVENTS_PER_CALL):
        if _lacks_room(fab):
            return NEEDS_ROOM
        # The last instant stays open, so that the next run's releases and quotas belong to it.
        bring_forward(fab)
        instant_over = status.imminent == 0 or first_event(fab).time > status.now
        paused = status.forming_machine != NONE  # it may have left events of no duration
        if (instant_over or paused) and status.now < status.until and not settle(fab):
            return DECISION
        if status.imminent == 0:
            status.now = status.until
            return FINISHED
        event = first_event(fab)
        time = event.time
        kind, index, version = unpack(event.code)
        if time >= status.until and (time > status.until or kind == RELEASE):
            status.now = status.until
            return FINISHED
        remove_first(fab)
        status.now = time
        machine = _handle_event(fab, kind, index, version)
        if machine != NONE:
            update_machine(fab, machine)
    return INTERRUPTED


@inline_routine
def _lacks_room(fab: Handle) -> bool:
    status = fab.status
    events = status.imminent + status.postponed
    return (
        status.free_lots == 0
        or (status.event_margin > 0 and events + status.event_margin > len(fab.events))
        or (status.records and status.rows + status.row_margin > len(fab.rows))
    )


@inline_routine
def _handle_event(fab: Handle, kind: int, index: int, version: int) -> int:
    """Carry out one event. Returns the machine that it changed, or NONE."""
    if kind == TIMER:
        timer = fab.timers[index]
        machine, slot = index // TIMERS_PER_MACHINE, index % TIMERS_PER_MACHINE
        if fab.status.plain:  # nothing cancels its timers, and a machine has one
            slot = 0
        elif timer.version & VERSIONS != version:
            return NONE
        timer.running = False
        if slot < READY_TIMER:
            end_processing(fab, machine, slot)
        elif slot == READY_TIMER:
            fab.machines[machine].cooling = False
        elif slot == WEAR_TIMER:
            fall_due(fab, fab.machines[machine].wear_calendar)
        return machine
    if kind == RELEASE:
        release_from_source(fab, index)
        return NONE
    if fab.status.plain:  # this build leaves out all that follows
        raise AssertionError(
            "a plain line has an event that is neither a timer nor a release. "
            "Name the field that switches its feature on in fab/engine/plain.py."
        )
    if kind == ARRIVAL:
        arrive(fab, index)
        return NONE
    return _handle_rare_event(fab, kind, index, version)


@routine
def _handle_rare_event(fab: Handle, kind: int, index: int, version: int) -> int:
    if kind == LOT_DUE:
        if fab.lots[index].version & VERSIONS == version:
            integrate_wip(fab)
            fab.lots[index].late = True
            change_late(fab, fab.totals[fab.lots[index].type], 1)
        return NONE
    if kind == PLANNED_START:
        release_planned(fab, index)
        return NONE
    fab.status.crew_unsettled = len(fab.workers) > 0
    if kind == OUTAGE_OVER:
        end_outage(fab, index)
        return index
    if kind == TASK_DONE:
        return _finish_task(fab, fab.workers[index])
    if kind == CALENDAR_DUE:
        fall_due(fab, index)
    elif kind != CALENDAR_REVIEW:  # which only has the owner looked at again
        raise AssertionError("an event is of a kind that fab/engine/loop.py does not handle.")
    calendar = fab.calendars[index]
    return NONE if calendar.kind == REST else calendar.owner


@inline_routine
def _finish_task(fab: Handle, worker: Record) -> int:
    """Returns the machine that the worker served, or NONE."""
    task = worker.task
    worker.task = NONE
    if task == AWAY:
        return NONE
    if task == CARRY:
        arrive(fab, worker.target)
        return NONE
    machine = worker.target
    job = fab.jobs[JOBS_PER_MACHINE * machine]
    if task == MAINTAIN:
        end_outage(fab, machine)
    elif job.phase == LOADING:
        station = fab.stations[fab.machines[machine].station]
        begin_processing(fab, station, machine, 0, job.setup, job.process)
    else:
        end_job(fab, machine, 0, False)
    return machine
