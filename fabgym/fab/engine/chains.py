"""Linked lists that live in the rows of a table."""

from fabgym.core.arrays import Record, Records
from fabgym.core.compiler import inline_routine
from fabgym.fab.engine.tables import NONE


@inline_routine
def earlier(row: Record, other: Record) -> bool:
    return row.since <= other.since and (row.since < other.since or row.serial < other.serial)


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
