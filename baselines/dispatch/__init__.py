"""Dispatching rules as policies."""

from collections.abc import Callable
from functools import partial
from typing import Any

from baselines.dispatch.rule import DispatchRule
from fabgym import Policy
from fabgym.fab import RULES

__all__ = ["POLICIES", "DispatchRule", "default_policies"]


_SUMMARIES = {
    "fifo": "The lot that has waited longest here.",
    "edd": "The earliest due date.",
    "critical-ratio": "The least time to the due date per unit of remaining process time.",
    "least-slack": "The least time to the due date less the remaining process time.",
    "slack-per-step": "The least slack per remaining step (LS/n).",
    "spt": "The shortest process time of this step.",
    "srpt": "The shortest remaining process time.",
    "setup-avoidance": "The shortest setup, and then the longest wait.",
    "fluctuation-smoothing": "The earliest release less the measured delay still to come (FSVCT).",
}


def _make(rule: str, env: Any) -> Policy:
    return DispatchRule(env, rule=rule)


def _factory(rule: str) -> Callable[..., Policy]:
    factory = partial(_make, rule)
    factory.__doc__ = _SUMMARIES[rule]
    return factory


POLICIES = {rule: _factory(rule) for rule in RULES}


def default_policies(codec: Any) -> list[str]:
    return list(POLICIES)
