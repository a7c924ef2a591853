"""Running experiments block by block, into a results folder if there is one."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import groupby

from fabgym.bench.results.comparison import Comparison
from fabgym.bench.results.evaluation import Evaluation
from fabgym.bench.results.method import method_of
from fabgym.bench.running.blocks import Block, run_block
from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.bench.running.experiment import Experiment
from fabgym.bench.running.folder import ResultsFolder
from fabgym.bench.running.policy_run import PolicyRun
from fabgym.bench.running.reuse import reuse
from fabgym.bench.statistics import ENOUGH_FOR_HEAVY_TAILS
from fabgym.core.executors import completed

Progress = Callable[[float, float], None]


def run(
    experiments: Sequence[Experiment],
    executor: Executor | None,
    folder: ResultsFolder | None,
    progress: Progress | None,
    tell: Callable[[str], None],
) -> list[Comparison]:
    runs = [[PolicyRun(each, spec) for spec in each.policies] for each in experiments]
    everyone = [one for group in runs for one in group]
    if folder:
        for line in reuse(everyone, folder, executor):
            tell(line)
    planned = [(one, block) for one in everyone for block in one.missing_blocks()]
    # Each policy weighs the same in the bar, which is nearer its time than its episodes are.
    left = sum(len(block.seeds) / one.spec.episodes for one, block in planned)
    started: list[tuple[PolicyRun, Block]] = []

    def blocks() -> Iterator[Block]:
        for one, block in planned:
            if not one.errors:
                started.append((one, block))
                yield block

    if progress and planned:
        progress(len(everyone) - left, len(everyone))
    for position, outcome in completed(run_block, blocks(), executor):
        one, block = started[position]
        one.take(block, outcome)
        if folder and one.series and outcome.error is None:
            folder.append(one.series, outcome.episodes, outcome.trace)
        left -= len(block.seeds) / one.spec.episodes
        if progress:
            progress(len(everyone) - left, len(everyone))
    if progress:
        progress(len(everyone), len(everyone))
    return [_comparison(group[0].experiment, group) for group in runs]


def _comparison(experiment: Experiment, runs: Sequence[PolicyRun]) -> Comparison:
    environment, bound = experiment.environment, experiment.bound()
    evaluations = []
    for method, group in groupby(runs, key=lambda one: one.spec.method):
        found = [one.evaluation(bound) for one in group]
        evaluations += found if method is None else [method_of(method, found)]
    remarks = _remarks(environment, evaluations)
    remarked = [replace(each, remarks=remarks) for each in evaluations]
    return Comparison(environment.name, environment.values(), remarked)


def _remarks(environment: EnvironmentSpec, evaluations: Sequence[Evaluation]) -> list[str]:
    """What to say under the table about the experiment as a whole."""
    remarks = list(environment.scenario.remarks())
    if environment.wrappers:
        remarks.append(f"Every policy ran through {', '.join(environment.wrappers)}.")
    longest = max(len(each.episodes) for each in evaluations)
    if environment.scenario.heavy_tailed and 0 < longest < ENOUGH_FOR_HEAVY_TAILS:
        remarks.append(
            f"Fewer than {ENOUGH_FOR_HEAVY_TAILS} episodes often miss this plant's rare, costly "
            "ones. The costs may be too low, and the intervals are widened for that."
        )
    lengths = {episode.steps for each in evaluations for episode in each.episodes}
    if not environment.is_plant and len(lengths) > 1:
        remarks.append(
            "Episodes differ in length here, which a cost per step does not show. "
            "Judge by the metric `return`, each episode's sum of rewards."
        )
    return remarks
