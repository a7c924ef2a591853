"""A lot's way through the fab: release, route, transport, and the end."""

import math

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.core.streams import branch_stream, uniform
from fabgym.fab.engine.admission import hold_outside, move_workload
from fabgym.fab.engine.agenda import draw_kept, schedule
from fabgym.fab.engine.chains import insert
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.queues import enqueue, unsettle
from fabgym.fab.engine.rules import sum_delays
from fabgym.fab.engine.tables import (
    ARRIVAL,
    BINS_PER_OCTAVE,
    HISTOGRAM_BINS,
    LOT_DUE,
    NEAR_LOTS,
    NONE,
    OCTAVES_BELOW,
)

_NEAR, _FAR = 0, 1  # the two lists of unused rows


@inline_routine
def integrate_wip(fab: Handle) -> None:
    status = fab.status
    elapsed = status.now - status.wip_changed
    status.wip_time += status.wip * elapsed
    status.late_time += status.late * elapsed
    status.wip_changed = status.now


@inline_routine
def change_wip(fab: Handle, total: Record, change: int) -> None:
    integrate_wip(fab)
    fab.status.wip += change
    total.wip_time += total.wip * (fab.status.now - total.wip_changed)
    total.wip_changed = fab.status.now
    total.wip += change


@inline_routine
def change_late(fab: Handle, total: Record, change: int) -> None:
    """Call after `integrate_wip`."""
    fab.status.late += change
    total.late_time += total.late * (fab.status.now - total.late_changed)
    total.late_changed = fab.status.now
    total.late += change


@inline_routine
def set_stage(fab: Handle, lot: Record, stage: int) -> None:
    """NONE stands for the way out."""
    if lot.stage != NONE:
        fab.wip[lot.stage] -= 1
        if fab.status.learns_delays:
            fab.segments[fab.stages[lot.stage].segment] -= 1
    if stage != NONE:
        fab.wip[stage] += 1
        if fab.status.learns_delays:
            fab.segments[fab.stages[stage].segment] += 1
    move_workload(fab, lot.stage, stage)
    lot.stage, lot.entered = stage, fab.status.now


@inline_routine
def move_on(fab: Handle, lot: Record, stage: int) -> None:
    """Go to the first stage from `stage` on that sampling does not skip."""
    end = fab.types[lot.type].end_stage
    while stage < end:
        probability = fab.stages[stage].probability
        if probability >= 1 or uniform(lot.route_stream) < probability:
            break
        stage += 1
    set_stage(fab, lot, stage if stage < end else NONE)


@routine
def create_lot(fab: Handle, kind: int, due: float, initial: bool) -> int:
    status, series = fab.status, fab.series[kind]
    pool = _FAR if status.free_lot[_NEAR] == NONE else _NEAR
    index = status.free_lot[pool]
    lot = fab.lots[index]
    status.free_lot[pool] = lot.next
    status.free_lots -= 1
    lot.serial, lot.type, lot.initial, lot.late = status.serial, kind, initial, False
    lot.released, lot.since, lot.due, lot.delay = status.now, status.now, due, 0.0
    lot.position, lot.moves = status.start_position, status.has_start
    lot.stage, lot.holder, lot.row, lot.snapshot_row = NONE, NONE, NONE, NONE
    status.serial += 1
    # The k-th lot of a type meets the same luck, whenever it is released or served.
    if not status.plain:  # a plain line has no sampling, rework or moves to draw
        branch_stream(lot.route_stream, series.route, series.made)
    branch_stream(lot.time_stream, series.time, series.made)
    series.made += 1
    for mark in range(index * status.marks, (index + 1) * status.marks):
        fab.marks[mark] = math.inf
    change_wip(fab, fab.totals[kind], 1)
    if status.counts_late:
        schedule(fab, max(due, status.now), LOT_DUE, index, lot.version)
    return index


@inline_routine
def next_due_date(fab: Handle, lead_time: float) -> float:
    """The due date of the lot that is released next. Lots released together are spaced out."""
    status = fab.status
    status.burst = status.burst + 1 if status.last_release == status.now else 0
    status.last_release = status.now
    return status.now + lead_time + status.due_spacing * status.burst


@routine
def release_lot(fab: Handle, kind: int, due: float) -> int:
    """The new lot waits at the entrance until this instant settles. Returns its row."""
    status, lot_type = fab.status, fab.types[kind]
    index = create_lot(fab, kind, due, False)
    fab.totals[kind].released += 1
    move_on(fab, fab.lots[index], lot_type.first_stage)
    hold_outside(fab, fab.lots[index])
    insert(status.entrance, fab.lots, index)
    return index


