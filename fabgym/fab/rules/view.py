"""What a rule sees of a waiting lot, and the records through which the engine calls it."""

from typing import Any, TypeAlias

import numpy as np

from fabgym.core.arrays import record_type

Lot: TypeAlias = Any  # a row of VIEW

MAX_NUMBERS = 2048  # in all parameters of one rule
MAX_QUEUES = 256  # steps of all lot types, in a fab whose rule reads `queue_lengths`
HORIZON = 12  # steps within which the next batch, dedication or bottleneck is looked for
BOTTLENECK = 0.95  # of the highest load, from which on a station counts as one

# Times are in the fab's unit. A process time is a mean: no rule sees the time that was drawn.
OF_THE_LOT = {
    "waited": "the time in this queue",
    "age": "the time since its release",
    "due": "its due date",
    "due_in": "the time to its due date, negative once it is late",
    "queue_time_slack": "the time until it misses a queue-time limit; infinite if none runs",
    "tied_queue": "the lots at the machine that it is dedicated to for a step ahead; infinite if "
    "it is down, or there is no such step",
}
OF_ITS_STEP = {
    "process_time": "the process time of this step",
    "machine_time": "how long it keeps the machine from the next job, per lot of a full batch",
    "setup_time": "the setup that this machine would need",
    "remaining_time": "the process time of the steps left, this one included",
    "remaining_steps": "the number of those steps",
    "remaining_delay": "the time that recent lots took from here to the end",
    "raw_time": "the raw process time of its whole route",
    "lead_time": "its type's time from release to due date",
    "priority": "its priority, which is the same for all lots of one choice",
    "size": "its wafers",
    "weight": "its type's entry in the environment's `wip_weights`, or 1",
    "late_weight": "the same for `late_weights`",
    "lot_type": "the number of its type",
    "step": "the number of this step",
    "alike": "the lots of its type that wait for this step, itself included",
    "step_wip": "the lots of its type that are bound for this step, wait for it or are in it",
    "queue_index": "the place of this step in `queue_lengths`",
    "queue_count": "the number of steps of all lot types, and so of entries in `queue_lengths`",
    "dedicated": "1 if no other machine may take it, else 0",
    "batch_fill": "the share of a full batch that waits to go with it; 1 without batching",
}
OF_THE_STATION = {
    "now": "the clock",
    "day": "the length of a day",
    "station": "the number of this station",
    "machines": "its machines",
    "load": "its nominal load, as in `Fab.loads`",
    "queue": "the lots that wait here",
    "work": "their machine time, per machine that is up",
    "mean_process_time": "the mean over the lots that the machine may take",
    "mean_setup_time": "the same for setups",
}
OF_THE_NEXT_STEPS = {
    "next_queue": "the lots that wait at, or are bound for, the next step that every lot does",
    "next_work": "the machine time that waits there, per machine that is up",
    "next_free": "the share of that station's machines that are idle",
    "next_load": "its nominal load",
    "next_alike": "the lots of this type at that step",
    "next_setup": "1 if that step names a setup, else 0",
    "second_work": "`next_work` one such step later",
    "third_work": "and two steps later",
    "second_load": "`next_load` one such step later",
}
OF_THE_WAY_AHEAD = {
    "wait_ahead": "the most by which `next_work` at a step ahead exceeds the process time to it",
    "bottleneck_in": "the process time to its next step at a bottleneck; infinite if none is near",
    "bottleneck_work": "`next_work` of that station",
}
OF_THE_NEXT_BATCH = {
    "batch_in": "the process time to its next batch step; infinite if none is near",
    "batch_min": "the fewest lots in a batch there",
    "batch_waiting": "the lots of its type that wait there",
    "batch_coming": "those on their way there, from the step after this one on",
    "batch_work": "`next_work` of that station",
}
# The limit that ends first, of those that run. It is kept if its last step starts in time.
OF_THE_RUNNING_LIMIT = {
    "limit_steps": "the steps from this one to the limit's last, both included; 0 if none runs",
    "limit_work": "the process time from here until the limit's last step can start",
    "limit_last_time": "the process time of that last step",
    "limit_wait": "how long recent lots waited and travelled, from the end of this step until then",
    "limit_backlog": "the sum of `next_work` over those later steps",
    "limit_reserve": "the part of the limit that falls to those later steps, if all its steps "
    "share it by the times that recent lots took",
}
OF_THE_NEW_LIMIT = {
    "new_limit": "the time allowed by a limit that starts when this step ends; infinite if none",
    "new_limit_steps": "the steps that it covers, its last included; 0 if none starts",
    "new_limit_work": "the process time from the end of this step until its last step can start",
    "new_limit_wait": "how long recent lots waited and travelled until then",
    "new_limit_backlog": "the sum of `next_work` over the steps that it covers",
}
LOT_FIELDS: dict[str, str] = (
    OF_THE_LOT
    | OF_ITS_STEP
    | OF_THE_STATION
    | OF_THE_NEXT_STEPS
    | OF_THE_WAY_AHEAD
    | OF_THE_NEXT_BATCH
    | OF_THE_RUNNING_LIMIT
    | OF_THE_NEW_LIMIT
)
"""The meaning of each field of the `lot` that a rule is given."""
# An observation divides these by the time of a usual step, or of the longest route.
STEP_TIMES = {
    "waited", "queue_time_slack", "process_time", "machine_time", "setup_time", "day", "work",
    "mean_process_time", "mean_setup_time", "next_work", "second_work", "third_work",
    "wait_ahead", "bottleneck_in", "bottleneck_work", "batch_in", "batch_work",
    "limit_work", "limit_last_time", "limit_wait", "limit_backlog", "limit_reserve",
    "new_limit", "new_limit_work", "new_limit_wait", "new_limit_backlog",
}  # fmt: skip
ROUTE_TIMES = {
    "now", "age", "due", "due_in", "remaining_time", "remaining_delay", "raw_time", "lead_time",
}  # fmt: skip

