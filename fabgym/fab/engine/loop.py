"""The kernels that start plants and run their events."""

import numpy as np

from fabgym.core.arrays import IntArray
from fabgym.core.jit import inline_routine, kernel, routine
from fabgym.core.prefetch import prefetch_address
from fabgym.core.streams import seed_stream
from fabgym.fab.engine.agenda import VERSIONS, bring_forward, draw, remove_first, schedule, unpack
from fabgym.fab.engine.deadlock import is_deadlocked
from fabgym.fab.engine.handle import Handle, open_plain_plant, open_plant
from fabgym.fab.engine.jobs import begin_processing, end_job, end_processing
from fabgym.fab.engine.lots import arrive, change_wip, create_lot, integrate_wip, set_stage
from fabgym.fab.engine.machines import book_time, refresh
from fabgym.fab.engine.outages import end_outage, fall_due, update
from fabgym.fab.engine.queues import enqueue, unsettle
from fabgym.fab.engine.rules import sum_delays
from fabgym.fab.engine.settle import settle
from fabgym.fab.engine.sources import release_from_source, release_targets
from fabgym.fab.engine.tables import (
    ARRIVAL,
    CALENDAR_DUE,
    CARRY,
    DECISION,
    FAILS_BY_USE,
    FINISHED,
    INTERRUPTED,
    LOADING,
    LOT_DUE,
    MAINTAIN,
    NEEDS_ROOM,
    NONE,
    OPERATE,
    OUTAGE_OVER,
    READY_TIMER,
    RELEASE,
    REST,
    SERVICE_BY_WAFERS,
    TABLES,
    TASK_DONE,
    TIMER,
    WEAR_TIMER,
)

_EVENTS_PER_CALL = 2_000_000  # then Python gets a turn, so that Ctrl-C works
_CALENDARS, _BATCHES, _ARRIVALS, _MIX = range(4)  # sources of chance
_ROW_BYTES = np.array([row.itemsize for row in TABLES.values()])
_HOT_BYTES = np.array([{"lots": 4096, "events": 128}.get(name, 1536) for name in TABLES])


@kernel
def start_plant(directory: IntArray, plant: int, seed: int) -> None:
    """Turn fresh tables into the state at time 0."""
    fab = open_plant(directory[plant])
    status = fab.status
    status.seed = seed
    for index in range(len(fab.calendars)):
        calendar = fab.calendars[index]
        seed_stream(calendar.stream, seed, _CALENDARS, index)
        calendar.next_due = draw(calendar.first, calendar.stream)
        if calendar.kind == FAILS_BY_USE:
            fab.machines[calendar.owner].wear_calendar = index
            fab.machines[calendar.owner].wear_left = calendar.next_due
        elif calendar.kind != SERVICE_BY_WAFERS:
            schedule(fab, calendar.next_due, CALENDAR_DUE, index, 0)
    for index in range(len(fab.groups)):
        seed_stream(fab.groups[index].stream, seed, _BATCHES, index)
    for index in range(len(fab.sources)):
        source = fab.sources[index]
        seed_stream(source.stream, seed, _ARRIVALS, index)
        seed_stream(source.mix_stream, seed, _MIX, index)
        if source.repeats > 0:
            wait = draw(source.between, source.stream) if source.random else 0.0
            schedule(fab, source.first + wait, RELEASE, index, 0)
    for index in range(len(fab.types)):
        sum_delays(fab, fab.types[index])
    for index in range(len(fab.machines)):
        refresh(fab, index)
    for index in range(len(fab.initial)):
        initial = fab.initial[index]
        for _ in range(initial.count):
            lot = create_lot(fab, fab.stages[initial.stage].type, initial.due, True)
            set_stage(fab, fab.lots[lot], initial.stage)
            enqueue(fab, lot)
            status.inside += 1


@kernel
def run_plants(directory: IntArray, first: int, last: int, duration: float) -> int:
    """Run each plant for `duration`, or on from where it paused.

    Returns the first plant that needs Python before it can go on, or `last`.
    """
    for plant in range(first, last):
        _prefetch_next(directory, plant, last)
        if not _advance(open_plant(directory[plant]), duration):
            return plant
    return last


@kernel
def run_plain_plants(directory: IntArray, first: int, last: int, duration: float) -> int:
    """`run_plants`, compiled for plain lines."""
    for plant in range(first, last):
        _prefetch_next(directory, plant, last)
        if not _advance(open_plain_plant(directory[plant]), duration):
            return plant
    return last


