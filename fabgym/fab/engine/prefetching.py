"""Loading a small fab's tables into the cache all at once, where each would miss it in turn."""

from fabgym.core.arrays import IntArray
from fabgym.core.compiler import kernel, prefetch
from fabgym.fab.engine.handle import open_plant
from fabgym.fab.engine.tables import NEAR_LOTS


@kernel
def prefetch_plants(first: int, last: int, handles: IntArray) -> None:
    """Each number is the most rows to load, which is enough for a mini-fab."""
    for plant in range(first, last):
        fab = open_plant(handles[plant])
        prefetch(fab.status, 1)
        prefetch(fab.lots, NEAR_LOTS)
        prefetch(fab.events, 8)
        prefetch(fab.stations, 6)
        prefetch(fab.machines, 8)
        prefetch(fab.jobs, 16)
        prefetch(fab.timers, 32)
        prefetch(fab.lanes, 32)
        prefetch(fab.stages, 24)
        prefetch(fab.outlooks, 24)
        prefetch(fab.types, 4)
        prefetch(fab.totals, 4)
        prefetch(fab.groups, 4)
        prefetch(fab.calendars, 16)
        prefetch(fab.workers, 4)
        prefetch(fab.sources, 2)
