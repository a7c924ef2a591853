"""Stations, their machines, and the jobs on them."""

from fabgym.core.streams import STREAM
from fabgym.fab.engine.tables.fields import (
    AMOUNT,
    CHAIN,
    COUNT,
    DRAW,
    FLAG,
    LINK,
    NUMBER,
    TIME,
    record,
)

# Kept if the fab `keeps_statistics`, and cleared at the end of the warm-up.
STATISTICS = (
    ("account", TIME, 5),  # machine time spent IDLE, BUSY, BLOCKED, in REPAIR and in MAINTENANCE
    ("setup_time", TIME),  # the sum of all setups, which are part of BUSY
    ("jobs_started", COUNT),  # a batch is one job
    ("lots_started", COUNT),  # in those jobs
    ("wait", TIME),  # the sum of those lots' times in the queue
    ("fill", AMOUNT),  # the sum of those jobs' shares of a full batch
    ("queue_time", AMOUNT),  # the integral of `queued`, in lots x time: see `since_closing`
    ("tied_time", AMOUNT),  # the same of `dedicated`, behind a result's `tied_queue_length`
    ("machine_time", AMOUNT),  # the same of `on_machines`
    ("limits_kept", COUNT),  # lots that started here within their queue-time limit
    ("limits_missed", COUNT),  # lots that were too late for it
)

# Identical machines that share one queue.
STATION = record(
    ("first_machine", NUMBER),  # its machines are those from this one
    ("end_machine", NUMBER),  # up to, and without, this one
    ("load", TIME),  # to load a job
    ("unload", TIME),  # to unload it
    ("position", AMOUNT),  # in cells
    ("buffer", NUMBER),  # places for lots that wait here or are bound here; 0 for no limit
    ("fewest_lots", NUMBER),  # in the smallest job that any of its stages allows
    ("batches", FLAG),  # some stage here batches
    ("cascade", FLAG),  # a machine holds two jobs
    ("frees_early", FLAG),  # a job gives up its place there while it is loaded and unloaded
    ("enforces_limits", FLAG),  # a limit that ends here calls for REWORK or SCRAP
    ("transport", FLAG),  # lots need transport to get here and away
    ("operated", FLAG),  # an operator must set up, load and unload
    ("maintained", FLAG),  # a technician must repair and maintain
    # Its queue
    ("queued", NUMBER),  # lots that wait here
    ("dedicated", NUMBER),  # those of them that only one machine may take; with statistics only
    ("work", TIME),  # the sum of their stages' `work`; with statistics only
    ("inbound", NUMBER),  # lots on their way here
    ("on_machines", NUMBER),  # lots in its jobs; with statistics only
    ("lanes", LINK),  # the first of the lanes with lots that any of its machines may take
    ("blocked", CHAIN),  # lots that wait on a machine for a place in its buffer
    ("outside", CHAIN),  # new lots that wait for such a place
    ("stuck", FLAG),  # its lots are part of a deadlock
    # Its machines
    ("empty", CHAIN),  # free machines with no job, the longest free first
    ("half_full", CHAIN),  # cascading machines that can take a second job
    ("census", NUMBER, 5),  # machines by activity, as in `account`; with statistics only
    ("requests", NUMBER, 2),  # machines that wait for someone to OPERATE, and to MAINTAIN
    ("unsettled", FLAG),  # a job may be able to start once this instant's events are over
    ("next_unsettled", LINK),  # the next such station
    # Dispatching
    ("rule", NUMBER),  # its built-in rule, as a place in `RULES`
    ("own_rule", NUMBER),  # the fab file's, for a rule that `falls_back`; FIFO if not built in
    ("key", LINK),  # the row of `keys`, if it has any other rule
    ("controlled", FLAG),  # the run pauses for an agent at each real choice
    ("keeps_arrival_order", FLAG),  # its lanes keep their chain `lots`
    ("keeps_due_order", FLAG),  # its lanes keep their chain `by_due`
    # Setups
    ("setup_count", NUMBER),  # different setups that its stages need
    ("first_setup", NUMBER),  # where its rows of `min_runs` begin
    ("first_setup_time", NUMBER),  # where its rows of `setup_times` begin
    ("avoids_setups", FLAG),  # lots are ranked by setup time before the rule
    ("least_setup_machine", FLAG),  # a job takes the free machine with the shortest setup
    ("has_min_runs", FLAG),  # some setup must be kept for a number of lots
    ("has_random_setups", FLAG),  # some setup time is drawn
    ("blank_clears_setup", FLAG),  # a stage that needs no setup leaves the machine with none
    ("setup_delays_next", FLAG),  # a setup adds to a cascading machine's interval
    *STATISTICS,
)

