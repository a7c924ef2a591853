"""The entries of the agenda."""

from fabgym.fab.engine.tables.fields import COUNT, LINK, TIME, record

# An event of the current time slot.
EVENT = record(
    ("time", TIME),  # when it happens
    ("code", COUNT),  # its kind, index and version in one number: see `agenda.schedule`
)

# An event of a later slot.
LATER_EVENT = record(
    ("time", TIME),  # when it happens
    ("code", COUNT),  # as in EVENT
    ("next", LINK),  # in the same place of the ring, or among the unused rows
)
