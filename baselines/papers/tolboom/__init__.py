"""Tolboom (2004): model predictive control of a re-entrant fab with clearing functions."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from baselines.papers.tolboom import plots
from baselines.papers.tolboom.ept import process_times
from baselines.papers.tolboom.examples import worked_examples
from baselines.papers.tolboom.experiments import CASES, EXPERIMENTS, run_experiment, statements
from baselines.reproduction import Computed

PRINTED = Path(__file__).with_name("printed.toml")


def compute() -> Computed:
    results = {(case, name): run_experiment(case, name) for case in CASES for name in EXPERIMENTS}
    figures: dict[str, Callable[[], Any]] = {
        "clearing-functions": plots.clearing_functions,
        "planned-wip": partial(plots.planned_wip, results),
    }
    for (case, name), result in results.items():
        figures[f"case-{case}-experiment-{name}"] = partial(plots.experiment, case, name, result)
    return Computed({**worked_examples(), **process_times(), **statements(results)}, figures)
