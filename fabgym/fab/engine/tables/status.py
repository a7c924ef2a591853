"""What a fab has only one of: its clock, its switches, and the choice that is under way."""

from fabgym.fab.engine.tables.fields import (
    AMOUNT,
    CHAIN,
    COUNT,
    DRAW,
    FLAG,
    LINK,
    NUMBER,
    TIME,
)

STATUS_FIELDS = (
    # The run
    ("now", TIME),  # the clock
    ("until", TIME),  # when this run ends
    ("seed", COUNT),  # of all streams
    ("outcome", NUMBER),  # why the loop last returned: FINISHED, DECISION, NEEDS_ROOM, INTERRUPTED
    ("halted", FLAG),  # it cannot go on until Python has looked at it
    ("deadlocked", FLAG),  # some lots can never move again
    ("failed_station", LINK),  # where a rule returned NaN
    # Switches, which spare a fab the work for what it does not use
    ("plain", FLAG),  # true only in the build for plain lines: see `plain.py`
    ("records", FLAG),  # each operation goes into the log `rows`
    ("keeps_statistics", FLAG),  # stations keep their STATISTICS
    ("counts_late", FLAG),  # each lot has a LOT_DUE event, so that late lots are counted
    ("learns_delays", FLAG),  # the tables `delays` and `segments` are kept
    ("has_calendars", FLAG),  # some machine or worker is ever absent
    ("has_snapshot", FLAG),  # the table `snapshot` has lots: see `snapshot.py`
    # The agenda
    ("slots_per_time", AMOUNT),  # time slots per time unit; 0 in a small fab, which has one slot
    ("slot", COUNT),  # the current one
    ("imminent", COUNT),  # events in it, which are in the table `events`
    ("heaped", FLAG),  # they form a heap, and not a sorted array
    ("postponed", COUNT),  # events of later slots, which are in the table `later`
    ("free_later", LINK),  # the first freed row of that table
    # Counts
    ("serial", COUNT),  # lots made so far
    ("jobs", COUNT),  # jobs started so far
    ("wip", COUNT),  # lots in the fab or at its entrance
    ("late", COUNT),  # those of them that are past their due date
    ("inside", COUNT),  # those of them that have passed the entrance
    ("held", COUNT),  # lots that wait for a place in a full buffer
    ("wip_time", AMOUNT),  # the integral of `wip` since the warm-up, in lots x time
    ("late_time", AMOUNT),  # the same of `late`
    ("wip_changed", TIME),  # up to when those two are booked
    ("limits_kept", COUNT),  # queue-time limits kept since the warm-up
    ("limits_missed", COUNT),  # and those missed
    ("closed", TIME),  # when the stations' integrals were last brought up to date
    # Releases
    ("due_spacing", TIME),  # between the due dates of lots that are released together
    ("last_release", TIME),  # when the latest lot came
    ("burst", COUNT),  # lots that came before it at that instant
    ("entrance", CHAIN),  # new lots that have not been let in
    ("wip_limit", COUNT),  # the most lots inside
    ("regulates", FLAG),  # the fab has a release rule: see `admission.py`
    ("workload", AMOUNT),  # the sum of the `workloads` of the lots inside, in the rule's unit
    ("workload_limit", AMOUNT),  # lots enter while the workload is below this
    ("bottleneck", LINK),  # the station whose repairs count as workload
    # Transport
    ("transport", DRAW),  # the time of any move
    ("per_cell", TIME),  # what each cell of distance adds to it
    ("has_start", FLAG),  # new lots are fetched
    ("start_position", AMOUNT),  # from there, in cells
    ("has_finish", FLAG),  # finished lots are delivered
    ("finish_position", AMOUNT),  # to there, in cells
    ("has_vehicles", FLAG),  # a move needs one of the workers
    ("pickups", CHAIN),  # lots that wait for a vehicle
    # Settling an instant
    ("unsettled", LINK),  # the first station at which a job may be able to start
    ("crew_unsettled", FLAG),  # a worker may be able to take a task
    ("eligible", NUMBER),  # lanes in the table `eligible`
    ("stamp", COUNT),  # rises whenever the batch groups' waiting lots are counted anew
    ("all_fit", FLAG),  # all eligible lots fit one batch, so there is nothing to choose
    ("settling", LINK),  # the station at which the run has paused for an agent
    ("forming_machine", LINK),  # the machine for which it has paused
    ("choice", LINK),  # the lot that the agent has chosen
    ("forming", CHAIN),  # the lots of the batch that is being put together
    ("forming_load", NUMBER),  # their size, in lots or wafers
    ("forming_group", LINK),  # their batch group, once a regular lot has settled that
    ("forming_test", LINK),  # the stage of the test lot among them
    ("forming_dedicated", FLAG),  # one of the job's lots is dedicated to the machine
    # Room in the tables that grow
    ("marks", NUMBER),  # per lot, in the table `marks`
    ("free_lots", COUNT),  # unused rows of `lots`
    ("free_lot", NUMBER, 2),  # the first of them among the NEAR_LOTS, and among the others
    ("event_margin", COUNT),  # the most events that one turn of the loop can add
    ("rows", COUNT),  # used rows of the log `rows`
    ("row_margin", COUNT),  # the most that one turn of the loop can add to it
)
