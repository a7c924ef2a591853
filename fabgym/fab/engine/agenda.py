"""Future events, in a binary heap ordered by time, then kind, then index."""

import numpy as np

from fabgym.core.arrays import Record
from fabgym.core.jit import inline_routine, routine
from fabgym.core.streams import exponential, gamma, uniform
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.tables import CONSTANT, EXPONENTIAL, TIMER, UNIFORM

VERSIONS = (1 << 24) - 1  # an event whose version is out of date was cancelled


@routine
def draw(law: Record, stream: Record) -> float:
    if law.law == CONSTANT:
        return law.offset
    if law.law == UNIFORM:
        return law.offset + law.scale * uniform(stream)
    if law.law == EXPONENTIAL:
        return law.offset + law.scale * exponential(stream)
    return law.offset + law.scale * gamma(stream, law.shape)


@inline_routine
def schedule(fab: Handle, time: float, kind: int, index: int, version: int) -> None:
    _push(fab, time, np.int64(kind) << 56 | np.int64(index) << 24 | version & VERSIONS)


@inline_routine
def unpack(code: int) -> tuple[int, int, int]:
    """The kind, index and version of an event."""
    return code >> 56, code >> 24 & 0xFFFFFFFF, code & VERSIONS


@inline_routine
def _before(time: float, code: int, other: Record) -> bool:
    return (time < other.time) | ((time == other.time) & (code < other.code))


@inline_routine
def _sift_up(events: Record, hole: int, time: float, code: int) -> None:
    while hole > 0:
        parent = events[(hole - 1) >> 1]
        if not _before(time, code, parent):
            break
        events[hole].time, events[hole].code = parent.time, parent.code
        hole = (hole - 1) >> 1
    events[hole].time, events[hole].code = time, code


@routine
def _push(fab: Handle, time: float, code: int) -> None:
    fab.status.events += 1
    _sift_up(fab.events, fab.status.events - 1, time, code)


@routine
def remove_first(fab: Handle) -> None:
    events = fab.events
    fab.status.events -= 1
    size = fab.status.events
    time, code = events[size].time, events[size].code
    # The hole sinks to a leaf with one branch-free comparison a level; the last event seldom
    # rises from there.
    hole, child = 0, 1
    while child < size:
        child += _before(events[child + 1].time, events[child + 1].code, events[child])
        events[hole].time, events[hole].code = events[child].time, events[child].code
        hole, child = child, 2 * child + 1
    _sift_up(events, min(hole, size), time, code)


@inline_routine
def set_timer(fab: Handle, index: int, time: float) -> None:
    timer = fab.timers[index]
    timer.time, timer.running = time, True
    schedule(fab, time, TIMER, index, timer.version)
