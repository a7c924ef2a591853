"""Run-to-run controllers: the three of Zheng et al. (2006), and two stronger ones."""

from collections.abc import Callable
from typing import Any

from baselines.run_to_run.controller import RunToRunController
from baselines.run_to_run.double_ewma import DoubleEwma
from baselines.run_to_run.ewma import ProductEwma, ToolEwma
from baselines.run_to_run.jade import Jade
from baselines.run_to_run.kalman import Kalman
from baselines.run_to_run.log_tuning import Replay, replay

__all__ = [
    "DoubleEwma",
    "Jade",
    "Kalman",
    "ProductEwma",
    "Replay",
    "RunToRunController",
    "ToolEwma",
    "replay",
]

POLICIES: dict[str, Callable[..., RunToRunController]] = {
    "tool-ewma": ToolEwma,
    "product-ewma": ProductEwma,
    "jade": Jade,
    "double-ewma": DoubleEwma,
    "kalman": Kalman,
}


def default_policies(codec: Any) -> list[str]:
    return list(POLICIES)
