"""The entrance under a release rule.

Every rule gives a lot a weight at each stage. The fab's workload is the sum over the lots inside,
and a new lot enters while that is below the limit. `fab/workloads.py` has the weights.
"""

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.machines import is_breakdown
from fabgym.fab.engine.tables import NONE


@inline_routine
def move_workload(fab: Handle, before: int, after: int) -> None:
    """A lot goes from one stage to another. NONE is outside."""
    if fab.status.regulates:
        if before != NONE:
            fab.status.workload -= fab.workloads[before]
        if after != NONE:
            fab.status.workload += fab.workloads[after]


@inline_routine
def hold_outside(fab: Handle, lot: Record) -> None:
    """Call before a new lot joins the entrance's queue."""
    if fab.status.regulates:
        move_workload(fab, lot.stage, NONE)
        lot.since = -fab.types[lot.type].priority  # that queue is in order of `since`


@inline_routine
def admit(fab: Handle, lot: Record) -> None:
    """Call as a lot leaves the entrance's queue."""
    status = fab.status
    status.inside += 1
    lot.outside = status.now - lot.released
    if status.regulates:
        move_workload(fab, NONE, lot.stage)
        lot.since = lot.entered = status.now


@inline_routine
def is_full(fab: Handle) -> bool:
    """Whether no lot can enter until one inside moves."""
    status = fab.status
    return status.inside >= status.wip_limit or (
        status.regulates and status.workload >= status.workload_limit
    )


@inline_routine
def may_enter(fab: Handle) -> bool:
    status = fab.status
    if is_full(fab):
        return False
    return not status.regulates or status.workload + _repair_workload(fab) < status.workload_limit


@routine
def _repair_workload(fab: Handle) -> float:
    """The mean repair time of the bottleneck's broken machines, per machine."""
    if fab.status.bottleneck == NONE:
        return 0.0
    station, time = fab.stations[fab.status.bottleneck], 0.0
    for index in range(station.first_machine, station.end_machine):
        outage = fab.machines[index].outage
        if outage != NONE and is_breakdown(fab.calendars[outage]):
            time += fab.calendars[outage].mean_time
    return time / (station.end_machine - station.first_machine)