@inline_routine
def must_wait(fab: Handle, index: int) -> bool:
    """If the lot's next buffer is finite, join the lots that wait for a place in it."""
    lot = fab.lots[index]
    if lot.stage == NONE:
        return False
    number = fab.stages[lot.stage].station
    station = fab.stations[number]
    if station.buffer == 0:
        return False
    insert(station.outside if lot.holder == NONE else station.blocked, fab.lots, index)
    fab.status.held += 1
    unsettle(fab, number)
    return True


@inline_routine
def _station_of(fab: Handle, lot: Record) -> Record:
    return fab.stations[fab.stages[lot.stage].station]


@inline_routine
def destination(fab: Handle, lot: Record) -> float:
    if lot.stage == NONE:
        return fab.status.finish_position
    return _station_of(fab, lot).position


@inline_routine
def ride_time(fab: Handle, lot: Record) -> float:
    distance = abs(destination(fab, lot) - lot.position)
    return draw_kept(lot, fab.status.transport, lot.route_stream) + fab.status.per_cell * distance


@routine
def send(fab: Handle, index: int) -> None:
    """Set off for the lot's stage, where it has a place."""
    status, lot = fab.status, fab.lots[index]
    if lot.row != NONE:
        fab.rows[lot.row].departure = status.now + lot.delay
    moves = lot.moves and (
        status.has_finish if lot.stage == NONE else _station_of(fab, lot).transport
    )
    if moves and status.has_vehicles:
        lot.since = status.now
        insert(status.pickups, fab.lots, index)
        status.crew_unsettled = True
        _count_inbound(fab, lot, 1)
        return
    time = lot.delay + (ride_time(fab, lot) if moves else 0.0)
    if time > 0:
        schedule(fab, status.now + time, ARRIVAL, index, 0)
        _count_inbound(fab, lot, 1)
    else:
        _enter(fab, index)


@inline_routine
def arrive(fab: Handle, index: int) -> None:
    fab.lots[index].drawn = 0.0
    _count_inbound(fab, fab.lots[index], -1)
    _enter(fab, index)


@inline_routine
def _count_inbound(fab: Handle, lot: Record, change: int) -> None:
    if lot.stage != NONE:
        _station_of(fab, lot).inbound += change


@inline_routine
def _enter(fab: Handle, index: int) -> None:
    if fab.lots[index].stage == NONE:
        _finish(fab, index)
    else:
        enqueue(fab, index)


@routine
def _finish(fab: Handle, index: int) -> None:
    status, lot = fab.status, fab.lots[index]
    total, lot_type = fab.totals[lot.type], fab.types[lot.type]
    total.finished += 1
    if not lot.initial:  # whose release is unknown
        cycle_time = status.now - lot.released
        total.shortest = min(total.shortest, cycle_time) if total.counted else cycle_time
        total.longest = max(total.longest, cycle_time)
        total.counted += 1
        total.cycle_time += cycle_time
        total.outside += lot.outside
        total.cycle_time_squares += cycle_time * cycle_time
        total.raw_time += lot_type.raw_time
        if status.now <= lot.due:
            total.on_time += 1
        total.tardiness += max(status.now - lot.due, 0.0)
        if len(fab.histogram):
            octaves = math.log2(max(cycle_time, 1e-300) / lot_type.raw_time) + OCTAVES_BELOW
            column = int(min(max(octaves * BINS_PER_OCTAVE, 0.0), HISTOGRAM_BINS - 1))
            fab.histogram[lot.type * HISTOGRAM_BINS + column] += 1
    if status.learns_delays:
        sum_delays(fab, lot_type)
    discard(fab, index)


@routine
def scrap(fab: Handle, index: int) -> None:
    """Lose a lot that is in no queue or job any more."""
    lot = fab.lots[index]
    if not lot.initial:
        fab.totals[lot.type].scrapped += 1
    if lot.snapshot_row != NONE:
        fab.snapshot[lot.snapshot_row].scrapped = True
    if lot.row != NONE:
        row = fab.rows[lot.row]
        row.scrapped = True
        if math.isnan(row.departure):
            row.departure = fab.status.now
    set_stage(fab, lot, NONE)
    discard(fab, index)


@routine
def discard(fab: Handle, index: int) -> None:
    status, lot = fab.status, fab.lots[index]
    change_wip(fab, fab.totals[lot.type], -1)
    if lot.late:
        change_late(fab, fab.totals[lot.type], -1)
    if lot.snapshot_row != NONE:
        fab.snapshot[lot.snapshot_row].left = status.now
    status.inside -= 1
    lot.version += 1
    pool = _NEAR if index < NEAR_LOTS else _FAR
    lot.next = status.free_lot[pool]
    status.free_lot[pool] = index
    status.free_lots += 1
