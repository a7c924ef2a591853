"""Where lots come from."""

from fabgym.core.streams import STREAM
from fabgym.fab.engine.tables.fields import AMOUNT, COUNT, DRAW, FLAG, LINK, NUMBER, TIME, record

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

# One lot of a snapshot, and what becomes of it. Running lots come first, job by job, and then the
# others in order of arrival.
SNAPSHOT_LOT = record(
    ("entry", NUMBER),  # its place in the fab's `initial`
    ("stage", NUMBER),  # where it is
    ("due", TIME),  # its due date
    ("released", TIME),  # after 0 for a planned start
    ("since", TIME),  # when it joined the queue, or its job started; 0 or less
    ("hold_until", TIME),  # when it joins the queue; 0 if it is not on hold
    ("machine", LINK),  # that it is running on
    ("ends_job", FLAG),  # it is the last lot of its job
    ("limit_mark", LINK),  # the mark of the queue-time limit that it is under
    ("deadline", TIME),  # of that limit
    # What becomes of it
    ("left", TIME),  # when it left the fab; infinite until then
    ("scrapped", FLAG),  # it left as scrap
    ("limit_stage", LINK),  # where the first of its queue-time limits was checked
    ("limit_missed", FLAG),  # it was too late there
)
