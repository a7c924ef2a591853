"""Rules for a workcenter: usual practice, the best separate rules, and a coupled rule."""

from typing import Any

from baselines.workcenter.coupled import Coupled
from baselines.workcenter.practice import Practice
from baselines.workcenter.separate import Separate

__all__ = ["Coupled", "Practice", "Separate"]

POLICIES = {"practice": Practice, "separate": Separate, "coupled": Coupled}


def default_policies(codec: Any) -> list[str]:
    return list(POLICIES)