MACHINE = record(
    ("station", NUMBER),  # that it belongs to
    ("jobs", NUMBER),  # on it now: 0, 1, or 2 if it cascades
    ("blocked", NUMBER),  # finished lots that stay on it, because their next buffer is full
    ("cooling", FLAG),  # it cascades, and its latest job's interval is not yet over
    ("trapped", FLAG),  # scratch of the deadlock search: a lot may block it for good
    ("lanes", LINK),  # the first of the lanes with lots that are dedicated to it
    ("setup", LINK),  # that it has now, numbered within its station
    ("run_left", NUMBER),  # lots that it must still start before it may change that setup
    ("activity", NUMBER),  # IDLE, BUSY, BLOCKED, REPAIR or MAINTENANCE; with statistics only
    ("activity_since", TIME),  # up to when its time is booked in the station's `account`
    # Among the free machines
    ("free_list", LINK),  # 0 in its station's chain `empty`, 1 in `half_full`, else NONE
    ("since", TIME),  # when it joined that chain
    ("serial", COUNT),  # its own row, which orders machines that joined together
    ("next", LINK),  # in that chain
    ("previous", LINK),  # in that chain
    # Outages
    ("first_calendar", NUMBER),  # its calendars, breakdowns first, are those from this one
    ("end_calendar", NUMBER),  # up to, and without, this one
    ("repairs_due", NUMBER),  # failures whose repair has not begun
    ("services_due", NUMBER),  # maintenance that has fallen due and not begun
    ("overdue", FLAG),  # maintenance can wait no longer, so it takes no new job
    ("outage", LINK),  # the calendar of the repair or maintenance under way
    ("down_since", TIME),  # when that began
    ("wear_calendar", LINK),  # of its breakdown on the busy clock
    ("wear_left", TIME),  # busy time until that failure
    ("wear_rate", AMOUNT),  # busy time per unit of the running job's timer
    ("wafers", AMOUNT),  # started on it so far
    ("wafers_due", AMOUNT),  # the count at which its next maintenance by wafers falls due
    # People
    ("request", LINK),  # OPERATE or MAINTAIN, while nobody has answered
    ("requested", TIME),  # when it asked
)

# One lot, or one batch, on a machine.
JOB = record(
    ("phase", NUMBER),  # NO_JOB, LOADING, PROCESSING or UNLOADING
    ("serial", COUNT),  # how many jobs started before it
    ("first_lot", LINK),  # the others follow by their `next`
    ("start", TIME),  # when the machine took it
    ("setup", TIME),  # how long its setup takes
    ("setup_law", LINK),  # the row of `setup_laws` that this was drawn from
    ("process", TIME),  # how long its processing takes
)

# Something that a machine waits for, and that stands still during an outage.
MACHINE_TIMER = record(
    ("running", FLAG),  # it is set, and has not yet gone off
    ("time", TIME),  # when it goes off, unless an outage comes between
    ("version", NUMBER),  # rises at an outage, which cancels the timer's event
)

# A random setup time. Its k-th draw is the same under every policy.
SETUP_LAW = record(
    ("time", DRAW),  # of one setup
    ("stream", STREAM),  # of those times
)