@inline_routine
def _prefetch_next(directory: IntArray, plant: int, last: int) -> None:
    """A large batch of small fabs outgrows the cache, and would wait for memory at each plant."""
    if plant + 1 < last:
        for entry in range(directory.shape[1]):
            start, rows = directory[plant + 1, entry, 0], directory[plant + 1, entry, 1]
            for offset in range(0, min(rows * _ROW_BYTES[entry], _HOT_BYTES[entry]), 64):
                prefetch_address(start + offset)


@inline_routine
def _advance(fab: Handle, duration: float) -> bool:
    """Returns False if the plant needs Python."""
    status = fab.status
    if status.outcome == FINISHED:
        status.until = status.now + duration
        for index in range(len(fab.stations) - 1, -1, -1):  # quotas may have been raised
            if fab.stations[index].queued:
                unsettle(fab, index)
    status.outcome = _run(fab)
    if status.outcome > DECISION:
        return False
    integrate_wip(fab)
    waiting = status.held > 0 or status.entrance.first != NONE
    if status.outcome == FINISHED and waiting and not status.deadlocked and is_deadlocked(fab):
        status.deadlocked = True
        return False
    return True


@kernel
def close_accounts(directory: IntArray, plant: int) -> None:
    """Book all time up to now."""
    fab = open_plant(directory[plant])
    for index in range(len(fab.machines)):
        book_time(fab, fab.machines[index])
    for index in range(len(fab.totals)):
        change_wip(fab, fab.totals[index], 0)


@inline_routine
def _run(fab: Handle) -> int:
    status, events = fab.status, fab.events
    if status.outcome != DECISION and not release_targets(fab):
        return NEEDS_ROOM
    for _ in range(_EVENTS_PER_CALL):
        if (
            status.free_lots == 0
            or status.events + status.event_margin > len(events)
            or status.rows + status.row_margin > len(fab.rows)
        ):
            return NEEDS_ROOM
        # The last instant stays open, so that the next run's releases and quotas belong to it.
        bring_forward(fab)
        instant_over = status.imminent == 0 or events[0].time > status.now
        paused = status.forming_machine != NONE  # it may have left events of no duration
        if (instant_over or paused) and status.now < status.until and not settle(fab):
            return DECISION
        time, (kind, index, version) = events[0].time, unpack(events[0].code)
        if (
            status.imminent == 0
            or time > status.until
            or (time == status.until and kind == RELEASE)
        ):
            status.now = status.until
            return FINISHED
        remove_first(fab)
        status.now = time
        machine = _happen(fab, kind, index, version)
        if machine != NONE:
            update(fab, machine)
    return INTERRUPTED


@inline_routine
def _happen(fab: Handle, kind: int, index: int, version: int) -> int:
    """Carry out one event. Returns the machine that it changed, or NONE."""
    if kind == TIMER:
        timer = fab.timers[index]
        if timer.version & VERSIONS != version:
            return NONE
        timer.running = False
        machine, slot = index >> 2, index & 3
        if slot == READY_TIMER:
            fab.machines[machine].cooling = False
        elif slot == WEAR_TIMER:
            fall_due(fab, fab.machines[machine].wear_calendar)
        else:
            end_processing(fab, machine, slot)
        return machine
    if kind == ARRIVAL:
        arrive(fab, index)
        return NONE
    if kind == RELEASE:
        release_from_source(fab, index)
        return NONE
    return _happen_rarely(fab, kind, index, version)


@routine
def _happen_rarely(fab: Handle, kind: int, index: int, version: int) -> int:
    if kind == LOT_DUE:
        if fab.lots[index].version & VERSIONS == version:
            integrate_wip(fab)
            fab.lots[index].late = True
            fab.status.late += 1
        return NONE
    fab.status.crew_unsettled = len(fab.workers) > 0
    if kind == OUTAGE_OVER:
        end_outage(fab, index)
        return index
    if kind == TASK_DONE:
        worker = fab.workers[index]
        task, worker.task = worker.task, NONE
        if task == CARRY:
            arrive(fab, worker.target)
        elif task == MAINTAIN:
            end_outage(fab, worker.target)
        elif task == OPERATE and fab.jobs[2 * worker.target].phase == LOADING:
            begin_processing(fab, worker.target, 0)
        elif task == OPERATE:
            end_job(fab, worker.target, 0, False)
        return worker.target if task <= MAINTAIN else NONE
    if kind == CALENDAR_DUE:
        fall_due(fab, index)
    calendar = fab.calendars[index]
    return NONE if calendar.kind == REST else calendar.owner
