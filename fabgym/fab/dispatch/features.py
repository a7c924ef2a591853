"""The layout of the observation: a row per candidate, then the state of the fab."""

import numpy as np

from fabgym.core.arrays import record_type
from fabgym.fab.engine.tables import SEGMENTS
from fabgym.fab.rules import LOT_FIELDS, RULES

LIMIT = 30.0  # of every feature; asinh reaches it at 5e12
KEY_STATIONS = 4

# A candidate's row.
(
    PRESENT,
    WAITED,
    TIME_TO_DUE,
    SLACK,
    PROCESS_TIME,
    SETUP_TIME,
    REMAINING_TIME,
    ALIKE,
    AT_NEXT_STEP,
    AT_NEXT_STATION,
    LOT_TYPE,
    STEP,
    TEST,
    FIRST_SEGMENT,
) = range(14)
FIRST_RULE = FIRST_SEGMENT + SEGMENTS
CANDIDATE_FEATURES = FIRST_RULE + len(RULES)  # and then those of the keyword `features`

# What follows the rows.
STATION, QUEUE, BATCH_FILL, WIP, WAITING_OUTSIDE, FIRST_SEGMENT_WIP = range(6)
FIRST_KEY_STATION = FIRST_SEGMENT_WIP + SEGMENTS
PER_KEY_STATION = 4
CHOOSING, KEY_QUEUE, KEY_IDLE, KEY_DOWN = range(PER_KEY_STATION)
FAB_FEATURES = FIRST_KEY_STATION + KEY_STATIONS * PER_KEY_STATION  # and then the `queue_lengths`

# The constants of one scenario. Times are in the fab's unit.
SCALES = record_type(
    [
        ("step_time", np.float64),  # the mean raw time of a step
        ("route_time", np.float64),  # the longest raw process time of a product
        ("wip", np.float64),  # the nominal WIP, in lots
        ("steps", np.float64),  # in the longest route
        ("day", np.float64),  # the length of a day
        ("start", np.float64),  # of the episode, which is the end of the warm-up
        ("end", np.float64),  # of the episode
        ("late_cost", np.float64),  # the scenario's keyword
        ("queue_limit_cost", np.float64),  # the scenario's keyword
        ("weighted", np.bool_),  # some lot type has a weight of its own
        ("field_count", np.int64),  # how many `features` the scenario names
        ("fields", np.int64, len(LOT_FIELDS)),  # their places in LOT_FIELDS
        ("field_scales", np.float64, len(LOT_FIELDS)),  # what each is divided by
        ("key_stations", np.int64, KEY_STATIONS),  # the most loaded ones, and then NONE
    ]
)
