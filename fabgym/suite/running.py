"""Running the suite: one experiment for each task and split."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from fabgym.bench import PolicyError
from fabgym.bench.comparing import print_aside
from fabgym.bench.outputs import write_outputs
from fabgym.bench.recipes import named
from fabgym.bench.running import runner
from fabgym.bench.running.experiment import Experiment
from fabgym.bench.running.folder import open_folder
from fabgym.core.errors import InputError, unknown
from fabgym.core.executors import workers
from fabgym.core.files import PathLike
from fabgym.suite.entries import OWN_NAMES, REFERENCE, check_entry, enter, environment_of
from fabgym.suite.results import Part, Results
from fabgym.tasks import SMT2020, SPLITS, TASKS, Task, smt2020_task


def run(
    policies: Mapping[str, Any] | Sequence[Any] = OWN_NAMES,
    tasks: Sequence[str] | str | None = None,
    *,
    split: str | None = None,
    quick: bool = False,
    smt2020: PathLike | None = None,
    jobs: int | None = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    extend: bool = False,
    progress: runner.Progress | None = None,
) -> Results:
    """Score policies against each task's reference, on the same episodes.

    policies: as for `fabgym.compare`. Each may also be a mapping from tasks to policies, a name of
        `baselines`, or "learned" or "ppo", the suite's own agents. One that raises `InputError`
        when it is built stays out of that task, and then has no overall score.
    tasks, split: by default all seven, and both "nominal" and "shifted".
    quick: run only each task's first episodes.
    smt2020: the folder of an SMT2020 model, for a task outside the overall score.
    jobs, executor, out, extend, progress: as for `fabgym.compare`.
    """
    with workers(jobs, executor) as chosen:
        plan = Plan.of(policies, chosen_tasks(tasks, smt2020), split, quick, chosen)
        return plan.run(chosen, out, extend=extend, progress=progress)


def chosen_tasks(names: Sequence[str] | str | None, smt2020: PathLike | None) -> list[Task]:
    """In the suite's order, so that the order of the names makes no other experiment."""
    known = TASKS | ({SMT2020: smt2020_task(str(smt2020))} if smt2020 else {})
    wanted = [name.strip().lower() for name in ([names] if isinstance(names, str) else names or ())]
    for name in wanted:
        if name == SMT2020 and not smt2020:
            raise InputError("the task smt2020 needs a model's folder. Give it with --smt2020.")
        if name not in known:
            raise unknown("task", name, known)
    return [task for name, task in known.items() if name in (*wanted, SMT2020) or not wanted]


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
        if split not in (None, *SPLITS):
            raise unknown("split", split, SPLITS)
        asked = named(policies)
        entries = {REFERENCE: REFERENCE} | asked
        for name, entry in entries.items():
            check_entry(name, entry)
        splits: list[tuple[Task, str]] = []
        experiments: list[Experiment] = []
        absences: dict[str, dict[str, str]] = {name: {} for name in entries}
        for task in tasks:
            own = [each for each in task.splits if split in (None, each)]
            if not own:
                raise InputError(f"the task {task.name} has no {split} split. Leave one out.")
            environments = [environment_of(task, each) for each in own]
            episodes = task.quick_episodes if quick else task.episodes
            specs, absent = enter(entries, task, environments, episodes, executor)
            for name, reason in absent.items():
                absences[name][task.name] = reason
            if asked.keys() - absent.keys():
                splits += [(task, each) for each in own]
                experiments += map(Experiment, environments, specs, map(task.seed, own))
        for name, reasons in absences.items():
            if len(reasons) == len(tasks):
                raise InputError(f"{name} enters no task. {_likeliest(reasons)}")
        return cls(list(entries), splits, experiments, absences, quick)

    def run(
        self,
        executor: Executor | None,
        out: PathLike | None,
        *,
        extend: bool = False,
        progress: runner.Progress | None = None,
        command: str = "",
        files: Mapping[str, bytes] | None = None,
        tell: Callable[[str], None] = print_aside,
    ) -> Results:
        """`files` are those that `command` needs, by their paths in the results folder."""
        claim = open_folder(out, self.experiments, command, extend=extend) if out else nullcontext()
        with claim as folder:
            comparisons = runner.run(self.experiments, executor, folder, progress, tell)
            parts = []
            for (task, split), experiment, comparison in zip(
                self.splits, self.experiments, comparisons, strict=True
            ):
                if comparison[REFERENCE].status != "ok":
                    notes = "; ".join(comparison[REFERENCE].notes)
                    raise PolicyError(f"the reference has no cost on {task.name}: {notes}")
                floors = np.array([bound.cost for bound in experiment.bounds if bound])
                parts.append(Part(task, split, comparison, floors))
            results = Results(self.names, parts, self.absences, quick=self.quick)
            if folder:
                from fabgym.suite.report import report_files

                outputs = {**(files or {}), **report_files(results, command)}
                write_outputs(folder.path, outputs, overwrite=True)
        return results


def _likeliest(reasons: Mapping[str, str]) -> str:
    """Of the tasks' reasons, one from a task that knows the policy, if any does."""
    task = min(reasons, key=lambda name: "unknown policy" in reasons[name].lower())
    return f"On {task}: {reasons[task]}"