# The fields that need the table of measured delays.
MEASURED = {"remaining_delay", "limit_wait", "limit_reserve", "new_limit_wait"}

# `queue_lengths` has the `step_wip` of every step, route after route.
VIEW = record_type(
    [*((name, np.float64) for name in LOT_FIELDS), ("queue_lengths", np.float64, MAX_QUEUES)]
)
VIEW_FIELDS = (*LOT_FIELDS, "queue_lengths")

FIELDS_BY_FLAG = {
    "reads_lot": {*OF_THE_LOT, *OF_THE_RUNNING_LIMIT},
    "reads_limits": {"queue_time_slack", *OF_THE_RUNNING_LIMIT},
    "reads_running_limit": set(OF_THE_RUNNING_LIMIT),
    "reads_new_limit": set(OF_THE_NEW_LIMIT),
    "reads_queue_lengths": {"queue_lengths"},
    "reads_dedication": {"tied_queue"},
    "reads_means": {"mean_process_time", "mean_setup_time"},
    "reads_next_steps": set(OF_THE_NEXT_STEPS),
    "reads_way_ahead": set(OF_THE_WAY_AHEAD),
    "reads_next_batch": set(OF_THE_NEXT_BATCH),
}
# A compiled rule with its parameters. The flags say which groups of fields it reads.
KEY = record_type(
    [
        ("address", np.int64),  # of its machine code, in this process
        ("falls_back", np.bool_),  # as in `Rule`
        ("prefers_earlier", np.bool_),  # as in `Rule`
        *((flag, np.bool_) for flag in FIELDS_BY_FLAG),
        ("values", np.float64, MAX_NUMBERS),
    ]
)

# What lies ahead of a stage. It never changes. A stage that is not there is -1, and the process
# time to it is infinite.
OUTLOOK = record_type(
    [
        ("load", np.float64),  # the nominal load of its station
        ("next_in", np.float64),  # the mean process time from its start to `next_stage`
        ("batch_in", np.float64),  # to `batch_stage`
        ("bottleneck_in", np.float64),  # to `bottleneck_stage`
        ("next_stage", np.int32),  # the next that every lot does
        ("next_station", np.int32),  # its station
        ("batch_stage", np.int32),  # the next that batches, within the HORIZON
        ("bottleneck_stage", np.int32),  # the next at a BOTTLENECK, within the HORIZON
        ("dedicated_stage", np.int32),  # the next that needs one machine, within the HORIZON
        ("batch_min", np.int32),  # the fewest lots in a batch at `batch_stage`
        ("first_limit", np.int32),  # the limits that may be running are a lot's marks from this one
        ("end_limit", np.int32),  # up to, and without, this one
    ]
)
