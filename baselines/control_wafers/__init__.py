"""Controllers for `ControlWafers-v0`."""

from collections.abc import Callable
from typing import Any

from baselines.control_wafers.fair_share import FairShare
from baselines.control_wafers.feedback import Feedback
from baselines.control_wafers.static import PaddedLp, StaticLp
from fabgym import Policy

__all__ = ["POLICIES", "FairShare", "Feedback", "PaddedLp", "StaticLp", "default_policies"]

POLICIES: dict[str, Callable[..., Policy]] = {
    "lp": StaticLp,
    "padded-lp": PaddedLp,
    "feedback": Feedback,
    "fair-share": FairShare,
}


def default_policies(codec: Any) -> list[str]:
    return list(POLICIES)
