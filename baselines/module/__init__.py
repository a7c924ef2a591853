"""Controllers of a process module: EWMA, double EWMA, and Kalman with or without sensors."""

from typing import Any

from baselines.module.controller import ModuleController
from baselines.module.ewma import DoubleEwma, Ewma
from baselines.module.kalman import Kalman, VirtualMetrologyKalman

__all__ = ["DoubleEwma", "Ewma", "Kalman", "ModuleController", "VirtualMetrologyKalman"]

POLICIES = {
    "ewma": Ewma,
    "double-ewma": DoubleEwma,
    "kalman": Kalman,
    "kalman-vm": VirtualMetrologyKalman,
}


def default_policies(codec: Any) -> list[str]:
    return list(POLICIES)
