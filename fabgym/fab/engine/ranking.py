"""A station's pick under a compiled rule, which is shown every lot that the machine may take."""

import math

from fabgym.core.arrays import Record
from fabgym.core.compiler import call_back, inline_routine, separate_routine
from fabgym.fab.engine.chains import earlier
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.queues import dedicated_machine
from fabgym.fab.engine.rules import best_lot
from fabgym.fab.engine.setups import setup_time
from fabgym.fab.engine.tables import IDLE, MAINTENANCE, NONE, REPAIR
from fabgym.fab.rules.view import HORIZON


@inline_routine
def own_pick(fab: Handle, station: Record, machine: Record) -> int:
    """The lot that the station's own rule takes from the eligible lanes."""
    if station.key == NONE:
        return best_lot(fab, machine, station.rule)
    return _least_key(fab, station, machine)


@separate_routine
def _least_key(fab: Handle, station: Record, machine: Record) -> int:
    """As under the built-in rules, `setup.avoid` ranks first and ties go to the earlier arrival."""
    status, lots, view, rule = fab.status, fab.lots, fab.shown[0], fab.keys[station.key]
    first = fab.lanes[fab.eligible[0]]
    if status.failed_station != NONE or (status.eligible == 1 and first.count == 1):
        return first.lots.first
    show_station(fab, rule, view, machine)
    best, best_setup, best_key = NONE, math.inf, 0.0
    for position in range(status.eligible):
        lane = fab.lanes[fab.eligible[position]]
        setup = setup_time(fab, machine, fab.stages[lane.stage]) if station.avoids_setups else 0.0
        if setup > best_setup:
            continue
        if setup < best_setup:
            best, best_setup = NONE, setup
        show_lane(fab, rule, view, machine, lane)
        due, slack, tied_queue = math.nan, math.nan, math.nan  # of the lot last asked about
        index = lane.lots.first
        while index != NONE:
            lot = lots[index]
            show_lot(fab, rule, view, index)
            alike = view.queue_time_slack == slack and view.tied_queue == tied_queue
            if rule.prefers_earlier and alike and lot.due >= due:  # so it cannot beat that one
                index = lot.next
                continue
            due, slack, tied_queue = lot.due, view.queue_time_slack, view.tied_queue
            key = call_back(rule.address, view, rule)
            if math.isnan(key):  # the view stays as it is, for the message
                status.failed_station = machine.station
                return index
            if best == NONE or key < best_key or (key == best_key and earlier(lot, lots[best])):
                best, best_key = index, key
            if not rule.reads_lot:  # the rest of the lane has the same key, and came later
                break
            index = lot.next
    if rule.falls_back and best_key == math.inf:
        return best_lot(fab, machine, station.rule)
    return best


@inline_routine
def _work_per_machine(station: Record) -> float:
    """The machine time that waits at a station, per machine that is up."""
    down = station.census[REPAIR] + station.census[MAINTENANCE]
    # Half a machine, so that the queue of a station that is all down looks long but not endless.
    return station.work / max(station.end_machine - station.first_machine - down, 0.5)


@inline_routine
def show_station(fab: Handle, rule: Record, view: Record, machine: Record) -> None:
    station = fab.stations[machine.station]
    view.now, view.station = fab.status.now, machine.station
    view.machines = station.end_machine - station.first_machine
    view.queue, view.work = station.queued, _work_per_machine(station)
    view.queue_count = len(fab.stages)
    if rule.reads_queue_lengths:
        for index in range(len(fab.stages)):
            view.queue_lengths[index] = fab.wip[index]
    if rule.reads_means:
        count, process, setup = 0, 0.0, 0.0
        for position in range(fab.status.eligible):
            lane = fab.lanes[fab.eligible[position]]
            stage = fab.stages[lane.stage]
            count += lane.count
            process += lane.count * stage.mean_time
            setup += lane.count * setup_time(fab, machine, stage)
        view.mean_process_time, view.mean_setup_time = process / count, setup / count


