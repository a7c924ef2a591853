"""Which waiting lots a machine may take: quotas, minimum runs, batches and priorities."""

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.rules import ranks_by_due_date
from fabgym.fab.engine.tables import NONE
from fabgym.fab.engine.urgency import most_urgent

QUOTA_TOLERANCE = 0.001


@inline_routine
def find_eligible(fab: Handle, station: Record, machine: Record, use_quota: bool) -> int:
    """List in `fab.eligible` the lanes of the highest priority that the machine may take from."""
    status, lanes, eligible = fab.status, fab.lanes, fab.eligible
    count = 0
    for index in (station.lanes, machine.lanes):
        while index != NONE:
            lane = lanes[index]
            if (not use_quota or _has_quota(fab, lane)) and (
                machine.run_left == 0 or fab.stages[lane.stage].setup == machine.setup
            ):
                eligible[count] = index
                count += 1
            index = lane.next
    status.all_fit = False
    if station.batches:
        count = _keep_batchable(fab, count, use_quota)
    kept, top = 0, -(2**31)
    for position in range(count):
        priority = lanes[eligible[position]].priority
        if priority > top:
            kept, top = 0, priority
        if priority == top:
            eligible[kept] = eligible[position]
            kept += 1
    status.eligible = kept
    return kept


@inline_routine
def obvious_lot(fab: Handle, station: Record) -> int:
    """A shortcut: the lot that any free machine would take next, if only one lane waits.

    Returns NONE where `find_eligible` has to decide.
    """
    any_lot = station.controlled or station.key != NONE
    if station.lanes == NONE or station.has_min_runs or (any_lot and station.queued > 1):
        return NONE
    lane = fab.lanes[station.lanes]
    if lane.count < station.queued or not _has_quota(fab, lane):
        return NONE
    if station.batches:
        stage = fab.stages[lane.stage]
        if stage.first_group == stage.end_group or fab.types[stage.type].test:
            return NONE
        index = fab.memberships[stage.first_group]
        group = fab.groups[index]
        group.waiting, group.test_size = stage.size * _permitted(fab, lane, True), 0
        if not _can_join(fab, index, stage.size):
            return NONE
    return most_urgent(lane, fab.lots) if ranks_by_due_date(station.rule) else lane.lots.first


@inline_routine
def _has_quota(fab: Handle, lane: Record) -> bool:
    return fab.quota[lane.stage] >= 1 - QUOTA_TOLERANCE


@inline_routine
def _permitted(fab: Handle, lane: Record, use_quota: bool) -> int:
    """How many of a lane's lots the quota lets start."""
    if not use_quota:
        return lane.count
    quota = fab.quota[lane.stage] + QUOTA_TOLERANCE
    if lane.machine != NONE:  # the stage's lane for any machine draws on the same quota
        quota -= fab.lanes[fab.stages[lane.stage].lane].count
    return int(max(min(quota, lane.count), 0))


@inline_routine
def _count_waiting(fab: Handle, count: int, use_quota: bool) -> None:
    """What the eligible lanes could put into a batch of each group."""
    status = fab.status
    status.stamp += 1
    for position in range(count):
        lane = fab.lanes[fab.eligible[position]]
        stage = fab.stages[lane.stage]
        for membership in range(stage.first_group, stage.end_group):
            group = fab.groups[fab.memberships[membership]]
            if group.stamp != status.stamp:
                group.stamp, group.waiting, group.test_size = status.stamp, 0, 0
            if not fab.types[stage.type].test:
                group.waiting += stage.size * _permitted(fab, lane, use_quota)
            elif status.forming_test == NONE and not 0 < group.test_size < stage.size:
                group.test_size = stage.size


@routine
def _keep_batchable(fab: Handle, count: int, use_quota: bool) -> int:
    """Keep the lanes whose lots can start, or join, a batch that will reach its minimum."""
    status, eligible = fab.status, fab.eligible
    if status.forming_group == NONE:
        _count_waiting(fab, count, use_quota)
    kept, tests = 0, 0
    total = status.forming_load  # the size of the batch if all eligible lots joined it
    only_group, several = NONE, False  # whether they could go into more than one job
    for position in range(count):
        lane = fab.lanes[eligible[position]]
        stage = fab.stages[lane.stage]
        test = fab.types[stage.type].test
        if test and status.forming_test != NONE:
            continue
        usable = stage.first_group == stage.end_group and status.forming_load == 0
        if usable:
            several = True
        for membership in range(stage.first_group, stage.end_group):
            index = fab.memberships[membership]
            if _can_join(fab, index, stage.size):
                usable = True
                if only_group != NONE and only_group != index:
                    several = True
                only_group = index
        if usable:
            eligible[kept] = eligible[position]
            kept += 1
            total += stage.size * lane.count
            if test:
                tests += lane.count
    if only_group != NONE and not several:
        status.all_fit = tests <= 1 and total <= fab.groups[only_group].most
    return kept


@inline_routine
def _can_join(fab: Handle, index: int, size: int) -> bool:
    status, group = fab.status, fab.groups[index]
    if status.forming_load + size > group.most:
        return False
    if status.forming_group != NONE:
        return index == status.forming_group
    if status.forming_load + group.waiting + group.test_size < group.least:
        return False
    if status.forming_test == NONE:
        return True
    test = fab.stages[status.forming_test]
    shared = False
    for membership in range(test.first_group, test.end_group):
        if fab.memberships[membership] == index:
            shared = True
    return shared
