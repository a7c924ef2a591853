"""The words in the tables and figures of the dispatching environments."""

from fabgym.core.labels import Labels

LABELS = Labels(
    cost_unit="lots",
    clock="day",
    metric_titles={"setup_share": "largest setup_share"},
    breakdown_metrics=("cycle_time_days", "on_time", "tardiness_days", "finished"),
)
