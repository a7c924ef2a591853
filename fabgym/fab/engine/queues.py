"""The waiting lots of a station, and the list of stations where something may now start."""

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.fab.engine.agenda import draw
from fabgym.fab.engine.chains import insert, remove
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.tables import NONE
from fabgym.fab.engine.urgency import add_by_due, remove_by_due


@inline_routine
def may_start(station: Record) -> bool:
    """Whether a machine is free and enough lots wait for the smallest job."""
    # `|` and `&` do not branch, as `or` and `and` would at every arrival.
    free = (station.empty.first != NONE) | (station.cascade & (station.half_full.first != NONE))
    return free & (station.queued >= station.fewest_lots)


@inline_routine
def unsettle(fab: Handle, index: int) -> None:
    """Have the station looked at once this instant's events are over. Lower stations go first."""
    stations = fab.stations
    station = stations[index]
    if station.unsettled:
        return
    station.unsettled = True
    before, after = NONE, fab.status.unsettled
    while after != NONE and after < index:
        before, after = after, stations[after].next_unsettled
    station.next_unsettled = after
    if before == NONE:
        fab.status.unsettled = index
    else:
        stations[before].next_unsettled = index


@inline_routine
def since_closing(fab: Handle) -> float:
    """The clock of a station's integrals of lots over time.

    A lot subtracts it when it comes, and adds it when it goes or the accounts are closed.
    """
    return fab.status.now - fab.status.closed


@inline_routine
def _count_queued(fab: Handle, station: Record, lane: Record, change: int) -> None:
    station.queued += change
    if fab.status.keeps_statistics:
        work = station.work + change * fab.stages[lane.stage].work
        station.work = work if station.queued else 0.0  # so that rounding does not add up
        station.queue_time -= change * since_closing(fab)
        if lane.machine != NONE:
            station.dedicated += change
            station.tied_time -= change * since_closing(fab)


@inline_routine
def _set_first_lane(fab: Handle, station: Record, machine: int, lane: int) -> None:
    if machine == NONE:
        station.lanes = lane
    else:
        fab.machines[machine].lanes = lane


@inline_routine
def dedicated_machine(fab: Handle, index: int, stage: Record) -> int:
    """The machine that a lot must use at this stage; NONE if it has not done the deciding step."""
    used = fab.marks[index * fab.status.marks + stage.dedication_read]
    if used >= len(fab.machines):
        return NONE
    station = fab.stations[stage.station]
    rank = int(used) - station.first_machine + stage.dedication_shift
    return station.first_machine + rank % (station.end_machine - station.first_machine)


@routine
def enqueue(fab: Handle, index: int) -> None:
    lots, lanes = fab.lots, fab.lanes
    lot = lots[index]
    stage = fab.stages[lot.stage]
    station = fab.stations[stage.station]
    lot.since, lot.lane = fab.status.now, stage.lane
    if stage.first_group == stage.end_group:
        # Drawn now, so that the processor need not wait for the result when the job starts.
        lot.process = draw(stage.time, lot.time_stream)
    if stage.dedication_read != NONE:
        machine = dedicated_machine(fab, index, stage)
        if machine != NONE:
            lot.lane += 1 + machine - station.first_machine
    lane = lanes[lot.lane]
    if lane.count == 0:
        lane.previous = NONE
        lane.next = station.lanes if lane.machine == NONE else fab.machines[lane.machine].lanes
        if lane.next != NONE:
            lanes[lane.next].previous = lot.lane
        _set_first_lane(fab, station, lane.machine, lot.lane)
    lane.count += 1
    if station.keeps_arrival_order:
        insert(lane.lots, lots, index)
    if station.keeps_due_order:
        add_by_due(lane, lots, index)
    _count_queued(fab, station, lane, 1)
    if may_start(station):
        unsettle(fab, stage.station)


@inline_routine
def dequeue(fab: Handle, station: Record, index: int) -> None:
    lots, lanes = fab.lots, fab.lanes
    lot = lots[index]
    lane = lanes[lot.lane]
    _count_queued(fab, station, lane, -1)
    if station.keeps_arrival_order:
        remove(lane.lots, lots, index)
    if station.keeps_due_order:
        remove_by_due(lane, lots, index)
    lane.count -= 1
    if lane.count == 0:
        if lane.next != NONE:
            lanes[lane.next].previous = lane.previous
        if lane.previous != NONE:
            lanes[lane.previous].next = lane.next
        else:
            _set_first_lane(fab, station, lane.machine, lane.next)
