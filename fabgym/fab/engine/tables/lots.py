"""Lots: each one in the fab, the sums over a type, and the log of finished operations."""

from fabgym.core.streams import STREAM
from fabgym.fab.engine.tables.fields import AMOUNT, COUNT, FLAG, LINK, NUMBER, TIME, record

# A lot that is in the fab or at its entrance. Its row is used again once it has left.
LOT = record(
    ("serial", COUNT),  # how many lots were made before it
    ("type", NUMBER),  # its lot type
    ("initial", FLAG),  # it was in the fab at time 0, so its cycle time is unknown
    ("snapshot_row", LINK),  # in which its end is noted, if it is a lot of the `snapshot`
    ("released", TIME),  # when it came to the entrance
    ("outside", TIME),  # how long it waited there
    ("due", TIME),  # its due date
    ("late", FLAG),  # its due date has passed; kept only if the fab `counts_late`
    ("version", NUMBER),  # rises when the row is freed, which cancels the lot's LOT_DUE
    ("spoiled", FLAG),  # its job's setup made it miss a limit that calls for REWORK or SCRAP
    # Where it is
    ("stage", LINK),  # that it is bound for, waits at or is in; NONE on its way out
    ("entered", TIME),  # when it left the stage before
    ("since", TIME),  # when its present wait began; minus its priority under a release rule's hold
    ("lane", LINK),  # in which it waits, or last waited
    ("holder", LINK),  # the machine that it last ran on, which it blocks while a buffer is full
    ("row", LINK),  # of its latest operation, in the log `rows`
    # Its next move
    ("moves", FLAG),  # the place that it leaves is served by transport
    ("position", AMOUNT),  # of that place, in cells
    ("delay", TIME),  # handling that is left after a cascading machine has let it go
    ("drawn", TIME),  # the random part of the move under way, or 0; forks draw it again
    # Its luck
    ("process", TIME),  # drawn for this stage when it joined the queue, unless the stage batches
    ("route_stream", STREAM),  # of its sampling, rework and moves
    ("time_stream", STREAM),  # of its process times
    # Its neighbours
    ("next", LINK),  # in the one chain or job that it is in, or among the unused rows
    ("previous", LINK),  # in that chain
    ("straggles", FLAG),  # it is in its lane's heap of stragglers, and not in `by_due`
    ("left", LINK),  # the lot before it in `by_due`, or a child in the heap
    ("right", LINK),  # the lot after it in `by_due`, or the other child
    ("parent", LINK),  # in the heap
)

# What seeds the streams of a type's next lot.
SERIES = record(
    ("made", COUNT),  # lots of this type so far
    ("route", STREAM),  # from which each lot's `route_stream` branches
    ("time", STREAM),  # the same for its `time_stream`
)

# The sums over the lots of one type, since the end of the warm-up.
TOTAL = record(
    ("released", COUNT),  # lots that came to the entrance
    ("finished", COUNT),  # lots that left at the end of their route, initial ones included
    ("scrapped", COUNT),  # lots that were lost, without initial ones
    # Over the finished lots, without initial ones
    ("counted", COUNT),  # how many they are
    ("on_time", COUNT),  # those that left by their due date
    ("cycle_time", TIME),  # the sum of the times from release to leaving
    ("cycle_time_squares", AMOUNT),  # the sum of their squares
    ("shortest", TIME),  # the least of them
    ("longest", TIME),  # the greatest
    ("raw_time", TIME),  # the sum of the raw process times
    ("outside", TIME),  # the sum of the waits at the entrance
    ("tardiness", TIME),  # the sum of the times past the due date
    # Over time
    ("wip", COUNT),  # lots in the fab or at its entrance now
    ("wip_time", AMOUNT),  # its integral, in lots x time
    ("wip_changed", TIME),  # up to when that integral is booked
    ("late", COUNT),  # those of them that are past their due date
    ("late_time", AMOUNT),  # its integral, in lots x time
    ("late_changed", TIME),  # up to when that integral is booked
)

# One finished operation of one lot, if the fab `records` them.
ROW = record(
    ("lot", COUNT),  # the lot's serial
    ("job", COUNT),  # the job's serial, which the lots of a batch share
    ("stage", NUMBER),  # what was done
    ("machine", NUMBER),  # where
    ("arrival", TIME),  # when the lot joined the queue
    ("start", TIME),  # when the machine took it
    ("end", TIME),  # when the job ended
    ("departure", TIME),  # when the lot left the machine; NaN until then
    ("setup", TIME),  # how long the job's setup took
    ("due", TIME),  # the lot's due date
    ("scrapped", FLAG),  # the lot was lost in this operation, or to a limit before the next
)
