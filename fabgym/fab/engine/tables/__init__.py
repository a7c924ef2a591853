"""The engine's state: a few dozen flat tables of records, and the codes that they hold.

This file lists the tables. The files beside it give each field of each record, by subject.
"""

from typing import Any

import numpy as np

from fabgym.core.arrays import Records
from fabgym.fab.engine.tables.calendars import CALENDAR, DUTY, WORKER
from fabgym.fab.engine.tables.events import EVENT, LATER_EVENT
from fabgym.fab.engine.tables.fields import AMOUNT, COUNT, NUMBER, TIME, record, set_links
from fabgym.fab.engine.tables.lots import LOT, ROW, SERIES, TOTAL
from fabgym.fab.engine.tables.releases import INITIAL, LISTED, SHARE, SNAPSHOT_LOT, SOURCE
from fabgym.fab.engine.tables.routes import DELAY, GROUP, LANE, LOT_TYPE, STAGE
from fabgym.fab.engine.tables.stations import JOB, MACHINE, MACHINE_TIMER, SETUP_LAW, STATION
from fabgym.fab.engine.tables.status import STATUS_FIELDS
from fabgym.fab.rules.view import KEY, OUTLOOK, VIEW

NONE = -1  # in place of a row number: there is no such row

# Kinds of event, in the order in which those of one instant happen. Each names what its index is.
(
    TIMER,  # a machine's timer goes off
    TASK_DONE,  # a worker finishes a task
    OUTAGE_OVER,  # a machine that needed no technician is up again
    ARRIVAL,  # a lot reaches its next station, or the way out
    CALENDAR_DUE,  # a calendar's failure, maintenance or break falls due
    CALENDAR_REVIEW,  # a calendar's grace or least gap is over
    LOT_DUE,  # a lot becomes late
    PLANNED_START,  # a lot of the snapshot is released
    RELEASE,  # a source releases a lot
) = range(9)

# Why the loop returned.
(
    FINISHED,  # the run is over
    DECISION,  # an agent must choose
    NEEDS_ROOM,  # Python must enlarge a table
    INTERRUPTED,  # Python gets a turn, so that Ctrl-C works
) = range(4)

# Laws of a DRAW.
CONSTANT, EXPONENTIAL, UNIFORM, GAMMA = range(4)
# What a machine is doing; also the columns of a station's time account.
IDLE, BUSY, BLOCKED, REPAIR, MAINTENANCE = range(5)
# Phases of a job. Only a job that an operator handles is ever LOADING or UNLOADING.
NO_JOB, LOADING, PROCESSING, UNLOADING = range(4)
# Kinds of calendar. The first three are breakdowns, and the last is a worker's break.
FAILS_ON_DATE, FAILS_BY_TIME, FAILS_BY_USE, SERVICE_BY_TIME, SERVICE_BY_WAFERS, REST = range(6)
# What a worker does. The first two are also what a machine can ask for.
OPERATE, MAINTAIN, CARRY, AWAY = range(4)
# What becomes of a lot that misses a queue-time limit.
GO_ON, REWORK, SCRAP = range(3)

JOBS_PER_MACHINE = 2  # only a cascading machine uses the second
TIMERS_PER_MACHINE = 4  # one for the end of each job, and then these two:
READY_TIMER = 2  # a cascading machine can take its next job
WEAR_TIMER = 3  # the machine fails by use

NEAR_LOTS = 20  # rows that are used first, and so are worth loading ahead
SEGMENTS = 6  # equal parts of a route, over which WIP is also counted
BINS_PER_OCTAVE, OCTAVES_BELOW, HISTOGRAM_BINS = 256, 8, 6144  # around the raw process time

TABLES: dict[str, np.dtype[Any]] = {
    "types": LOT_TYPE,
    "series": SERIES,  # per lot type
    "totals": TOTAL,  # per lot type
    "histogram": np.dtype(COUNT),  # (lot types, bins): lots by cycle time; empty if not asked for
    "stages": STAGE,
    "delays": DELAY,  # per stage
    "wip": np.dtype(COUNT),  # per stage: lots that are bound for it, wait at it or are in it
    "workloads": np.dtype(AMOUNT),  # per stage: a lot's weight under the release rule
    "quota": np.dtype(AMOUNT),  # per stage: lots that a controller still lets start
    "releases": np.dtype(COUNT),  # per lot type: lots that a controller releases at the next run
    "segments": np.dtype(COUNT),  # lots in each of the SEGMENTS, which agents observe
    "lanes": LANE,
    "eligible": np.dtype(NUMBER),  # lanes that the choosing machine may take from
    "stations": STATION,
    "setup_times": np.dtype(TIME),  # means, per station (setups + 1, setups); row 0 is from none
    "setup_time_laws": np.dtype(NUMBER),  # beside `setup_times`: a row of `setup_laws`, or NONE
    "setup_laws": SETUP_LAW,
    "min_runs": np.dtype(NUMBER),  # per station and setup: lots to start before another setup
    "keys": KEY,  # the rules that are not built in
    "outlooks": OUTLOOK,  # per stage, for those rules
    "shown": VIEW,  # the lot that one of them is being shown
    "machines": MACHINE,
    "jobs": JOB,  # (machines, JOBS_PER_MACHINE)
    "timers": MACHINE_TIMER,  # (machines, TIMERS_PER_MACHINE)
    "calendars": CALENDAR,
    "groups": GROUP,
    "memberships": np.dtype(NUMBER),  # each stage's batch groups
    "workers": WORKER,
    "duties": DUTY,
    "sources": SOURCE,
    "shares": SHARE,
    "listed": LISTED,
    "initial": INITIAL,
    "snapshot": SNAPSHOT_LOT,  # in place of `initial`, if any of those lots has its own state
    "lots": LOT,
    "marks": np.dtype(AMOUNT),  # (lots, marks): dedicated machines, then deadlines; unset is inf
    "events": EVENT,
    "later": LATER_EVENT,
    "ring": np.dtype(NUMBER),  # for each time slot, modulo the length: its first later event
    "rows": ROW,
}
# Tables that never change, of which all plants share one copy.
SHARED = (
    "types",
    "stages",
    "workloads",
    "setup_times",
    "setup_time_laws",
    "min_runs",
    "keys",
    "outlooks",
    "memberships",
    "duties",
    "listed",
    "initial",
)
# Tables that Python enlarges when a run needs room.
GROWING = ("lots", "marks", "events", "later", "rows")

# The one row that compiled code is handed. Its directory holds each table's address and length.
STATUS = record(*STATUS_FIELDS, last=("directory", COUNT, (len(TABLES), 2)))


def blank(kind: np.dtype[Any], rows: int) -> Records:
    """A table whose links are NONE, and whose other fields are 0."""
    table = np.zeros(rows, kind)
    set_links(table, NONE)
    return table
