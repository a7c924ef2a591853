"""A job on a machine: setup, load, process, unload, and where its lots go next."""

import math

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.core.streams import uniform
from fabgym.fab.engine.agenda import draw, set_timer
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.limits import check_limit
from fabgym.fab.engine.lots import move_on, must_wait, scrap, send, set_stage
from fabgym.fab.engine.machines import request
from fabgym.fab.engine.queues import since_closing
from fabgym.fab.engine.rules import DELAY_WEIGHT
from fabgym.fab.engine.setups import set_up
from fabgym.fab.engine.tables import (
    GO_ON,
    JOBS_PER_MACHINE,
    LOADING,
    NO_JOB,
    NONE,
    OPERATE,
    PROCESSING,
    READY_TIMER,
    SCRAP,
    SERVICE_BY_WAFERS,
    TIMERS_PER_MACHINE,
    UNLOADING,
    WEAR_TIMER,
)


@inline_routine
def leader(fab: Handle, first: int) -> Record:
    """The job's lot with the longest mean time, which sets time and setup."""
    best = fab.lots[first]
    index = best.next
    while index != NONE:
        lot = fab.lots[index]
        if fab.stages[lot.stage].mean_time > fab.stages[best.stage].mean_time:
            best = lot
        index = lot.next
    return best


@inline_routine
def start_job(fab: Handle, station: Record, index: int, first: int, lead: Record) -> None:
    """Put the lots that are linked from `first` on this machine."""
    status, machine, stage = fab.status, fab.machines[index], fab.stages[lead.stage]
    slot = 1 if station.cascade and fab.jobs[JOBS_PER_MACHINE * index].phase != NO_JOB else 0
    job = fab.jobs[JOBS_PER_MACHINE * index + slot]
    job.first_lot, job.start, job.serial = first, status.now, status.jobs
    status.jobs += 1

    setup = set_up(fab, station, machine, stage, job)
    process, fill = lead.process, 1.0
    if stage.first_group != stage.end_group:
        # The k-th batch of a group takes the same draw, whichever lots it holds.
        group = fab.groups[fab.memberships[stage.first_group]]
        process = draw(stage.time, group.stream)
        fill = min(status.forming_load / (group.most - group.most % stage.size), 1.0)
    job.setup, job.process = setup, process
    if status.keeps_statistics:
        station.jobs_started += 1
        station.setup_time += setup
        station.fill += fill
    if status.keeps_statistics or status.has_calendars or status.marks or station.has_min_runs:
        member = first
        while member != NONE:
            _start_lot(fab, station, member, index, setup)
            member = fab.lots[member].next
    if status.has_calendars and machine.wafers >= machine.wafers_due:
        _count_wafer_services(fab, machine)

    if station.operated and setup + station.load > 0:
        job.phase = LOADING
        request(fab, machine, OPERATE)
    else:
        begin_processing(fab, station, index, slot, setup, process)
    # Set last, and to a constant where it can be, so that `refresh_machine` compiles to one case.
    machine.jobs = machine.jobs + 1 if station.cascade else 1
    if station.cascade:
        machine.cooling = True
        interval = stage.interval if stage.interval >= 0 else process
        delay = setup if station.setup_delays_next else 0.0
        set_timer(fab, TIMERS_PER_MACHINE * index + READY_TIMER, status.now + delay + interval)


@inline_routine
def _start_lot(fab: Handle, station: Record, index: int, machine_index: int, setup: float) -> None:
    status, lot, machine = fab.status, fab.lots[index], fab.machines[machine_index]
    stage = fab.stages[lot.stage]
    if status.keeps_statistics:
        station.lots_started += 1
        station.wait += status.now - lot.since
        station.on_machines += 1
        station.machine_time -= since_closing(fab)
    machine.run_left = max(machine.run_left - 1, 0)
    if status.has_calendars:
        machine.wafers += fab.types[lot.type].wafers
    if stage.dedication_written != NONE:
        fab.marks[index * status.marks + stage.dedication_written] = machine_index
    if stage.limit_read != NONE:
        start = status.now + (setup if stage.limit_counts_setup else 0.0)
        if check_limit(fab, station, index, start):
            lot.spoiled = stage.if_missed != GO_ON


