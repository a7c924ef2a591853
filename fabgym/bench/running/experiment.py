"""What is to be run: some policies on one environment, from one seed upward."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean
from typing import Any

from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.bench.running.resolving import ResolvedPolicy
from fabgym.core.env import plant_seed
from fabgym.core.parameters import checked_number
from fabgym.core.scenario import Bound

MAX_SEED = 2**62


@dataclass(frozen=True)
class Experiment:
    environment: EnvironmentSpec
    policies: Sequence[ResolvedPolicy]
    seed: int
    varied: Mapping[str, Any] = field(default_factory=dict)  # in a sweep, this point of it

    def __post_init__(self) -> None:
        seed = checked_number("seed", self.seed, low=0, high=MAX_SEED, integer=True)
        object.__setattr__(self, "seed", seed)

    @cached_property
    def bounds(self) -> list[Bound | None]:
        """The bound of the plant that ranges draw for each episode."""
        seeds = range(self.seed, self.seed + max(each.episodes for each in self.policies))
        return [self.environment.scenario.drawn(plant_seed(seed)).bound() for seed in seeds]

    def bound(self) -> Bound | None:
        """The scenario's, or under ranges the mean over the episodes."""
        if not self.environment.is_bare_plant:
            return None
        if not self.environment.scenario.ranges:
            return self.environment.scenario.bound()
        known = [each for each in self.bounds if each]
        if len(known) < len(self.bounds):
            return None
        return type(known[0])(fmean(each.cost for each in known), known[0].meaning)
