"""The units and headings of the workcenter's tables and figures."""

from fabgym.core.labels import Labels

LABELS = Labels(
    cost_unit="money per slot",
    step_name="decision",
    clock="slot",
    breakdown_metrics=("mean_wait", "mse"),
)
