"""Where lots come from: the fab's own streams and lists, or a controller's targets."""

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.core.streams import uniform
from fabgym.fab.engine.agenda import draw_kept, schedule
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.lots import next_due_date, release_lot
from fabgym.fab.engine.tables import CONSTANT, RELEASE


@routine
def release_from_source(fab: Handle, index: int) -> None:
    """Release one lot. Lots that come together are separate events of one instant."""
    source, time = fab.sources[index], fab.status.now
    if source.listed:
        _release_listed(fab, index)
        return
    kind = fab.shares[_next_share(fab, source)].type
    lead_time = fab.types[kind].lead_time
    if source.lead_time_spread > 0:
        lead_time *= 1 + source.lead_time_spread * (2 * uniform(source.mix_stream) - 1)
    release_lot(fab, kind, next_due_date(fab, lead_time))
    source.lots_left -= 1
    if source.lots_left == 0:
        source.lots_left = source.lots
        source.made += 1
        if source.between.law == CONSTANT:  # a product, so that rounding does not add up
            time = source.first + source.made * source.between.offset
        else:
            time += draw_kept(source, source.between, source.stream)
    if source.made < source.repeats:
        schedule(fab, time, RELEASE, index, 0)


@inline_routine
def _release_listed(fab: Handle, index: int) -> None:
    source = fab.sources[index]
    lot = fab.listed[source.made]
    release_lot(fab, lot.type, lot.due)
    source.made += 1
    if source.made < source.repeats:
        schedule(fab, fab.listed[source.made].release, RELEASE, index, 0)


@inline_routine
def release_planned(fab: Handle, row: int) -> None:
    planned = fab.snapshot[row]
    index = release_lot(fab, fab.stages[planned.stage].type, planned.due)
    fab.lots[index].snapshot_row = row


@inline_routine
def _next_share(fab: Handle, source: Record) -> int:
    """A random product, or else the one furthest behind its share."""
    shares, chosen = fab.shares, source.first_share
    if source.random:
        position = uniform(source.mix_stream) - shares[chosen].share
        while position > 0 and chosen < source.end_share - 1:
            chosen += 1
            position -= shares[chosen].share
        return chosen
    for index in range(source.first_share, source.end_share):
        shares[index].credit += shares[index].share
        if shares[index].credit > shares[chosen].credit + 1e-9:
            chosen = index
    shares[chosen].credit -= 1
    return chosen


@inline_routine
def release_targets(fab: Handle) -> bool:
    """Release `fab.releases`, the products taking turns. Returns False if room runs out."""
    more = True
    while more:
        if fab.status.free_lots < len(fab.releases):
            return False
        more = False
        for kind in range(len(fab.releases)):
            if fab.releases[kind] > 0:
                fab.releases[kind] -= 1
                release_lot(fab, kind, next_due_date(fab, fab.types[kind].lead_time))
                more = True
    return True
