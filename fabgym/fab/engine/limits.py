"""Queue-time limits: a lot's deadline, and what becomes of a lot that misses it.

A miss is found at the limit's last step. If the limit calls for rework or scrap, late lots leave
that step's queue whenever a job could start there, so they never take the machine.
"""

import math

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.lots import must_wait, scrap, send, set_stage
from fabgym.fab.engine.queues import dequeue
from fabgym.fab.engine.tables import GO_ON, NONE, SCRAP


@inline_routine
def check_limit(fab: Handle, station: Record, index: int, start: float) -> bool:
    """Count the limit that ends at the lot's stage, and clear it. Returns whether it was missed."""
    status = fab.status
    mark = index * status.marks + fab.stages[fab.lots[index].stage].limit_read
    deadline = fab.marks[mark]
    fab.marks[mark] = math.inf
    if start > deadline:
        station.limits_missed += 1
        status.limits_missed += 1
    elif deadline < math.inf:  # or else the lot never did the limit's first step
        station.limits_kept += 1
        status.limits_kept += 1
    lot = fab.lots[index]
    if lot.snapshot_row != NONE and deadline < math.inf:
        known = fab.snapshot[lot.snapshot_row]
        if known.limit_stage == NONE:
            known.limit_stage, known.limit_missed = lot.stage, start > deadline
    return start > deadline


@routine
def remove_late_lots(fab: Handle, station: Record) -> bool:
    """Scrap or send back the waiting lots whose limit calls for it. Returns whether any left."""
    removed = False
    index = _late_lot(fab, station)
    while index != NONE:
        lot = fab.lots[index]
        stage = fab.stages[lot.stage]
        check_limit(fab, station, index, fab.status.now)
        dequeue(fab, station, index)
        if stage.if_missed == SCRAP:
            scrap(fab, index)
        else:
            # It leaves a queue, and not a machine.
            lot.since, lot.holder, lot.row, lot.delay = fab.status.now, NONE, NONE, 0.0
            lot.position, lot.moves = station.position, station.transport
            set_stage(fab, lot, stage.limit_start)
            if not must_wait(fab, index):
                send(fab, index)
        removed = True
        index = _late_lot(fab, station)
    return removed


@inline_routine
def _late_lot(fab: Handle, station: Record) -> int:
    index = _late_lot_in(fab, station.lanes)
    machine = station.first_machine
    while index == NONE and machine < station.end_machine:
        index = _late_lot_in(fab, fab.machines[machine].lanes)
        machine += 1
    return index


@inline_routine
def _late_lot_in(fab: Handle, number: int) -> int:
    """A lot past an enforced deadline in the list of lanes from this one on, or NONE."""
    status = fab.status
    while number != NONE:
        lane = fab.lanes[number]
        stage = fab.stages[lane.stage]
        index = NONE if stage.if_missed == GO_ON else lane.lots.first
        while index != NONE:
            if status.now > fab.marks[index * status.marks + stage.limit_read]:
                return index
            index = fab.lots[index].next
        number = lane.next
    return NONE
