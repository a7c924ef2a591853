"""The run of one resolved policy: the episodes that it has, and those that it still needs."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from fabgym.bench.recipes import chosen_parameters
from fabgym.bench.results.episode import Episode, Trace
from fabgym.bench.results.evaluation import Evaluation
from fabgym.bench.running.blocks import Outcome, run_block
from fabgym.bench.running.experiment import Experiment
from fabgym.bench.running.folder import Series
from fabgym.bench.running.resolving import ResolvedPolicy
from fabgym.core.caveats import Caveat
from fabgym.core.errors import FabgymWarning
from fabgym.core.formats import number
from fabgym.core.labels import Labels
from fabgym.core.policy import Analysis, Policy
from fabgym.core.scenario import Bound

BATCH_ROUNDING = 1e-6  # a network in single precision rounds differently for each batch size


@dataclass(eq=False)
class Run:
    experiment: Experiment
    resolved: ResolvedPolicy
    series: Series | None = None  # that a folder stores its episodes in
    episodes: dict[int, Episode] = field(default_factory=dict)  # by seed
    trace: Trace | None = None  # of the first episode
    errors: dict[int, str] = field(default_factory=dict)  # by the first seed of their block
    reused: int = 0  # episodes that came from the folder
    caveats: list[Caveat] = field(default_factory=list)  # found while it ran

    @property
    def seeds(self) -> range:
        return range(self.experiment.seed, self.experiment.seed + self.resolved.episodes)

    def missing_blocks(self) -> list[range]:
        """The seeds that have yet to run, in blocks that do not depend on the jobs or the folder.

        The first episode is a block by itself. It gives the trace, and one plant's decision time.
        """
        if self.resolved.error is not None:
            return []
        blocks = []
        needs_trace = self.trace is None and self.resolved.mode != "inside"
        if needs_trace or self.seeds[0] not in self.episodes:
            blocks.append(self.seeds[:1])
        size = self.resolved.block_size(parts=4)
        for start in range(1, len(self.seeds), size):
            block = self.seeds[start : start + size]
            if not all(seed in self.episodes for seed in block):
                blocks.append(block)
        return blocks

    def task(self, block: range) -> Callable[[], Outcome]:
        """What runs a block, here or on a worker."""
        return partial(run_block, self.resolved, block, traced=block == self.seeds[:1])

    def record(self, block: range, outcome: Outcome) -> None:
        if outcome.error is not None:
            self.errors[block[0]] = outcome.error
        self.episodes.update((episode.seed, episode) for episode in outcome.episodes)
        self.trace = outcome.trace or self.trace

    @property
    def needs_repeat_check(self) -> bool:
        """Whether the policy could carry something over from one episode to another.

        Baselines and compiled rules cannot, and their episodes may take long.
        """
        resolved = self.resolved
        if resolved.error is not None or self.errors or resolved.episodes == 1:
            return False
        return not resolved.self_contained and resolved.mode != "inside"

    def record_repeats(self, repeats: Sequence[Outcome]) -> None:
        """Add a caveat unless the first episode gave the same cost each time that it ran."""
        first = self.episodes[self.seeds[0]]
        for repeat in repeats:
            if repeat.error is not None:
                then = f"failed ({repeat.error})"
            elif not same_number(repeat.episodes[0].cost, first.cost, BATCH_ROUNDING):
                then = number(repeat.episodes[0].cost)
            else:
                continue
            text = (
                f"its episodes do not repeat: the first cost {number(first.cost)}, and then {then} "
                "when it ran again. So its results depend on the jobs and on what ran before. "
                "Keep no memory outside the policy's own attributes, and seed its randomness"
            )
            self.caveats.append(Caveat(text, "does not repeat"))
            return

    def evaluation(self, bound: Bound | None) -> Evaluation:
        environment, resolved = self.experiment.environment, self.resolved
        error = self.errors[min(self.errors)] if self.errors else resolved.error
        found = Evaluation(
            environment.name,
            resolved.name,
            [] if error else [self.episodes[seed] for seed in self.seeds],
            None if error else self.trace,
            error,
            self._analysis(),
            bound,
            heavy_tailed=environment.scenario.heavy_tailed,
            chosen=chosen_parameters(resolved.policy),
            reused=self.reused,
            labels=Labels.of(environment.scenario),
        )
        notes = environment.scenario.notes(found.metrics) if math.isfinite(found.cost) else []
        return replace(found, caveats=(*resolved.caveats, *self.caveats, *notes))

    def _analysis(self) -> Analysis:
        environment, policy = self.experiment.environment, self.resolved.policy
        has_theory = environment.is_bare_plant and not environment.scenario.ranges
        if not (isinstance(policy, Policy) and has_theory):
            return Analysis()
        try:
            return Analysis(*policy.analyse(environment.scenario))
        except Exception as error:  # the episodes are worth more than the formula
            message = f"{self.resolved.name}: analyse raised {error!r}"
            warnings.warn(message, FabgymWarning, stacklevel=2)
            return Analysis(warning=f"it has no theory here, since analyse raised {error!r}")


def same_number(new: float, old: float, tolerance: float) -> bool:
    """Whether they agree within a relative tolerance. NaN agrees with NaN."""
    return math.isclose(new, old, rel_tol=tolerance) or (math.isnan(new) and math.isnan(old))
