"""The words in the tables and figures of the control-wafer plant."""

from fabgym.control_wafers.model import MAX_GRADES
from fabgym.core.labels import Labels

LABELS = Labels(
    cost_unit="cost units a day",
    step_name="day",
    metric_titles={  # the metrics count grades from 0, and the paper from 1
        f"{name}[{grade}]": f"{name}[grade {grade + 1}]"
        for name in ("fill_rate", "stock")
        for grade in range(MAX_GRADES)
    },
    least_cost=0.0,
    shares=("fill_rate",),
    amounts=(
        "stock",
        "purchases",
        "discards",
        "purchase_cost",
        "recycle_cost",
        "downgrade_cost",
        "holding_cost",
        "shortage_cost",
    ),
)
