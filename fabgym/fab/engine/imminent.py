"""The events of the current time slot, in order.

They are nearly always few, and then a sorted array with the next event last is fastest. A crowd of
them becomes a binary heap until it has passed. A plain line is too small for a crowd.
"""

from fabgym.core.arrays import Record, Records
from fabgym.core.compiler import inline_routine, routine
from fabgym.fab.engine.handle import Handle

_CROWD = 48


@inline_routine
def first_event(fab: Handle) -> Record:
    """Only while an event is imminent."""
    return fab.events[0 if fab.status.heaped else fab.status.imminent - 1]


@inline_routine
def add_imminent(fab: Handle, time: float, code: int) -> None:
    events, hole = fab.events, fab.status.imminent
    fab.status.imminent = hole + 1
    if fab.status.heaped or (hole == _CROWD and not fab.status.plain):
        _add_to_heap(fab, hole, time, code)
        return
    while hole > 0 and not _before(time, code, events[hole - 1]):
        _put(events[hole], events[hole - 1].time, events[hole - 1].code)
        hole -= 1
    _put(events[hole], time, code)


@inline_routine
def remove_first(fab: Handle) -> None:
    fab.status.imminent -= 1
    if fab.status.heaped:
        _remove_from_heap(fab, fab.status.imminent)


@inline_routine
def _before(time: float, code: int, other: Record) -> bool:
    return time <= other.time and (time < other.time or code < other.code)


@inline_routine
def _put(event: Record, time: float, code: int) -> None:
    event.time, event.code = time, code


@routine
def _add_to_heap(fab: Handle, size: int, time: float, code: int) -> None:
    events = fab.events
    if not fab.status.heaped:
        fab.status.heaped = True
        for index in range(size // 2):  # in rising order, the array is a heap
            one, other = events[index], events[size - 1 - index]
            one.time, other.time = other.time, one.time
            one.code, other.code = other.code, one.code
    _sift_up(events, size, time, code)


@routine
def _remove_from_heap(fab: Handle, size: int) -> None:
    events = fab.events
    fab.status.heaped = size > 1
    # The hole sinks to a leaf, and the last event seldom rises from there.
    hole, child = 0, 1
    while child < size:
        if _before(events[child + 1].time, events[child + 1].code, events[child]):
            child += 1
        _put(events[hole], events[child].time, events[child].code)
        hole, child = child, 2 * child + 1
    _sift_up(events, min(hole, size), events[size].time, events[size].code)


@inline_routine
def _sift_up(events: Records, hole: int, time: float, code: int) -> None:
    while hole > 0 and _before(time, code, events[(hole - 1) // 2]):
        parent = events[(hole - 1) // 2]
        _put(events[hole], parent.time, parent.code)
        hole = (hole - 1) // 2
    _put(events[hole], time, code)
