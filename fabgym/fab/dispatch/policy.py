"""A dispatching rule as a policy of the dispatching environments."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.errors import InputError
from fabgym.core.policy import Policy, RunEpisodes, Tunable
from fabgym.fab.dispatch.codec import DispatchCodec
from fabgym.fab.dispatch.episodes import Episodes
from fabgym.fab.dispatch.scenario import DispatchScenario
from fabgym.fab.rules import RULES, RuleChoice, as_rule
from fabgym.fab.rules.classic import built_in

_STEPPED_MACHINES = 64  # in a larger fab, even the nine flagged rules run inside the engine

Outcome = tuple[float, int, dict[str, float]]  # an episode's mean cost, steps and metrics


class DispatchRule(Policy[DispatchCodec]):
    """Any rule, or rules by station pattern, at the stations where the agent chooses.

    `fabgym.compare` and `fabgym bench` run it inside the engine, where it ranks every waiting lot.
    `act` takes the best of the candidates on offer. For the nine rules of `RULES` that is the same
    run, read from the observation's flags. Any other rule looks into the fab, and so acts only on
    the environment that it was made from.
    """

    def __init__(self, env: Any, *, rule: RuleChoice) -> None:
        super().__init__(env)
        self.rule = rule
        self._one = None if isinstance(rule, Mapping) else as_rule(rule)
        self._flag = built_in(self._one) if self._one else None
        self.inside_only = self.follows_env = self._flag is None
        if self.follows_env:
            self.env = getattr(env, "unwrapped", env)
            if not hasattr(self.env, "pick"):
                raise InputError("make this rule from an environment of gym.make or gym.make_vec.")
            self._rulebook = self.env.rulebook(rule)

    def __getattr__(self, name: str) -> Any:
        """The rule's parameters, which `fabgym.optimise` reads."""
        parameters = getattr(vars(self).get("_one"), "parameters", {})
        if name not in parameters:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return parameters[name]

    def search_space(self) -> dict[str, Tunable]:
        return dict(self._one.ranges) if self._one else {}

    def choose(self, observations: FloatArray) -> IntArray:
        if self._flag is not None:
            # Ranking the float32 features again would round near-ties differently.
            return self.codec.pick(RULES[self._flag], observations)
        check_same_fab(self.env, observations)
        picks: IntArray = self.env.pick(self._rulebook)
        return picks

    @property
    def run_episodes(self) -> RunEpisodes | None:  # type: ignore[override]
        """How `fabgym.bench` runs whole episodes from their plants' seeds; None to step them."""
        machines = sum(station.machines for station in self.codec.fab.stations.values())
        return self._run_inside if self.inside_only or machines > _STEPPED_MACHINES else None

    def _run_inside(self, scenario: DispatchScenario, seeds: Iterable[int]) -> list[Outcome]:
        outcomes = []
        for seed in seeds:
            drawn: Any = scenario.drawn(seed)
            episodes = Episodes(drawn, 1, self.codec.fab if scenario.ranges else None)
            cost = episodes.run_inside(episodes.rulebook(self.rule), seed)
            outcomes.append((cost, 1, {k: float(v[0]) for k, v in episodes.metrics().items()}))
        return outcomes


def check_same_fab(env: Any, observations: FloatArray) -> None:
    if not np.array_equal(env.observations(), observations):
        raise InputError(
            "this policy looks into the environment that it was made from, and the observation is "
            "not that one's latest. Make it from the environment that it acts on, with no wrapper "
            "that changes observations."
        )