@routine
def _count_wafer_services(fab: Handle, machine: Record) -> None:
    machine.wafers_due = math.inf
    for index in range(machine.first_calendar, machine.end_calendar):
        calendar = fab.calendars[index]
        if calendar.kind == SERVICE_BY_WAFERS:
            if machine.wafers >= calendar.next_due:
                passed = int((machine.wafers - calendar.next_due) / calendar.every) + 1
                calendar.pending += passed
                machine.services_due += passed
                calendar.next_due += passed * calendar.every
            machine.wafers_due = min(machine.wafers_due, calendar.next_due)


@inline_routine
def begin_processing(
    fab: Handle, station: Record, index: int, slot: int, setup: float, process: float
) -> None:
    machine, job = fab.machines[index], fab.jobs[JOBS_PER_MACHINE * index + slot]
    work = setup + station.load + process + station.unload
    if station.operated:  # the operator's tasks cover the setup and the handling
        time = process
    elif station.frees_early:  # the handling delays the lots, and not the machine
        time = setup + process
    else:
        time = work
    job.phase = PROCESSING
    set_timer(fab, TIMERS_PER_MACHINE * index + slot, fab.status.now + time)
    if machine.wear_calendar != NONE:
        # All work wears the machine, but it fails only while this timer runs.
        machine.wear_rate = work / time if time > 0 else 0.0
        spend_wear(fab, index)


@inline_routine
def spend_wear(fab: Handle, index: int) -> None:
    """Set the failure that falls within the running job, or charge all of the job's wear."""
    machine, now = fab.machines[index], fab.status.now
    wear = (fab.timers[TIMERS_PER_MACHINE * index].time - now) * machine.wear_rate
    if machine.wear_left < wear:
        set_timer(
            fab,
            TIMERS_PER_MACHINE * index + WEAR_TIMER,
            now + machine.wear_left / machine.wear_rate,
        )
    else:
        machine.wear_left -= wear


@inline_routine
def end_processing(fab: Handle, index: int, slot: int) -> None:
    machine = fab.machines[index]
    station = fab.stations[machine.station]
    if station.operated and station.unload > 0:
        fab.jobs[JOBS_PER_MACHINE * index + slot].phase = UNLOADING
        request(fab, machine, OPERATE)
    else:
        end_job(fab, index, slot, False)


@routine
def end_job(fab: Handle, index: int, slot: int, scrapped: bool) -> None:
    status, machine, job = (
        fab.status,
        fab.machines[index],
        fab.jobs[JOBS_PER_MACHINE * index + slot],
    )
    station = fab.stations[machine.station]
    job.phase = NO_JOB
    following = job.first_lot
    while following != NONE:
        member = following
        lot = fab.lots[member]
        following = lot.next
        if status.records:
            _log_operation(fab, lot, job, index)
        if status.keeps_statistics:
            station.on_machines -= 1
            station.machine_time += since_closing(fab)
        stage = fab.stages[lot.stage]
        spoiled, lot.spoiled = lot.spoiled, False
        if scrapped or (spoiled and stage.if_missed == SCRAP):
            scrap(fab, member)
            continue
        lot.since, lot.holder = status.now, index
        lot.position, lot.moves = station.position, station.transport
        lot.delay = station.load + station.unload if station.frees_early else 0.0
        if status.learns_delays:
            delay = fab.delays[lot.stage]
            delay.own += DELAY_WEIGHT * (status.now - lot.entered - delay.own)
        if stage.limit_written != NONE:
            mark = member * status.marks + stage.limit_written
            fab.marks[mark] = status.now + lot.delay + stage.limit
        if spoiled:
            set_stage(fab, lot, stage.limit_start)
        else:
            onward = lot.stage + 1
            if stage.rework_stage != NONE and uniform(lot.route_stream) < stage.rework_probability:
                onward = stage.rework_stage
            move_on(fab, lot, onward)
        if must_wait(fab, member):
            machine.blocked += 1
        else:
            send(fab, member)
    machine.jobs = machine.jobs - 1 if station.cascade else 0


@inline_routine
def _log_operation(fab: Handle, lot: Record, job: Record, machine: int) -> None:
    status = fab.status
    lot.row = status.rows
    status.rows += 1
    row = fab.rows[lot.row]
    row.lot, row.job, row.stage, row.machine = lot.serial, job.serial, lot.stage, machine
    row.arrival, row.start, row.end, row.setup = lot.since, job.start, status.now, job.setup
    row.departure = math.nan
    row.due, row.scrapped = lot.due, False
