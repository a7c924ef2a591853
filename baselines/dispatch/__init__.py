"""Dispatching rules as policies."""

from collections.abc import Callable
from functools import partial
from typing import Any

from baselines.dispatch.rule import DispatchRule
from fabgym import Policy
from fabgym.fab import RULES

__all__ = ["POLICIES", "DispatchRule", "default_policies"]


def _make(rule: str, env: Any) -> Policy:
    return DispatchRule(env, rule=rule)


POLICIES: dict[str, Callable[..., Policy]] = {rule: partial(_make, rule) for rule in RULES}


def default_policies(codec: Any) -> list[str]:
    return list(POLICIES)
