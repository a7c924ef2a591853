"""Rollout (Bertsekas, Tsitsiklis and Wu, 1997): one step of policy improvement on a base rule."""

from typing import Any

import numpy as np

from fabgym import InputError, Policy, Tunable
from fabgym.fab.dispatch import DispatchCodec, DispatchRule
from fabgym.toolkit import FloatArray, IntArray, checked_number

MAX_MACHINES = 64


class Rollout(Policy[DispatchCodec]):
    """Tries each candidate on forks of a small fab, with a base rule after it.

    It keeps to the base rule's pick unless another is better by `margin` standard errors.
    `continues_releases` is that of `look_ahead`.
    """

    follows_env = True
    suggested_episodes = 5

    def __init__(
        self,
        env: Any,
        *,
        rule: Any = "process-plus-setup",
        days: float = 2.0,
        futures: int = 8,
        margin: float = 1.0,
        continues_releases: bool = False,
    ) -> None:
        super().__init__(env)
        if sum(station.machines for station in self.codec.fab.stations.values()) > MAX_MACHINES:
            raise InputError(
                f"rollout simulates the fab many times at every choice, and is limited to "
                f"{MAX_MACHINES} machines. Use a rule, or `fabgym train --algo cma-es`."
            )
        self.env = getattr(env, "unwrapped", env)
        if not hasattr(self.env, "look_ahead"):
            raise InputError("make rollout from an environment of gym.make or gym.make_vec.")
        self.rule, self._base = rule, DispatchRule(env, rule=rule)
        self.days = checked_number("days", days, above=0)
        self.futures = checked_number("futures", futures, low=2, integer=True)
        self.margin = checked_number("margin", margin, low=0)
        self.continues_releases = bool(continues_releases)
        self._seed = 0

    def seed(self, seed: int) -> None:
        self._seed = seed

    def search_space(self) -> dict[str, Tunable]:
        return {"days": Tunable(0.25, 8, log=True), "margin": Tunable(0, 3)}

    def start(self) -> None:
        self._choices = np.zeros(len(self.plants), np.int64)

    def choose(self, observations: FloatArray) -> IntArray:
        if not np.array_equal(self.env.observations(), observations):
            raise InputError("rollout acts only on the environment that it was made from.")
        self._base.env = self.env  # which scoring may have replaced
        picks = self._base.choose(observations)
        self._choices += 1
        for plant in self.plants.tolist():
            seed = (self._seed + plant) * 2**32 + int(self._choices[plant])
            costs = self.env.look_ahead(
                self.days,
                seed=seed,
                futures=self.futures,
                rule=self.rule,
                plant=plant,
                continues_releases=self.continues_releases,
            )
            if len(costs):
                extra = costs - costs[picks[plant]]
                error = extra.std(axis=1, ddof=1) / np.sqrt(self.futures)
                cautious = extra.mean(axis=1) + self.margin * error
                if cautious.min() < -1e-9:
                    picks[plant] = cautious.argmin()
        return picks
