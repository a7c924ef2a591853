"""Running the suite: one experiment for each task and split."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from fabgym.bench import PolicyError
from fabgym.bench.comparing import print_aside
from fabgym.bench.outputs import write_outputs
from fabgym.bench.recipes import named
from fabgym.bench.running.experiment import Experiment
from fabgym.bench.running.folder import open_folder
from fabgym.bench.running.runner import Progress, run_all
from fabgym.core.errors import InputError, UnknownNameError, unknown
from fabgym.core.executors import workers
from fabgym.core.files import PathLike
from fabgym.suite.entries import check_entry, enter, environment_of
from fabgym.suite.results import Part, Results
from fabgym.suite.versions import SCORINGS
from fabgym.tasks import SMT2020, SUITES, VERSION, Task

_OWN_NAMES = SCORINGS[VERSION].own_names


def run(
    policies: Mapping[str, Any] | Sequence[Any] = _OWN_NAMES,
    tasks: Sequence[str] | str | None = None,
    *,
    version: int = VERSION,
    split: str | None = None,
    quick: bool = False,
    smt2020: PathLike | None = None,
    jobs: int | None = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    extend: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Score policies against each task's reference, on the same episodes.

    In version 1 a score is 100 (reference - cost) / (reference - floor).

    Parameters
    ----------
    policies : list or mapping from names
        As for `fabgym.compare`. Each may also be a mapping from tasks to policies, a name of
        `baselines`, or "learned" or "ppo", the suite's own agents, which run by default. One that
        raises `InputError` when it is built stays out of that task, and has no overall score.
    tasks : str or list of str, optional
        By default all of them.
    version : int
        The suite's version. Scores of different versions do not compare.
    split : str, optional
        "nominal" or "shifted"; by default both.
    quick : bool
        Run only each task's first episodes. Such scores are not for publication.
    smt2020 : path, optional
        The folder of an SMT2020 model, for a task outside the overall score.
    jobs, executor, out, extend, progress
        As for `fabgym.compare`.

    Returns
    -------
    Results
        With `scores` for each task, split and policy, and `overall`. It prints as tables.

    Examples
    --------
    >>> import fabgym
    >>> results = fabgym.suite.run(["product-ewma"], "run-to-run", split="nominal", quick=True)
    >>> reference, ewma = results.scores
    >>> reference.score, ewma.score < 0
    (0.0, True)
    """
    with workers(jobs, executor) as chosen:
        wanted = chosen_tasks(tasks, smt2020, version)
        entries = None if policies is _OWN_NAMES else policies  # each version has its own
        plan = Plan.of(entries, wanted, split, quick, chosen)
        return plan.run(chosen, out, extend=extend, progress=progress)


def chosen_tasks(
    names: Sequence[str] | str | None, smt2020: PathLike | None, version: int
) -> list[Task]:
    """In the suite's order, so that the order of the names makes no other experiment."""
    if isinstance(version, bool) or version not in list(SUITES):
        known_versions = ", ".join(map(str, SUITES))
        raise InputError(f"the suite has no version {version!r}. Choose from: {known_versions}.")
    known = dict(SUITES[version].tasks)
    if smt2020:
        known[SMT2020] = SUITES[version].smt2020(str(smt2020))
    if isinstance(names, str):
        names = [names]
    wanted = [name.strip().lower() for name in names or known]
    for name in wanted:
        if name == SMT2020 and not smt2020:
            raise InputError("the task smt2020 needs a model's folder. Give it with --smt2020.")
        if name not in known:
            raise unknown("task", name, known)
    return [task for name, task in known.items() if name in wanted or name == SMT2020]


@dataclass(frozen=True)
class Plan:
    """What a run of the suite is to do, with its policies built."""

    names: Sequence[str]
    splits: Sequence[tuple[Task, str]]
    experiments: Sequence[Experiment]  # one for each of `splits`
    absences: Mapping[str, Mapping[str, str]]  # by policy and task, why it stays out
    quick: bool

    @classmethod
    def of(
        cls,
        policies: Any,
        tasks: Sequence[Task],
        split: str | None,
        quick: bool,
        executor: Executor | None,
    ) -> "Plan":
        """`tasks` are of one version. Without `policies`, that version's own run."""
        version = tasks[0].version
        if split is not None and split not in SUITES[version].splits:
            raise unknown("split", split, SUITES[version].splits)
        asked = named(SCORINGS[version].own_names if policies is None else policies)
        entries = {name: name for name in SCORINGS[version].anchors} | asked
        for name, entry in entries.items():
            check_entry(name, entry, version)
        splits: list[tuple[Task, str]] = []
        experiments: list[Experiment] = []
        refusals: dict[str, dict[str, InputError]] = {name: {} for name in entries}
        for task in tasks:
            task_splits = [each for each in task.splits if split in (None, each)]
            if not task_splits:
                raise InputError(f"the task {task.name} has no {split} split. Leave one out.")
            environments = [environment_of(task, each) for each in task_splits]
            episodes = task.quick_episodes if quick else task.episodes
            rows, absent = enter(entries, task, environments, episodes, executor)
            for name, refusal in absent.items():
                refusals[name][task.name] = refusal
            if asked.keys() <= absent.keys():
                continue  # the anchors need not run by themselves
            for each, environment, row in zip(task_splits, environments, rows, strict=True):
                splits.append((task, each))
                experiments.append(Experiment(environment, row, task.seed(each)))
        absences = {}
        for name, by_task in refusals.items():
            absences[name] = {
                task: str(refusal).removeprefix(f"{name}: ") for task, refusal in by_task.items()
            }
            if len(by_task) == len(tasks):
                telling = _most_telling(by_task)
                raise InputError(f"{name} enters no task. On {telling}: {absences[name][telling]}")
        return cls(list(entries), splits, experiments, absences, quick)

    def run(
        self,
        executor: Executor | None,
        out: PathLike | None,
        *,
        extend: bool = False,
        progress: Progress | None = None,
        command: str = "",
        files: Mapping[str, bytes] | None = None,
        tell: Callable[[str], None] = print_aside,
    ) -> Results:
        """`files` are those that `command` needs, by their paths in the results folder."""
        with ExitStack() as stack:
            folder = None
            if out:
                opened = open_folder(out, self.experiments, command, extend=extend)
                folder = stack.enter_context(opened)
            comparisons = run_all(self.experiments, executor, folder, progress, tell)
            parts = []
            for (task, split), experiment, comparison in zip(
                self.splits, self.experiments, comparisons, strict=True
            ):
                for name in SCORINGS[task.version].anchors:
                    if comparison[name].status != "ok":
                        notes = "; ".join(comparison[name].notes)
                        raise PolicyError(f"the {name} has no cost on {task.name}: {notes}")
                floors = np.array([bound.cost for bound in experiment.bounds if bound])
                parts.append(Part(task, split, comparison, floors))
            results = Results(self.names, parts, self.absences, quick=self.quick)
            if folder:
                from fabgym.suite.report import report_files

                outputs = {**(files or {}), **report_files(results, command)}
                write_outputs(folder.path, outputs, overwrite=True)
        return results


def _most_telling(refusals: Mapping[str, InputError]) -> str:
    """The first task that knows the policy's name, whose refusal says what else is wrong."""
    for task, refusal in refusals.items():
        if not (isinstance(refusal, UnknownNameError) and refusal.kind == "policy"):
            return task
    return next(iter(refusals))
