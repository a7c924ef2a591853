"""The words in the tables and figures of release control."""

from fabgym.core.labels import Labels

LABELS = Labels(
    cost_unit="cost units a shift",
    step_name="shift",
    beside_cost={"limits missed": ("queue_limits_missed", "queue_limits_checked")},
    least_cost=0.0,
    shares=("service_level", "deadlocked"),
    amounts=(
        "wip",
        "stock",
        "backlog",
        "backlog_variance",
        "throughput",
        "flow_time",
        "wip_cost",
        "stock_cost",
        "backlog_cost",
        "queue_limits_checked",
        "queue_limits_missed",
    ),
)
