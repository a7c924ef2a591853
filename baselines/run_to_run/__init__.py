"""Run-to-run controllers: the three of Zheng et al. (2006), and two stronger ones."""

from typing import Any

from baselines.run_to_run.controller import RunToRunController
from baselines.run_to_run.double_ewma import DoubleEwma
from baselines.run_to_run.ewma import ProductEwma, ToolEwma
from baselines.run_to_run.jade import Jade
from baselines.run_to_run.kalman import Kalman
from baselines.run_to_run.live import Live
from baselines.run_to_run.log_tuning import Replay, replay
from baselines.run_to_run.policies import POLICIES
from baselines.run_to_run.verdicts import TwinCheck, check_twin

__all__ = [
    "DoubleEwma",
    "Jade",
    "Kalman",
    "Live",
    "ProductEwma",
    "Replay",
    "RunToRunController",
    "ToolEwma",
    "TwinCheck",
    "check_twin",
    "replay",
]


def default_policies(codec: Any) -> list[str]:
    return list(POLICIES)
