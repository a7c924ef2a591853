"""What is to be run: some policies on one environment, from one seed upward."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.bench.running.policy_specs import PolicySpec
from fabgym.core.parameters import checked_number

MAX_SEED = 2**62


@dataclass(frozen=True)
class Experiment:
    environment: EnvironmentSpec
    policies: Sequence[PolicySpec]
    seed: int
    varied: Mapping[str, Any] = field(default_factory=dict)  # in a sweep, this point of it

    def __post_init__(self) -> None:
        seed = checked_number("seed", self.seed, low=0, high=MAX_SEED, integer=True)
        object.__setattr__(self, "seed", seed)
