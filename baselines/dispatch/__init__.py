"""Dispatching rules as policies, and a rollout controller."""

import inspect
from collections.abc import Callable
from typing import Any

from baselines.dispatch.rollout import Rollout
from fabgym import Policy
from fabgym.fab import NAMED_RULES, Rule
from fabgym.fab.dispatch import DispatchRule

__all__ = ["POLICIES", "DispatchRule", "Rollout", "default_policies"]


def _factory(rule: Rule) -> Callable[..., Policy]:
    def make(env: Any, **parameters: float) -> Policy:
        return DispatchRule(
            env, rule=rule.with_parameters(**parameters) if parameters else rule.name
        )

    # The registry reads a policy's parameters and its summary from its factory.
    listed = [inspect.Parameter("env", inspect.Parameter.POSITIONAL_OR_KEYWORD)]
    for name in rule.ranges:
        default = rule.parameters[name]
        listed.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
    vars(make).update(__signature__=inspect.Signature(listed))
    make.__doc__ = rule.summary
    return make


POLICIES = {name: _factory(rule) for name, rule in NAMED_RULES.items()} | {"rollout": Rollout}
"""The factory of each policy, by the name that `baselines.make` takes."""


def default_policies(codec: Any) -> list[str]:
    """All but rollout, which takes seconds an episode in the smallest fab.

    Without queue-time limits, `qtcr` and `qts` would only repeat the fab's own rule.
    """
    has_limits = codec.fab.has_queue_limits
    return [name for name, rule in NAMED_RULES.items() if has_limits or not rule.falls_back]
