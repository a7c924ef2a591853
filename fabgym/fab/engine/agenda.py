"""Future events, ordered by time, then kind, then index.

Time is cut into slots. Events of the current slot are imminent (see `imminent.py`). Later ones wait
unsorted in a ring of lists, so a large fab pays no more per event than a small one.
"""

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.core.streams import exponential, gamma, uniform
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.imminent import add_imminent
from fabgym.fab.engine.tables import CONSTANT, EXPONENTIAL, NONE, TIMER, UNIFORM

VERSIONS = (1 << 24) - 1  # an event whose version is out of date was cancelled


@inline_routine
def draw(law: Record, stream: Record) -> float:
    if law.law == CONSTANT:
        return law.offset
    if law.law == UNIFORM:
        return law.offset + law.scale * uniform(stream)
    if law.law == EXPONENTIAL:
        return law.offset + law.scale * exponential(stream)
    return law.offset + law.scale * gamma(stream, law.shape)


@inline_routine
def draw_kept(owner: Record, law: Record, stream: Record) -> float:
    """Draw a time that lasts. Its owner keeps it, so that a fork can draw it again."""
    owner.drawn = time = draw(law, stream)
    return time


@inline_routine
def schedule(fab: Handle, time: float, kind: int, index: int, version: int) -> None:
    """The code has 8 bits of kind, 32 of index and 24 of version, so it sorts in that order."""
    _push(fab, time, (kind << 56) | (index << 24) | (version & VERSIONS))


@inline_routine
def unpack(code: int) -> tuple[int, int, int]:
    """The kind, index and version of an event."""
    return code >> 56, (code >> 24) & 0xFFFFFFFF, code & VERSIONS


@routine
def _push(fab: Handle, time: float, code: int) -> None:
    status = fab.status
    slot = _slot(status, time) if status.slots_per_time else 0
    if slot <= status.slot:
        add_imminent(fab, time, code)
        return
    index = status.free_later
    status.postponed += 1
    if index == NONE:
        index = status.postponed - 1  # all rows before it are in use
    else:
        status.free_later = fab.later[index].next
    event, place = fab.later[index], slot & (len(fab.ring) - 1)
    event.time, event.code, event.next = time, code, fab.ring[place]
    fab.ring[place] = index


@inline_routine
def _slot(status: Record, time: float) -> int:
    return int(min(time * status.slots_per_time, 2.0**62))


@inline_routine
def bring_forward(fab: Handle) -> None:
    """Make the next event imminent, if there is one before the run's end."""
    status, ring, later = fab.status, fab.ring, fab.later
    while (
        status.slots_per_time and not status.imminent and status.slot <= _slot(status, status.until)
    ):
        status.slot += 1
        place = status.slot & (len(ring) - 1)
        index, ring[place] = ring[place], NONE
        while index != NONE:
            event = later[index]
            following = event.next
            if _slot(status, event.time) == status.slot:
                status.postponed -= 1
                add_imminent(fab, event.time, event.code)
                event.next, status.free_later = status.free_later, index
            else:  # a later turn of the ring
                event.next, ring[place] = ring[place], index
            index = following


@inline_routine
def set_timer(fab: Handle, index: int, time: float) -> None:
    timer = fab.timers[index]
    timer.time, timer.running = time, True
    schedule(fab, time, TIMER, index, timer.version)
