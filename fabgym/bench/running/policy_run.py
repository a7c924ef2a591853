"""One policy's way through its episodes."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from fabgym.bench.recipes import chosen_parameters
from fabgym.bench.results.episode import Episode, Trace
from fabgym.bench.results.evaluation import Evaluation
from fabgym.bench.running.blocks import Block, Outcome, block_size, runs_inside
from fabgym.bench.running.experiment import Experiment
from fabgym.bench.running.folder import Series
from fabgym.bench.running.policy_specs import PolicySpec
from fabgym.core.errors import FabgymWarning
from fabgym.core.labels import Labels
from fabgym.core.policy import Analysis, Policy
from fabgym.core.scenario import Bound


@dataclass(eq=False)
class PolicyRun:
    experiment: Experiment
    spec: PolicySpec
    series: Series | None = None  # that a folder stores its episodes in
    episodes: dict[int, Episode] = field(default_factory=dict)
    trace: Trace | None = None
    errors: dict[int, str] = field(default_factory=dict)  # by the block's first seed
    reused: int = 0

    @property
    def seeds(self) -> range:
        return range(self.experiment.seed, self.experiment.seed + self.spec.episodes)

    def block(self, seeds: range) -> Block:
        """The first episode runs alone: it gives the trajectory and one plant's decision time."""
        traced = seeds == self.seeds[:1]
        return Block(self.experiment.environment, self.spec.policy, seeds, traced)

    def missing_blocks(self) -> Iterator[Block]:
        """The layout depends on the policy alone, never on the jobs or on what is stored."""
        spec, environment = self.spec, self.experiment.environment
        if spec.error is not None:
            return
        untraced = self.trace is None and not runs_inside(spec.policy, environment)
        if untraced or self.seeds[0] not in self.episodes:
            yield self.block(self.seeds[:1])
        size = block_size(spec, environment, parts=4)
        for start in range(1, spec.episodes, size):
            seeds = self.seeds[start : start + size]
            if not all(seed in self.episodes for seed in seeds):
                yield self.block(seeds)

    def take(self, block: Block, outcome: Outcome) -> None:
        if outcome.error is not None:
            self.errors[block.seeds[0]] = outcome.error
        self.episodes.update((episode.seed, episode) for episode in outcome.episodes)
        self.trace = outcome.trace or self.trace

    def evaluation(self, bound: Bound | None) -> Evaluation:
        environment, spec = self.experiment.environment, self.spec
        error = self.errors[min(self.errors)] if self.errors else spec.error
        found = Evaluation(
            environment.name,
            spec.name,
            [] if error else [self.episodes[seed] for seed in self.seeds],
            None if error else self.trace,
            error,
            self._analysis(),
            bound,
            heavy_tailed=environment.scenario.heavy_tailed,
            chosen=chosen_parameters(spec.policy),
            reused=self.reused,
            labels=Labels.of(environment.scenario),
        )
        noted = environment.scenario.notes(found.metrics) if math.isfinite(found.cost) else []
        return replace(found, caveats=(*spec.caveats, *noted))

    def _analysis(self) -> Analysis:
        environment, spec = self.experiment.environment, self.spec
        has_theory = environment.is_bare_plant and not environment.scenario.ranges
        if not (isinstance(spec.policy, Policy) and has_theory):
            return Analysis()
        try:
            return Analysis(*spec.policy.analyse(environment.scenario))
        except Exception as error:  # the episodes are worth more than the formula
            warnings.warn(f"{spec.name}: analyse raised {error!r}", FabgymWarning, stacklevel=2)
            return Analysis(warning=f"it has no theory here, since analyse raised {error!r}")
