"""The engine's compiled rules, acting through the environment."""

from typing import Any

from fabgym import Policy
from fabgym.fab import RULES
from fabgym.toolkit import FloatArray, IntArray, unknown


class DispatchRule(Policy):
    """Takes the candidate that the observation flags as this rule's pick.

    Ranking the float32 features again would round near-ties differently. The flag makes the
    policy give exactly the run of the compiled rule.
    """

    def __init__(self, env: Any, *, rule: str) -> None:
        super().__init__(env)
        if rule not in RULES:
            raise unknown("rule", rule, RULES)
        self.rule = rule

    def choose(self, observations: FloatArray) -> IntArray:
        return self.codec.pick(self.rule, observations)
