"""Where lots come from."""

from fabgym.core.streams import STREAM
from fabgym.fab.engine.tables.fields import AMOUNT, COUNT, DRAW, FLAG, NUMBER, TIME, record

# The fab's release, one order, or all lot lists together.
SOURCE = record(
    ("first", TIME),  # of its first release; Poisson arrivals wait one gap from then
    ("between", DRAW),  # the gap between two releases
    ("drawn", TIME),  # the gap under way; forks draw it again
    ("stream", STREAM),  # of the gaps
    ("repeats", COUNT),  # releases that it makes in all
    ("made", COUNT),  # releases so far
    ("lots", NUMBER),  # in one release
    ("lots_left", NUMBER),  # of the release under way
    ("first_share", NUMBER),  # its lot types are the `shares` from this one
    ("end_share", NUMBER),  # up to, and without, this one
    ("random", FLAG),  # arrivals are Poisson and types are drawn; otherwise types take turns
    ("lead_time_spread", AMOUNT),  # each lead time is drawn within this share of its type's
    ("mix_stream", STREAM),  # of the types and lead times
    ("listed", FLAG),  # it releases the table `listed`, one lot at a time
)

# One lot type of one source.
SHARE = record(
    ("type", NUMBER),  # the lot type
    ("share", AMOUNT),  # of the source's lots
    ("credit", AMOUNT),  # lots by which it is behind that share, where types take turns
)

# One lot of a lot list. The table is in order of release.
LISTED = record(
    ("type", NUMBER),  # its lot type
    ("release", TIME),  # when it comes
    ("due", TIME),  # its due date
)

# Lots that wait at one stage at time 0.
INITIAL = record(
    ("stage", NUMBER),  # where they wait
    ("count", NUMBER),  # how many they are
    ("due", TIME),  # their due date
)
