"""The engine's state: a few flat tables of records. A link is a row number, and NONE ends it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fabgym.core.arrays import record_type
from fabgym.core.streams import STREAM
from fabgym.fab.rules.view import KEY, OUTLOOK, VIEW

NONE = -1

# Laws of a DRAW.
CONSTANT, EXPONENTIAL, UNIFORM, GAMMA = range(4)
# What a machine is doing; also the columns of a station's time account.
IDLE, BUSY, BLOCKED, REPAIR, MAINTENANCE = range(5)
# Phases of a job.
NO_JOB, LOADING, PROCESSING, UNLOADING = range(4)
# A machine's timers, after those of its two jobs.
READY_TIMER, WEAR_TIMER = 2, 3
# Kinds of calendar.
FAILS_BY_TIME, FAILS_BY_USE, SERVICE_BY_TIME, SERVICE_BY_WAFERS, REST = range(5)
# What a worker does. The first two are also what a machine can ask for.
OPERATE, MAINTAIN, CARRY, AWAY = range(4)
# Kinds of event, in the order in which those of one instant happen.
TIMER, TASK_DONE, OUTAGE_OVER, ARRIVAL, CALENDAR_DUE, CALENDAR_REVIEW, LOT_DUE, RELEASE = range(8)
# Why a run stopped.
FINISHED, DECISION, NEEDS_ROOM, INTERRUPTED = range(4)

NEAR_LOTS = 20  # rows that are used first, and so are worth loading ahead
SEGMENTS = 6  # equal parts of a route, over which WIP is also counted
BINS_PER_OCTAVE, OCTAVES_BELOW, HISTOGRAM_BINS = 256, 8, 6144  # around the raw process time


def _record(
    *,
    times: str = "",
    counts: str = "",
    numbers: str = "",
    links: str = "",
    flags: str = "",
    tail: Iterable[tuple[Any, ...]] = (),
    **nested: Any,
) -> np.dtype[np.void]:
    """A record type. Links start as NONE and all else as 0: see `blank`."""
    fields: list[tuple[Any, ...]] = [(name, np.float64) for name in times.split()]
    fields += [(name, np.int64) for name in counts.split()]
    fields += [
        (name, *(kind if isinstance(kind, tuple) else (kind,))) for name, kind in nested.items()
    ]
    fields += [(name, np.int32) for name in (numbers + " " + links).split()]
    fields += [(name, np.bool_) for name in flags.split()]
    record = record_type([*fields, *tail])
    _LINKS[record] = links.split()
    return record


_LINKS: dict[np.dtype[Any], list[str]] = {}


def blank(kind: np.dtype[Any], rows: int) -> Any:
    """A table whose links are all NONE."""
    table = np.zeros(rows, kind)
    _unlink(table)
    return table


def _unlink(table: Any) -> None:
    for name in _LINKS.get(table.dtype, ()):
        table[name] = NONE
    for name in table.dtype.names or ():
        _unlink(table[name])


# offset + scale * a standard draw of the law
DRAW = _record(times="offset scale shape", counts="law")
# The ends of a doubly linked list, kept in order of (since, serial).
CHAIN = _record(links="first last")

# Lots of one product, priority and size.
LOT_TYPE = _record(
    times="weight late_weight lead_time raw_time",
    numbers="first_stage end_stage priority wafers",
    flags="test",
)
# What seeds the streams of a type's next lot.
SERIES = _record(counts="made", route=STREAM, time=STREAM)
TOTAL = _record(
    times="cycle_time cycle_time_squares raw_time outside tardiness shortest longest wip_time "
    "wip_changed late_time late_changed",
    # Of the lots that have left, only `finished` counts the initial ones.
    counts="released finished scrapped counted on_time wip late",
)

# One step of one lot type.
STAGE = _record(
    times="work probability rework_probability interval setup_time mean_time remaining_time limit",
    time=DRAW,
    numbers="type step station segment lane remaining_steps size tie_shift first_group end_group",
    links="setup setup_law rework_stage tie_written tie_read limit_written limit_read",
    flags="setup_always limit_counts_setup",
)
# A random setup time. Its k-th draw is the same under every policy.
SETUP_LAW = _record(time=DRAW, stream=STREAM)

# The moving mean time that lots spend at a stage, and from there to the end.
DELAY = _record(times="own remaining")

# Lots that wait at one stage for one machine, or for any. Every rule orders them either by
# arrival or by due date, so a choice looks at one lot per lane, however long the queue is.
LANE = _record(
    lots=CHAIN,
    numbers="stage count priority",
    by_due=CHAIN,
    links="machine stragglers next previous",
)

LOT = _record(
    times="drawn since released due entered position delay process outside",
    counts="serial",
    route_stream=STREAM,
    time_stream=STREAM,
    numbers="type version",
    links="stage lane row holder next previous parent left right",
    flags="initial late moves straggles",
)

STATION = _record(
    times="work load unload position setup_time wait fill queue_time tied_time machine_time",
    counts="jobs_started lots_started limits_kept limits_missed",
    account=(np.float64, 5),
    census=(np.int32, 5),  # machines by activity
    requests=(np.int32, 2),
    empty=CHAIN,  # free machines with no job
    half_full=CHAIN,  # cascading machines that can take a second job
    blocked=CHAIN,  # lots that wait on a machine for a place here
    outside=CHAIN,  # new lots that wait for a place here
    numbers="first_machine end_machine buffer fewest_lots rule queued inbound setup_count "
    "first_setup first_setup_time tied on_machines",
    links="key lanes next_unsettled",
    flags="unsettled cascade transport avoids_setups least_setup_machine batches has_min_runs "
    "keeps_due_order keeps_arrival_order controlled operated maintained stuck frees_early "
    "blank_clears_setup setup_delays_next has_random_setups",
)

STATION_STATISTICS = (
    "account",
    "setup_time",
    "wait",
    "fill",
    "queue_time",
    "tied_time",
    "machine_time",
    "jobs_started",
    "lots_started",
    "limits_kept",
    "limits_missed",
)

MACHINE = _record(
    times="since activity_since down_since requested wear_left wear_rate wafers wafers_due",
    counts="serial",
    numbers="station jobs blocked activity run_left repairs_due services_due first_calendar "
    "end_calendar",
    links="setup lanes next previous free_list outage request wear_calendar",
    flags="cooling overdue trapped",
)

JOB = _record(
    times="start setup process", counts="serial", numbers="phase", links="setup_law first_lot"
)
MACHINE_TIMER = _record(times="time", numbers="version", flags="running")

CALENDAR = _record(
    times="drawn every grace min_gap next_due earliest mean_time",
    counts="pending",
    first=DRAW,
    between=DRAW,
    time=DRAW,
    stream=STREAM,
    numbers="kind owner stream_shift",  # the shift lets a changed fab keep the original's streams
    flags="renewed scrap",
)

# Stages that may share a batch. `waiting` and `test_size` are valid while `stamp` is current.
GROUP = _record(counts="stamp waiting test_size", stream=STREAM, numbers="least most")

WORKER = _record(
    times="position pace",
    numbers="first_duty end_duty first_calendar end_calendar breaks_due",
    links="task target",
    flags="vehicle claimed",
)
DUTY = _record(numbers="station role")

SOURCE = _record(
    times="drawn first lead_time_spread",
    counts="repeats made",
    between=DRAW,
    stream=STREAM,
    mix_stream=STREAM,
    numbers="lots lots_left first_share end_share",
    flags="random listed",
)
LISTED = _record(times="release due", numbers="type")  # in order of release
SHARE = _record(times="share credit", numbers="type")
INITIAL = _record(times="due", numbers="stage count")

EVENT = _record(times="time", counts="code")
LATER_EVENT = _record(times="time", counts="code", links="next")
ROW = _record(
    times="arrival start end departure setup due",
    counts="lot job",
    numbers="stage machine",
    flags="scrapped",
)

_INT32, _INT64, _FLOAT = np.dtype(np.int32), np.dtype(np.int64), np.dtype(np.float64)

TABLES: dict[str, np.dtype[Any]] = {
    "types": LOT_TYPE,
    "series": SERIES,  # per lot type
    "totals": TOTAL,
    "histogram": _INT64,  # (types, bins) of cycle times, or empty
    "stages": STAGE,
    "delays": DELAY,  # per stage
    "wip": _INT64,  # per stage
    "workloads": _FLOAT,  # per stage, under a release rule
    "quota": _FLOAT,  # per stage
    "releases": _INT64,  # per lot type
    "segments": _INT64,  # for agents, so kept only while `learns_delays`, which control implies
    "lanes": LANE,
    "eligible": _INT32,  # lanes that the choosing machine may take from
    "stations": STATION,
    "setup_times": _FLOAT,  # per station (setups + 1, setups); row 0 is from no setup
    "setup_time_laws": _INT32,  # beside `setup_times`: a row of `setup_laws`, or NONE
    "setup_laws": SETUP_LAW,
    "min_runs": _INT32,  # per station and setup
    "keys": KEY,  # the rules that are not built in
    "outlooks": OUTLOOK,  # per stage, for those rules
    "shown": VIEW,  # the lot that one of them is being shown
    "machines": MACHINE,
    "jobs": JOB,  # two per machine
    "timers": MACHINE_TIMER,  # four per machine
    "calendars": CALENDAR,
    "groups": GROUP,
    "memberships": _INT32,  # each stage's groups
    "workers": WORKER,
    "duties": DUTY,
    "sources": SOURCE,
    "shares": SHARE,
    "listed": LISTED,
    "initial": INITIAL,
    "lots": LOT,
    "marks": _FLOAT,  # (lots, marks): machines that a lot is tied to, and its queue deadlines
    "events": EVENT,
    "later": LATER_EVENT,
    "ring": _INT32,  # the first later event of each slot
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
GROWING = ("lots", "marks", "events", "later", "rows")

# The one row that compiled code is handed. Its directory holds each table's address and length.
STATUS = _record(
    tail=[("directory", np.int64, (len(TABLES), 2))],
    times="now until due_spacing per_cell start_position finish_position last_release "
    "wip_time late_time wip_changed slots_per_time workload workload_limit closed",
    counts="seed serial jobs burst wip late inside held wip_limit postponed rows row_margin "
    "event_margin free_lots stamp imminent slot limits_missed",
    transport=DRAW,
    entrance=CHAIN,  # new lots held back by the WIP limit or the release rule
    pickups=CHAIN,  # lots that wait for a vehicle
    forming=CHAIN,  # the job being put together
    free_lot=(np.int32, 2),  # the first unused row among the near lots, and among the others
    numbers="outcome marks forming_load eligible",
    links="free_later unsettled settling choice forming_machine forming_group forming_test "
    "bottleneck failed_station",
    flags="plain heaped has_vehicles has_start has_finish counts_late learns_delays records "
    "keeps_statistics has_calendars crew_unsettled forming_tied all_fit deadlocked halted "
    "regulates",
)
