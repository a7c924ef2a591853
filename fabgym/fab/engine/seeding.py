"""The random streams of a plant, one for each source of randomness."""

from fabgym.core.compiler import inline_routine
from fabgym.core.streams import seed_source, seed_stream
from fabgym.fab.engine.handle import Handle

_CALENDARS, _BATCHES, _ARRIVALS, _MIX, _SETUPS, ROUTES_IN_FORK, TIMES_IN_FORK = range(7)
_FIRST_LOT_SOURCE = 16  # each lot type has two from here on: its route and its times


@inline_routine
def seed_streams(fab: Handle, seed: int) -> None:
    """Start every stream but those of the lots in the fab. Forks rely on there being no other."""
    fab.status.seed = seed
    for index in range(len(fab.calendars)):
        calendar = fab.calendars[index]
        seed_stream(calendar.stream, seed, _CALENDARS, index + calendar.stream_shift)
    for index in range(len(fab.groups)):
        seed_stream(fab.groups[index].stream, seed, _BATCHES, index)
    for index in range(len(fab.setup_laws)):
        seed_stream(fab.setup_laws[index].stream, seed, _SETUPS, index)
    for index in range(len(fab.sources)):
        seed_stream(fab.sources[index].stream, seed, _ARRIVALS, index)
        seed_stream(fab.sources[index].mix_stream, seed, _MIX, index)
    for index in range(len(fab.types)):
        seed_source(fab.series[index].route, seed, _FIRST_LOT_SOURCE + 2 * index)
        seed_source(fab.series[index].time, seed, _FIRST_LOT_SOURCE + 2 * index + 1)