@inline_routine
def show_lane(fab: Handle, rule: Record, view: Record, machine: Record, lane: Record) -> None:
    stage, outlook = fab.stages[lane.stage], fab.outlooks[lane.stage]
    kind = fab.types[stage.type]
    view.process_time, view.machine_time = stage.mean_time, stage.work
    view.setup_time = setup_time(fab, machine, stage)
    view.remaining_time, view.remaining_steps = stage.remaining_time, stage.remaining_steps
    view.remaining_delay = fab.delays[lane.stage].remaining
    view.raw_time, view.lead_time = kind.raw_time, kind.lead_time
    view.priority, view.size = kind.priority, kind.wafers
    view.weight, view.late_weight = kind.weight, kind.late_weight
    view.lot_type, view.step = stage.type, stage.step
    view.alike, view.load = lane.count, outlook.load
    view.step_wip, view.queue_index = fab.wip[lane.stage], lane.stage
    view.dedicated = 0.0 if lane.machine == NONE else 1.0
    view.batch_fill = 1.0
    if stage.first_group != stage.end_group:
        group = fab.groups[fab.memberships[stage.first_group]]
        view.batch_fill = min(group.waiting / (group.most - group.most % stage.size), 1.0)
    if rule.reads_next_steps:
        _show_next_steps(fab, view, outlook.next_stage)
    if rule.reads_way_ahead:
        _show_way_ahead(fab, view, lane.stage, outlook)
    if rule.reads_next_batch:
        _show_next_batch(fab, view, lane.stage, outlook)
    if rule.reads_new_limit:
        _show_new_limit(fab, view, lane.stage)


@inline_routine
def _show_next_steps(fab: Handle, view: Record, index: int) -> None:
    """Beyond the end of the route there is no queue, and nothing that could starve."""
    view.next_queue = view.next_work = view.next_free = view.next_load = view.next_alike = 0.0
    view.next_setup = view.second_work = view.second_load = view.third_work = 0.0
    if index == NONE:
        return
    stage = fab.stages[index]
    station = fab.stations[stage.station]
    view.next_queue, view.next_work = station.queued + station.inbound, _work_per_machine(station)
    view.next_free = station.census[IDLE] / (station.end_machine - station.first_machine)
    view.next_load, view.next_alike = fab.outlooks[index].load, fab.wip[index]
    view.next_setup = 0.0 if stage.setup == NONE else 1.0
    index = fab.outlooks[index].next_stage
    if index == NONE:
        return
    view.second_work = _work_per_machine(fab.stations[fab.stages[index].station])
    view.second_load = fab.outlooks[index].load
    index = fab.outlooks[index].next_stage
    if index != NONE:
        view.third_work = _work_per_machine(fab.stations[fab.stages[index].station])


@inline_routine
def _show_way_ahead(fab: Handle, view: Record, here: int, outlook: Record) -> None:
    view.bottleneck_in, view.bottleneck_work = outlook.bottleneck_in, 0.0
    if outlook.bottleneck_stage != NONE:
        view.bottleneck_work = _work_per_machine(
            fab.stations[fab.stages[outlook.bottleneck_stage].station]
        )
    wait, time = 0.0, 0.0
    while here < outlook.next_stage <= here + HORIZON:
        time += outlook.next_in
        wait = max(wait, _work_per_machine(fab.stations[outlook.next_station]) - time)
        outlook = fab.outlooks[outlook.next_stage]
    view.wait_ahead = wait


@inline_routine
def _show_next_batch(fab: Handle, view: Record, here: int, outlook: Record) -> None:
    view.batch_in, view.batch_min = outlook.batch_in, outlook.batch_min
    view.batch_waiting = view.batch_coming = view.batch_work = 0.0
    if outlook.batch_stage != NONE:
        stage, coming = fab.stages[outlook.batch_stage], 0
        for index in range(here + 1, outlook.batch_stage):
            coming += fab.wip[index]
        view.batch_waiting, view.batch_coming = fab.lanes[stage.lane].count, coming
        view.batch_work = _work_per_machine(fab.stations[stage.station])


