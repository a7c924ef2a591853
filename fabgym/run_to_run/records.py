"""The state of the plants, as compiled code holds it. Outputs and offsets count in `scale`s."""

import numpy as np

from fabgym.core.arrays import record_type
from fabgym.core.plants import report_type
from fabgym.core.streams import STREAM

# Scenario fields that the kernel takes as they are. Only high mix has them.
MIX_FIELDS = (
    *("product_life", "sampling", "maintenance_interval", "maintenance_step"),
    *("intercept_spread", "thread_spread", "gain_spread", "drift_spread", "theta_spread"),
)

SETTINGS = record_type(
    [
        ("runs", np.int64),
        ("cycle", np.int64),  # runs in a cycle of campaigns; 0 on a random schedule
        ("sample_slots", np.int64),  # high mix: runs on their way through metrology, plus 1
        ("compressed", np.int64),  # features; were it a constant, their loop would stay scalar
        ("scale", np.float64),
        ("slope", np.float64),
        ("bend", np.float64),
        ("flyer_rate", np.float64),
        ("flyer_size", np.float64),
        ("has_spec", np.bool_),
        *((name, np.float64) for name in MIX_FIELDS),
    ]
)

TOOL_MODEL = record_type([(name, np.float64) for name in ("drift", "theta", "noise")])

PRODUCT_MODEL = record_type(
    [
        ("error", np.float64),  # the undisturbed output at the nominal recipe
        ("ratio", np.float64),  # true gain / model gain
        ("intercept", np.float64),  # the model's
        ("recipe_per_offset", np.float64),
        ("lowest", np.float64),  # the recipe's limits, as offsets
        ("highest", np.float64),
        ("lower_spec", np.float64),  # in the output's own unit; infinite if there is none
        ("upper_spec", np.float64),
        ("cumulative_share", np.float64),
        ("guide", np.uint32),  # where to start the search for a share from this row / products
    ]
)

PLANT = record_type(
    [
        ("run", np.int64),
        ("tool", np.uint32),  # of the upcoming run; unsigned numbers index faster
        ("product", np.uint32),
        ("output_sum", np.float64),
        ("move_sum", np.float64),  # of the recipe's changes within threads
        ("moved", np.int32),  # runs whose recipe differed from their thread's last
        ("limited", np.int32),  # runs whose recipe stood at a limit
        ("schedule", STREAM),
        ("sampling", STREAM),
        ("flyers", STREAM),
    ]
)

TOOL = record_type(
    [
        ("level", np.float64),  # the disturbance, less the coming run's drift and shock
        ("drift", np.float64),
        ("persistence", np.float64),  # 1 - theta
        ("noise", np.float64),
        ("shocks", STREAM),
        ("clock", np.int64),  # runs made
        ("output_sum", np.float64),  # of the measurements that have arrived
    ]
)

# 64 bytes, one cache line: in a large batch, fetching threads is most of the work.
THREAD = record_type(
    [
        ("error", np.float64),
        ("squared_sum", np.float64),
        ("runs", np.int32),
        ("applied", np.float32),  # the offset that its last recipe cancelled
        # At its last measurement:
        ("clock", np.int32),  # the tool's; 0 before the first
        ("tool_output_sum", np.float64),
        ("residual", np.float32),  # exactly as the observation shows it
        ("output", np.float32),
        # Means over its recent measurements. The last three count from the last measurement.
        ("mean_output", np.float32),
        ("mean_residual", np.float32),
        ("mean_outputs_since", np.float32),
        ("mean_runs_since", np.float32),
        ("offset", np.float32),  # high mix: its part in the additive fit
    ]
)

# Only where the scenario has extra terms. The parameters are set once, and a restart keeps them.

EXTRA_TOOL = record_type(
    [
        ("reversion", np.float64),
        ("thread_noise", np.float64),
        ("thread_reversion", np.float64),
        ("measurement_noise", np.float64),
        ("wander", np.float64),  # the part of the tool's level that came from shocks
        ("metrology", STREAM),
    ]
)

EXTRA_THREAD = record_type(
    [
        ("sensitivity", np.float64),
        ("level", np.float64),  # the thread's own disturbance in its last run
        ("shocks", STREAM),
    ]
)

# High mix only.

MIX_TOOL = record_type(
    [
        ("upkeep", STREAM),
        ("maintained_at", np.int64),  # on the tool's clock
        ("due_at", np.int64),
        ("seen_at", np.int64),  # the run of its last measurement, or its maintenance
        ("measurements", np.int64),  # since maintenance
        ("level", np.float64),  # its part in the additive fit
        ("surprise", np.float64),
        ("trend", np.float64),
    ]
)

MIX_PRODUCT = record_type(
    [
        ("launches", STREAM),
        ("launched_at", np.int64),  # on the plant's clock
        ("retires_at", np.float64),
        ("ratio", np.float64),
        ("measurements", np.int64),
        ("offset", np.float64),  # its part in the additive fit
    ]
)

# A run on its way through metrology.
SAMPLE = record_type(
    [
        ("taken", np.bool_),
        ("tool", np.int32),
        ("product", np.int32),
        ("wear", np.int32),
        ("run", np.int64),
        ("clock", np.int64),
        ("offset", np.float64),
        ("output", np.float64),
    ]
)

REPORT = report_type(
    ("tool", np.int64), ("product", np.int64), ("recipe", np.float64), ("output", np.float64)
)
