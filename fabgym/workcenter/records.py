"""The state of the plants, as compiled code holds it.

The `SEEN_` fields are what a policy observes. Whatever `ranges` may draw is in a plant's own rows.
"""

import numpy as np

from fabgym.core.arrays import record_type
from fabgym.core.plants import report_type
from fabgym.core.streams import STREAM

SEEN_TOOL = [
    ("wear", np.int64),  # lots since its last service
    ("unchecked", np.int64),  # lots since its last control wafer or service
    ("free_in", np.int64),  # slots; 0 if it has yet to act in this slot
    ("down", np.bool_),  # in maintenance or repair
]
SEEN_QUEUE = [
    ("lots", np.int64),
    ("wait", np.int64),  # slots that the oldest lot has waited; 0 if there is none
]
# A thread is one product on one tool. The first three are of its last measured lot.
SEEN_THREAD = [
    ("age", np.int64),  # lots that the tool has run since
    ("wear", np.int64),  # the tool's, just after that lot
    ("error", np.float64),  # its distance from the target
    ("pending", np.int64),  # measurements that are on their way
]

COST_PARTS = (
    *("waiting_cost", "off_target_cost", "excursion_cost"),
    *("measurement_cost", "wafer_cost", "service_cost"),
)

PLANT = record_type(
    [
        # Parameters
        ("slots", np.int64),
        ("service_spread", np.float64),
        ("thread_spread", np.float64),
        # State
        ("slot", np.int64),
        ("deciding", np.int64),  # the tool that takes the next action
        ("waiting", np.int64),  # lots, of all products
        ("offset_stream", STREAM),
        ("steps", np.int64),
        ("time", np.float64),  # in slots, at the last report
        ("spent", np.float64),  # all cost until the last report
        ("rebate", np.float64),  # what this step's reward gets back of its cost
    ]
)

# Sums over the episode.
TOTALS = record_type(
    [
        *((name, np.float64) for name in COST_PARTS),
        ("spoiled_value", np.float64),  # what lots did lose in excursions
        *((name, np.int64) for name in ("measured", "wafers", "maintenances", "repairs")),
    ]
)

TOOL = record_type(
    [
        *SEEN_TOOL,
        # Parameters
        ("drift", np.float64),
        ("persistence", np.float64),  # 1 - theta
        ("noise", np.float64),
        ("hazard", np.float64),
        # Hidden state
        ("level", np.float64),  # the disturbance, less the coming run's drift and shock
        ("excursion", np.bool_),
        ("risk", np.float64),  # the chance of an excursion, given all that has been observed
        ("runs", np.int64),
        ("action", np.int64),  # its latest
        ("run_stream", STREAM),
        ("service_stream", STREAM),
    ]
)

# The lots of a queue are not stored, so it has no limit. `replay` is a copy of `arrivals` that
# lags behind it by the waiting lots, and so gives their times of arrival a second time.
QUEUE = record_type(
    [
        *SEEN_QUEUE,
        ("rate", np.float64),  # a parameter: arrivals per slot
        ("arrivals", STREAM),
        ("next_arrival", np.float64),  # a time; the lot joins the queue in the slot that holds it
        ("replay", STREAM),
        ("oldest_arrival", np.float64),  # of the first lot that has not been run
        # Sums over the lots that have been run
        ("runs", np.int64),
        ("waited", np.int64),
        ("squared_error", np.float64),
    ]
)

THREAD = record_type(
    [
        *SEEN_THREAD,
        ("offset", np.float64),  # hidden, and constant
        ("estimate", np.float64),  # the EWMA, which the recipe cancels
    ]
)

# A lot on its way through metrology.
SAMPLE = record_type(
    [
        ("taken", np.bool_),
        ("product", np.int64),
        ("run", np.int64),  # the tool's count of runs, just after it
        ("wear", np.int64),
        ("output", np.float64),  # without the recipe's correction
        ("error", np.float64),
    ]
)

# One tool in one of the latest slots, for the picture.
LOG_ENTRY = record_type([("action", np.int16), ("down", np.bool_), ("excursion", np.bool_)])
LOGGED_SLOTS = 200

REPORT = report_type(
    ("mean_cost", np.float64),
    ("spent", np.float64),
    ("slot", np.float64),
    ("elapsed_slots", np.float64),
)
