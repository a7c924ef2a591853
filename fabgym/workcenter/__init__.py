"""A workcenter: dispatching, sampling, control wafers and maintenance of drifting tools."""

from fabgym.workcenter.actions import CONTROL_WAFER, IDLE, MAINTENANCE, run_action
from fabgym.workcenter.codec import WorkcenterCodec, WorkcenterState
from fabgym.workcenter.model import WorkcenterModel, expected_value
from fabgym.workcenter.scenario import WorkcenterScenario
from fabgym.workcenter.wear import worn_hazard

__all__ = [
    "CONTROL_WAFER",
    "IDLE",
    "MAINTENANCE",
    "WorkcenterCodec",
    "WorkcenterModel",
    "WorkcenterScenario",
    "WorkcenterState",
    "expected_value",
    "run_action",
    "worn_hazard",
]
