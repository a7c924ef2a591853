"""Breakdowns, maintenance and breaks, and the people and vehicles that serve the machines."""

from fabgym.core.streams import STREAM
from fabgym.fab.engine.tables.fields import AMOUNT, COUNT, DRAW, FLAG, LINK, NUMBER, TIME, record

# One absence of one machine or worker, which recurs unless it is FAILS_ON_DATE. By wafers, its due
# points count wafers.
CALENDAR = record(
    ("kind", NUMBER),  # one of the FAILS, SERVICE_BY_TIME, SERVICE_BY_WAFERS or REST
    ("owner", NUMBER),  # the machine, or for REST the worker
    ("first", DRAW),  # until it first falls due
    ("next_due", TIME),  # when it next falls due; of a breakdown, only the first time
    ("pending", COUNT),  # absences that have fallen due and not begun
    ("time", DRAW),  # how long one lasts
    ("mean_time", TIME),  # the mean of that
    ("stream", STREAM),  # of all its times
    ("stream_shift", NUMBER),  # added to its row, so a changed fab keeps the original's streams
    ("drawn", TIME),  # the latest of its times to be drawn; forks draw it again
    # Breakdowns
    ("between", DRAW),  # from the end of a repair to the next failure
    ("renewed", FLAG),  # one has ended, so the wait for the next is `between` and not `first`
    ("scrap", FLAG),  # lots in process are lost; otherwise they pause
    ("until", TIME),  # when a dated one ends, however late it began
    # Maintenance and breaks
    ("every", TIME),  # from one due point to the next
    ("grace", TIME),  # how long after falling due it may wait for a good moment
    ("min_gap", TIME),  # the least time from the end of one to the start of the next
    ("earliest", TIME),  # when that gap is over
)

# An operator, a technician or a vehicle.
WORKER = record(
    ("vehicle", FLAG),  # it carries lots, and does nothing else
    ("position", AMOUNT),  # where it is, or will be after its task, in cells
    ("pace", TIME),  # to move one cell
    ("first_duty", NUMBER),  # its duties, the most important first, are those from this one
    ("end_duty", NUMBER),  # up to, and without, this one
    ("first_calendar", NUMBER),  # its breaks are the calendars from this one
    ("end_calendar", NUMBER),  # up to, and without, this one
    ("breaks_due", NUMBER),  # breaks that have fallen due and not begun
    ("task", LINK),  # OPERATE, MAINTAIN, CARRY or AWAY; NONE while it is free
    ("target", LINK),  # of that task: a machine, the lot to CARRY, or the calendar of the break
    ("claimed", FLAG),  # maintenance began at this instant because this technician was free
)

# One thing that a crew does at one station.
DUTY = record(
    ("station", NUMBER),  # where
    ("role", NUMBER),  # OPERATE or MAINTAIN
)
