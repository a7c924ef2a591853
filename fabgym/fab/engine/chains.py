"""Linked lists and heaps that live in the rows of a table."""

from fabgym.core.arrays import Record, Records
from fabgym.core.jit import inline_routine, routine
from fabgym.fab.engine.tables import NONE


@inline_routine
def earlier(row: Record, other: Record) -> bool:
    return row.since < other.since or (row.since == other.since and row.serial < other.serial)


@inline_routine
def insert(chain: Record, table: Records, index: int) -> None:
    """Link a row into its place by (since, serial), which is nearly always the end."""
    row = table[index]
    row.previous, row.next = chain.last, NONE
    while row.previous != NONE and earlier(row, table[row.previous]):
        row.previous, row.next = table[row.previous].previous, row.previous
    if row.previous == NONE:
        chain.first = index
    else:
        table[row.previous].next = index
    if row.next == NONE:
        chain.last = index
    else:
        table[row.next].previous = index


@inline_routine
def remove(chain: Record, table: Records, index: int) -> None:
    row = table[index]
    if row.previous == NONE:
        chain.first = row.next
    else:
        table[row.previous].next = row.next
    if row.next == NONE:
        chain.last = row.previous
    else:
        table[row.next].previous = row.previous


@routine
def merge_by_due(lots: Records, one: int, other: int, parent: int) -> int:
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
    return lot.due < other.due or (lot.due == other.due and earlier(lot, other))
