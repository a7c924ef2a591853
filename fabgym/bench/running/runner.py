"""Running experiments block by block, into a results folder if there is one."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import groupby
from operator import call

from fabgym.bench.results.comparison import Comparison
from fabgym.bench.results.evaluation import Evaluation
from fabgym.bench.results.method import method_of
from fabgym.bench.running.blocks import Outcome, run_block
from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.bench.running.experiment import Experiment
from fabgym.bench.running.folder import ResultsFolder
from fabgym.bench.running.resolving import ResolvedPolicy
from fabgym.bench.running.reuse import reuse
from fabgym.bench.running.run import Run
from fabgym.bench.statistics import ENOUGH_FOR_HEAVY_TAILS
from fabgym.core.executors import completed, run_tasks

Progress = Callable[[float, float], None]


def run_all(
    experiments: Sequence[Experiment],
    executor: Executor | None,
    folder: ResultsFolder | None,
    progress: Progress | None,
    tell: Callable[[str], None],
) -> list[Comparison]:
    """One comparison for each experiment. `tell` gets the lines on what the folder gave."""
    groups = [[Run(each, resolved) for resolved in each.policies] for each in experiments]
    runs = [run for group in groups for run in group]
    if folder:
        for line in reuse(runs, folder, executor):
            tell(line)
    _run_missing_blocks(runs, executor, folder, progress)
    _check_repeats(runs, executor)
    if progress:
        progress(len(runs), len(runs))
    return [_comparison(each, group) for each, group in zip(experiments, groups, strict=True)]


def _run_missing_blocks(
    runs: Sequence[Run],
    executor: Executor | None,
    folder: ResultsFolder | None,
    progress: Progress | None,
) -> None:
    planned = [(run, block) for run in runs for block in run.missing_blocks()]
    # Each run counts as 1 in the progress, since a slow policy tends to have few episodes.
    left = sum(len(block) / len(run.seeds) for run, block in planned)
    started: list[tuple[Run, range]] = []

    def tasks() -> Iterator[Callable[[], Outcome]]:
        for run, block in planned:
            if not run.errors:
                started.append((run, block))
                yield run.task(block)

    if progress and planned:
        progress(len(runs) - left, len(runs))
    for position, outcome in completed(call, tasks(), executor):
        run, block = started[position]
        run.record(block, outcome)
        if folder and run.series and outcome.error is None:
            folder.append(run.series, outcome.episodes, outcome.trace)
        left -= len(block) / len(run.seeds)
        if progress:
            progress(len(runs) - left, len(runs))


def _check_repeats(runs: Sequence[Run], executor: Executor | None) -> None:
    """Run each policy's first episode again, to find memory that outlives an episode.

    A worker gets a fresh copy of a user's module with each task, so there it must run twice.
    """
    checked = [run for run in runs if run.needs_repeat_check]
    times = 1 if executor is None else 2
    tasks = [partial(_repeated, run.resolved, run.seeds[:1], times) for run in checked]
    for run, repeats in zip(checked, run_tasks(call, tasks, executor=executor), strict=True):
        run.record_repeats(repeats)


def _repeated(resolved: ResolvedPolicy, block: range, times: int) -> list[Outcome]:
    return [run_block(resolved, block) for _ in range(times)]


def _comparison(experiment: Experiment, runs: Sequence[Run]) -> Comparison:
    environment, bound = experiment.environment, experiment.bound()
    evaluations = []
    for method, group in groupby(runs, key=lambda run: run.resolved.method):
        found = [run.evaluation(bound) for run in group]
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