@inline_routine
def show_lot(fab: Handle, rule: Record, view: Record, index: int) -> None:
    lot, now = fab.lots[index], fab.status.now
    view.waited, view.age = now - lot.since, now - lot.released
    view.due, view.due_in = lot.due, lot.due - now
    if rule.reads_limits:
        outlook = fab.outlooks[lot.stage]
        deadline, running = math.inf, NONE
        for mark in range(outlook.first_limit, outlook.end_limit):
            if fab.marks[index * fab.status.marks + mark] < deadline:
                deadline, running = fab.marks[index * fab.status.marks + mark], mark
        view.queue_time_slack = deadline - now
        if rule.reads_running_limit:
            _show_running_limit(fab, view, lot.stage, running)
    if rule.reads_dedication:
        view.tied_queue = _dedicated_queue(fab, index, fab.outlooks[lot.stage].dedicated_stage)


@separate_routine
def _way_to(fab: Handle, after: int, last: int) -> tuple[float, float, float]:
    """From the end of one stage to the start of a later one: process time, wait and backlog."""
    work, wait, backlog = 0.0, 0.0, 0.0
    for index in range(after + 1, last + 1):
        stage = fab.stages[index]
        share = 1.0  # of the lots that do it
        if index < last:
            share = stage.probability
            work += share * stage.mean_time
        wait += share * max(fab.delays[index].own - stage.mean_time, 0.0)
        backlog += share * _work_per_machine(fab.stations[stage.station])
    return work, wait, backlog


@separate_routine
def _show_new_limit(fab: Handle, view: Record, here: int) -> None:
    stage = fab.stages[here]
    view.new_limit, last = math.inf, here
    if stage.limit_end != NONE:
        view.new_limit, last = stage.limit, stage.limit_end
    view.new_limit_steps = last - here
    view.new_limit_work, view.new_limit_wait, view.new_limit_backlog = _way_to(fab, here, last)


@separate_routine
def _show_running_limit(fab: Handle, view: Record, here: int, mark: int) -> None:
    """`mark` is that of the lot's earliest deadline, or NONE."""
    view.limit_steps = view.limit_work = view.limit_last_time = 0.0
    view.limit_wait = view.limit_backlog = view.limit_reserve = 0.0
    if mark == NONE:
        return
    stage, first = fab.stages[here], here - 1
    route_start = here - stage.step
    while first >= route_start and fab.stages[first].limit_written != mark:
        first -= 1
    if first < route_start or fab.stages[first].limit_end < here:
        return  # rework or sampling has taken the lot out of the limit's steps
    last = fab.stages[first].limit_end
    work, wait, backlog = _way_to(fab, here, last)
    view.limit_steps, view.limit_last_time = last - here + 1, fab.stages[last].mean_time
    view.limit_wait, view.limit_backlog = wait, backlog
    if last > here:
        view.limit_work = stage.mean_time + work
    all_work, all_wait, _ = _way_to(fab, first, last)
    if all_work + all_wait > 0:
        view.limit_reserve = fab.stages[first].limit * (work + wait) / (all_work + all_wait)


@inline_routine
def _dedicated_queue(fab: Handle, index: int, ahead: int) -> float:
    if ahead == NONE:
        return math.inf
    number = dedicated_machine(fab, index, fab.stages[ahead])
    if number == NONE:
        return math.inf
    machine = fab.machines[number]
    if machine.outage != NONE:
        return math.inf
    lots, lane = machine.jobs, machine.lanes
    while lane != NONE:
        lots += fab.lanes[lane].count
        lane = fab.lanes[lane].next
    return float(lots)
