"""The words in the tables and figures of the dispatching environments."""

from fabgym.core.labels import Labels

LABELS = Labels(
    cost_unit="lots",
    clock="day",
    metric_titles={"setup_share": "largest setup_share"},
    breakdown_metrics=("cycle_time_days", "on_time", "tardiness_days", "finished"),
    beside_cost={"limits missed": ("queue_limits_missed", "queue_limits_checked")},
    least_cost=0.0,
    shares=("on_time", "setup_share", "deadlocked"),
    amounts=(
        "wip",
        "throughput_per_day",
        "cycle_time_days",
        "tardiness_days",
        "x_factor",
        "released",
        "finished",
        "scrapped",
        "queue_limits_checked",
        "queue_limits_missed",
    ),
)
