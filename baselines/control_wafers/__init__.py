"""Controllers for `ControlWafers-v0`."""

from collections.abc import Callable
from typing import Any

from baselines.control_wafers.adaptive import AdaptiveFairShare
from baselines.control_wafers.fair_share import FairShare
from baselines.control_wafers.feedback import Feedback
from baselines.control_wafers.order_up_to import OrderUpTo
from baselines.control_wafers.static import PaddedLp, StaticLp
from baselines.control_wafers.stock_plan import StockPlan, plan_stock
from fabgym import Policy

__all__ = [
    "POLICIES",
    "AdaptiveFairShare",
    "FairShare",
    "Feedback",
    "OrderUpTo",
    "PaddedLp",
    "StaticLp",
    "StockPlan",
    "default_policies",
    "plan_stock",
]

POLICIES: dict[str, Callable[..., Policy]] = {
    "lp": StaticLp,
    "padded-lp": PaddedLp,
    "feedback": Feedback,
    "fair-share": FairShare,
    "fair-share-adaptive": AdaptiveFairShare,
}
"""The factory of each policy, by the name that `baselines.make` takes."""


def default_policies(codec: Any) -> list[str]:
    """The names that `fabgym bench` runs when it is given none."""
    return ["lp", "padded-lp", "feedback", "fair-share"]
