"""Finding lots that can never move again."""

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, separate_routine
from fabgym.fab.engine.admission import is_full
from fabgym.fab.engine.eligibility import find_eligible
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.tables import NONE


@separate_routine
def is_deadlocked(fab: Handle) -> bool:
    """Marks the stations at fault as `stuck`. Quotas and outages pass, so they do not count."""
    status, stations = fab.status, fab.stations
    # Suppose that every full buffer stays full, and clear those with a way out until none is left.
    for index in range(len(stations)):
        station = stations[index]
        station.stuck = 0 < station.buffer <= station.queued
    changed = True
    while changed:
        changed = False
        _mark_trapped_machines(fab)
        for index in range(len(stations)):
            if stations[index].stuck and _can_start(fab, stations[index]):
                stations[index].stuck, changed = False, True
    found, queued = False, 0
    for index in range(len(stations)):
        station = stations[index]
        if station.stuck and (station.blocked.first != NONE or station.outside.first != NONE):
            found = True
        queued += station.queued
    if found or status.entrance.first == NONE or queued != status.inside or not is_full(fab):
        return found

    # All lots inside may wait for batch partners that are kept out.
    for index in range(len(stations)):
        if _can_start(fab, stations[index]):
            return False
    for index in range(len(stations)):
        stations[index].stuck = stations[index].queued > 0
    return True


@inline_routine
def _mark_trapped_machines(fab: Handle) -> None:
    for index in range(len(fab.machines)):
        fab.machines[index].trapped = False
    for index in range(len(fab.stations)):
        lot = fab.stations[index].blocked.first if fab.stations[index].stuck else NONE
        while lot != NONE:
            fab.machines[fab.lots[lot].holder].trapped = True
            lot = fab.lots[lot].next


@separate_routine
def _can_start(fab: Handle, station: Record) -> bool:
    for index in range(station.first_machine, station.end_machine):
        if not fab.machines[index].trapped and find_eligible(
            fab, station, fab.machines[index], False
        ):
            return True
    return False
