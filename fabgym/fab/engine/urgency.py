"""A lane's lots in order of due date.

Most lots arrive nearly in that order and join a sorted list at no cost. A straggler, such as a
reworked lot behind a long queue, goes to a heap, so that no arrival scans the whole queue.
"""

from fabgym.core.arrays import Record, Records
from fabgym.core.compiler import inline_routine, separate_routine
from fabgym.fab.engine.chains import earlier
from fabgym.fab.engine.tables import NONE

_LONGEST_SCAN = 64


@inline_routine
def add_by_due(lane: Record, lots: Records, index: int) -> None:
    lot = lots[index]
    before, after, scanned = lane.by_due.last, NONE, 0
    while before != NONE and _more_urgent(lot, lots[before]):
        if scanned == _LONGEST_SCAN:
            lot.straggles, lot.left, lot.right = True, NONE, NONE
            lane.stragglers = _merge(lots, lane.stragglers, index, NONE)
            return
        before, after, scanned = lots[before].left, before, scanned + 1
    lot.straggles = False
    _join(lane, lots, before, index)
    _join(lane, lots, index, after)


@inline_routine
def remove_by_due(lane: Record, lots: Records, index: int) -> None:
    lot = lots[index]
    if not lot.straggles:
        _join(lane, lots, lot.left, lot.right)
    else:
        rest = _merge(lots, lot.left, lot.right, lot.parent)
        if lot.parent == NONE:
            lane.stragglers = rest
        elif lots[lot.parent].left == index:
            lots[lot.parent].left = rest
        else:
            lots[lot.parent].right = rest


@inline_routine
def _join(lane: Record, lots: Records, before: int, after: int) -> None:
    """Make two lots neighbours in the list. NONE stands for its ends."""
    if before == NONE:
        lane.by_due.first = after
    else:
        lots[before].right = after
    if after == NONE:
        lane.by_due.last = before
    else:
        lots[after].left = before


@inline_routine
def most_urgent(lane: Record, lots: Records) -> int:
    first, straggler = lane.by_due.first, lane.stragglers
    if straggler != NONE and (first == NONE or _more_urgent(lots[straggler], lots[first])):
        return straggler
    return first


@separate_routine
def _merge(lots: Records, one: int, other: int, parent: int) -> int:
    """Merge two skew heaps of lots under `parent`. Returns the root: the lot due first."""
    root = NONE
    above = parent
    while one != NONE or other != NONE:
        if one == NONE or (other != NONE and _more_urgent(lots[other], lots[one])):
            one, other = other, one
        lot = lots[one]
        lot.parent = above
        if root == NONE:
            root = one
        else:
            lots[above].left = one
        if other == NONE:
            break
        above, one = one, lot.right
        lot.right = lot.left
    return root


@inline_routine
def _more_urgent(lot: Record, other: Record) -> bool:
    return lot.due <= other.due and (lot.due < other.due or earlier(lot, other))
