"""Running experiments block by block, reusing the episodes that a results folder holds."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from fabgym.bench.digest import digest
from fabgym.bench.entrants import Entrant
from fabgym.bench.episodes import Block, Episode, Outcome, Trace, run_block
from fabgym.bench.evaluation import Evaluation
from fabgym.bench.folder import ResultsFolder, library_versions
from fabgym.bench.results import Comparison
from fabgym.bench.setting import Setting
from fabgym.core.errors import FabgymWarning
from fabgym.core.executors import completed
from fabgym.core.parameters import checked_number
from fabgym.core.policy import Analysis, Policy

Progress = Callable[[float, float], None]

MAX_SEED = 2**62
MAX_BATCH = 256
MAX_SINGLES = 4  # episodes in a block of a policy that runs one plant at a time


@dataclass(frozen=True)
class Experiment:
    setting: Setting
    entrants: Sequence[Entrant]
    seed: int
    varied: Mapping[str, Any] = field(default_factory=dict)  # in a sweep, this point of it

    def __post_init__(self) -> None:
        seed = checked_number("seed", self.seed, low=0, high=MAX_SEED, integer=True)
        object.__setattr__(self, "seed", seed)

    def description(self) -> dict[str, Any]:
        """What makes it this experiment and no other, for the manifest."""
        return {
            "env": self.setting.name,
            "wrappers": list(self.setting.changes),
            "scenario": self.setting.scenario.model_dump(mode="json"),
            "scenario_digest": self.setting.fingerprint,
            "seed": self.seed,
            "policies": {entrant.name: entrant.episodes for entrant in self.entrants},
        }


@dataclass
class _Run:
    """One entrant's progress."""

    experiment: Experiment
    entrant: Entrant
    key: str = ""  # under which a folder stores its episodes
    episodes: dict[int, Episode] = field(default_factory=dict)
    trace: Trace | None = None
    errors: dict[int, str] = field(default_factory=dict)  # by the block's first seed

    @property
    def seeds(self) -> range:
        return range(self.experiment.seed, self.experiment.seed + self.entrant.episodes)

    def missing_blocks(self) -> Iterator[Block]:
        """The layout depends on the entrant alone, never on the jobs or on what is stored."""
        entrant, setting = self.entrant, self.experiment.setting
        if entrant.error is not None:
            return
        # The first episode runs alone: it gives the trajectory and one plant's decision time.
        if self.trace is None or self.seeds[0] not in self.episodes:
            yield Block(setting, entrant.policy, self.seeds[:1], traced=True)
        size = block_size(entrant, setting, parts=4)
        for start in range(1, entrant.episodes, size):
            seeds = self.seeds[start : start + size]
            if not all(seed in self.episodes for seed in seeds):
                yield Block(setting, entrant.policy, seeds)

    def take(self, block: Block, outcome: Outcome) -> None:
        if outcome.error is not None:
            self.errors[block.seeds[0]] = outcome.error
        self.episodes.update((episode.seed, episode) for episode in outcome.episodes)
        self.trace = outcome.trace or self.trace

    def evaluation(self) -> Evaluation:
        setting, entrant = self.experiment.setting, self.entrant
        error = self.errors[min(self.errors)] if self.errors else entrant.error
        return Evaluation(
            setting.name,
            entrant.name,
            [] if error else [self.episodes[seed] for seed in self.seeds],
            None if error else self.trace,
            error,
            _analysis(entrant, setting),
            None if setting.changes else setting.scenario.bound(),
            setting.remarks(max(each.episodes for each in self.experiment.entrants)),
            setting.heavy_tailed,
        )


def run(
    experiments: Sequence[Experiment],
    executor: Executor | None = None,
    folder: ResultsFolder | None = None,
    progress: Progress | None = None,
) -> list[Comparison]:
    runs = [[_Run(each, entrant) for entrant in each.entrants] for each in experiments]
    everyone = [one for group in runs for one in group]
    if folder:
        for one in everyone:
            _recall(one, folder)
    planned = [(one, block) for one in everyone for block in one.missing_blocks()]
    # Each entrant weighs the same in the bar, which is nearer its time than its episodes are.
    left = sum(len(block.seeds) / one.entrant.episodes for one, block in planned)
    started: list[tuple[_Run, Block]] = []

    def blocks() -> Iterator[Block]:
        for one, block in planned:
            if not one.errors:
                started.append((one, block))
                yield block

    for position, outcome in completed(run_block, blocks(), executor):
        one, block = started[position]
        one.take(block, outcome)
        if folder and outcome.error is None:
            folder.append(one.key, one.experiment.setting.name, one.entrant.name, outcome)
        left -= len(block.seeds) / one.entrant.episodes
        if progress:
            progress(len(everyone) - left, len(everyone))
    if progress:
        progress(len(everyone), len(everyone))
    return [_comparison(each, group) for each, group in zip(experiments, runs, strict=True)]


def block_size(entrant: Entrant, setting: Setting, parts: int) -> int:
    """Large enough to share Python's overhead, small enough to spread and to lose little."""
    batched = isinstance(entrant.policy, Policy) and not setting.changes
    return min(
        math.ceil(entrant.episodes / parts),
        math.ceil(entrant.suggested_episodes / 4),
        MAX_BATCH if batched else MAX_SINGLES,
    )


def _recall(one: _Run, folder: ResultsFolder) -> None:
    setting, entrant = one.experiment.setting, one.entrant
    one.key = digest([setting.env, entrant.policy, entrant.source, library_versions()])
    one.episodes, one.trace = folder.recall(one.key, one.seeds)


def _comparison(experiment: Experiment, runs: Sequence[_Run]) -> Comparison:
    setting = experiment.setting
    evaluations = [one.evaluation() for one in runs]
    return Comparison(setting.name, experiment.description()["scenario"], evaluations)


def _analysis(entrant: Entrant, setting: Setting) -> Analysis:
    if not isinstance(entrant.policy, Policy) or setting.changes:
        return Analysis()
    try:
        return Analysis(*entrant.policy.analyse(setting.scenario))
    except Exception as error:  # the episodes are worth more than the formula
        warnings.warn(f"{entrant.name}: analyse raised {error!r}", FabgymWarning, stacklevel=2)
        return Analysis()
