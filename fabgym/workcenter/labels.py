"""The units and headings of the workcenter's tables and figures."""

from fabgym.core.labels import Labels
from fabgym.workcenter.records import COST_PARTS

LABELS = Labels(
    cost_unit="money per slot",
    step_name="decision",
    clock="slot",
    breakdown_metrics=("mean_wait", "mse"),
    least_cost=0.0,
    shares=("share_measured",),
    amounts=(
        *COST_PARTS,
        "spoiled_value",
        "lots_per_slot",
        "mean_wait",
        "mse",
        "wafers_per_lot",
        "maintenances_per_lot",
        "repairs_per_lot",
    ),
)
