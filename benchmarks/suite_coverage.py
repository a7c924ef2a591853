"""How well the suite's intervals fit: `python -m benchmarks.suite_coverage [TASK ...]`.

Many real episodes of two policies stand for the whole population, and runs are drawn from them.
Neither these seeds nor these pairs had a part in making the intervals.
"""

import sys
from typing import Any

import numpy as np

import baselines
from benchmarks.coverage import fit_cell
from fabgym.bench.running.experiment import Experiment
from fabgym.bench.running.resolving import resolve
from fabgym.bench.running.runner import run_all
from fabgym.core.arrays import FloatArray
from fabgym.core.executors import workers
from fabgym.core.seeds import AUDIT_SEEDS
from fabgym.core.text_table import TextTable
from fabgym.suite.entries import environment_of
from fabgym.suite.scores import Estimate, clipped_mean, share_of_gap
from fabgym.suite.versions import reference_of
from fabgym.tasks import SPLITS, TASKS, Task

FIRST_SEED = AUDIT_SEEDS[200_000_000]
SAMPLES = 1000
# For each task, the policy that is scored and the episodes of the population.
RIVALS = {
    "run-to-run": ("kalman", 3000),
    "high-mix": ("kalman", 900),
    "module": ("kalman-vm", 900),
    "control-wafers": ("fair-share", 2000),
    "release": ("echelon", 8000),
    "mini-fab": ("fifo", 600),
    "foundry": ("composite", 72),
}
STAND_INS = {"mini-fab": "process-plus-setup"}  # for a reference that is too slow to run so often


def population(task: Task, split: str, executor: Any = None) -> FloatArray:
    """The rival's costs, the reference's and the floors: (3, episodes)."""
    (rival, episodes), environment = RIVALS[task.name], environment_of(task, split)
    reference = reference_of(task)
    if task.name in STAND_INS:
        reference = baselines.recipe(STAND_INS[task.name])
    recipes = {"rival": baselines.recipe(rival), "reference": reference}
    resolved = [resolve(name, recipe, environment, episodes) for name, recipe in recipes.items()]
    experiment = Experiment(environment, resolved, FIRST_SEED + task.seed(split) // 10)
    (found,) = run_all([experiment], executor, None, None, print)
    floors = [bound.cost for bound in experiment.bounds if bound]
    return np.array([found["rival"].costs, found["reference"].costs, floors])


def _estimate(episodes: FloatArray) -> Estimate:
    return share_of_gap(episodes[:1], *episodes[1:])


def cells(populations: dict[str, FloatArray], *, quick: bool) -> list[str]:
    """For each task and then overall, the coverage and the width."""
    generator, found, drawn = np.random.default_rng(0), [], []
    for name, episodes in populations.items():
        size = TASKS[name].quick_episodes if quick else TASKS[name].episodes
        samples = generator.integers(episodes.shape[1], size=(SAMPLES, size))
        drawn.append([_estimate(episodes[:, chosen]) for chosen in samples])
        estimates = [(each.score, each.interval) for each in drawn[-1]]
        found.append(fit_cell(estimates, _estimate(episodes).score))
    truth, _ = clipped_mean([_estimate(episodes) for episodes in populations.values()])
    return [*found, fit_cell([clipped_mean(run) for run in zip(*drawn, strict=True)], truth)]


def table(populations: dict[str, dict[str, FloatArray]]) -> TextTable:
    columns = {
        f"{split}, {'quick' if quick else 'full'}": cells(populations[split], quick=quick)
        for split in populations
        for quick in (True, False)
    }
    names = [*next(iter(populations.values())), "overall"]
    return TextTable("", ["task", *columns], list(zip(names, *columns.values(), strict=True)))


if __name__ == "__main__":
    tasks = [TASKS[name] for name in sys.argv[1:] or TASKS]
    with workers(None) as executor:
        found = {s: {task.name: population(task, s, executor) for task in tasks} for s in SPLITS}
    print(table(found).to_markdown())
