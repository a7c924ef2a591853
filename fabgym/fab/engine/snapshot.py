"""The start from a snapshot: lots that wait, are on hold, are running, or are still to come.

This is a kernel of its own, so that a fab without a snapshot does not have to compile it.
"""

from fabgym.core.arrays import IntArray, Record
from fabgym.core.compiler import inline_routine, kernel
from fabgym.core.streams import uniform
from fabgym.fab.engine import tables as t
from fabgym.fab.engine.agenda import schedule, set_timer
from fabgym.fab.engine.forking import draw_beyond
from fabgym.fab.engine.handle import Handle, open_plant
from fabgym.fab.engine.jobs import leader, spend_wear
from fabgym.fab.engine.lots import create_lot, send, set_stage
from fabgym.fab.engine.machines import refresh_machine
from fabgym.fab.engine.queues import enqueue


@kernel
def place_snapshot(handles: IntArray, plant: int) -> None:
    """Put the lots of the table `snapshot` into a plant that has just been started."""
    fab = open_plant(handles[plant])
    job_lots = t.NONE  # the first of those found so far; the others follow by their `next`
    for row in range(len(fab.snapshot)):
        known = fab.snapshot[row]
        if known.released > 0:
            schedule(fab, known.released, t.PLANNED_START, row, 0)
            continue
        index = _create(fab, known, row)
        lot = fab.lots[index]
        if known.machine != t.NONE:
            _put_on_machine(fab, known, index)
            lot.next, job_lots = job_lots, index
            if known.ends_job:
                _resume_job(fab, known.machine, job_lots, known.since)
                job_lots = t.NONE
        elif known.hold_until > 0:
            lot.moves, lot.delay = False, known.hold_until
            send(fab, index)
        else:
            enqueue(fab, index)
            lot.since = known.since  # the rows are in this order, so the queue stays sorted


@inline_routine
def _create(fab: Handle, known: Record, row: int) -> int:
    index = create_lot(fab, fab.stages[known.stage].type, known.due, True)
    lot = fab.lots[index]
    lot.snapshot_row, lot.released = row, known.released
    set_stage(fab, lot, known.stage)
    fab.status.inside += 1
    if fab.status.marks:
        _draw_dedications(fab, index)
    if known.limit_mark != t.NONE:
        fab.marks[index * fab.status.marks + known.limit_mark] = known.deadline
    return index


@inline_routine
def _draw_dedications(fab: Handle, index: int) -> None:
    """No snapshot says which machines a lot has used. Letting it take any would flatter the fab."""
    lot = fab.lots[index]
    for number in range(fab.types[lot.type].first_stage, lot.stage):
        stage = fab.stages[number]
        if stage.dedication_written != t.NONE and uniform(lot.route_stream) < stage.probability:
            station = fab.stations[stage.station]
            rank = int(uniform(lot.route_stream) * (station.end_machine - station.first_machine))
            mark = index * fab.status.marks + stage.dedication_written
            fab.marks[mark] = min(station.first_machine + rank, station.end_machine - 1)


@inline_routine
def _put_on_machine(fab: Handle, known: Record, index: int) -> None:
    stage = fab.stages[known.stage]
    fab.lots[index].since = known.since
    if fab.status.keeps_statistics:
        fab.stations[stage.station].on_machines += 1
    if stage.dedication_written != t.NONE:
        fab.marks[index * fab.status.marks + stage.dedication_written] = known.machine


@inline_routine
def _resume_job(fab: Handle, index: int, first: int, start: float) -> None:
    """The job's setup is taken to be over. Its time is drawn, given that it has not yet ended."""
    machine, lead = fab.machines[index], leader(fab, first)
    station, stage = fab.stations[machine.station], fab.stages[lead.stage]
    slot = machine.jobs
    job = fab.jobs[t.JOBS_PER_MACHINE * index + slot]
    job.phase, job.first_lot, job.start, job.serial = t.PROCESSING, first, start, fab.status.jobs
    fab.status.jobs += 1
    machine.jobs += 1
    machine.setup = stage.setup

    # The handling that is over when the timer goes off: see `jobs.begin_processing`.
    if station.operated:
        handling = station.load
    elif station.frees_early:
        handling = 0.0
    else:
        handling = station.load + station.unload
    job.process = draw_beyond(stage.time, lead.time_stream, -start - handling)
    set_timer(fab, t.TIMERS_PER_MACHINE * index + slot, max(start + handling + job.process, 0.0))
    if machine.wear_calendar != t.NONE:
        machine.wear_rate = 1.0
        spend_wear(fab, index)
    if station.cascade:
        ready = t.TIMERS_PER_MACHINE * index + t.READY_TIMER
        fab.timers[ready].version += 1  # an earlier job's interval is over
        interval = stage.interval if stage.interval >= 0 else job.process
        machine.cooling = True
        set_timer(fab, ready, max(start + interval, 0.0))
    refresh_machine(fab, index)
