"""SMT2020 (Kopp, Hassoun, Kalir and Mönch, 2020): its models against its authors' reports.

The data has no licence, so neither the models nor their results ship with fabgym.
"""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

from baselines.papers.smt2020.checks import check, check_names
from baselines.papers.smt2020.folders import find_models
from baselines.papers.smt2020.models import load_model
from baselines.papers.smt2020.plot import plot_families
from baselines.papers.smt2020.reference import find_reference
from baselines.reproduction import Reproduction
from fabgym import InputError
from fabgym.fab import simulate

__all__ = ["WHERE", "reproduce"]

SEEDS = 5  # the tolerances are for the mean of this many runs
WHERE = (
    "SMT2020 has no licence, so fabgym does not ship it. Its authors offer it at "
    "https://p2schedgen.fernuni-hagen.de/downloads/simulation. Unpack it, and run "
    "`fabgym reproduce smt2020 --data FOLDER`, or set FABGYM_DATA to that folder."
)
"""What to tell a user who lacks the data."""


def reproduce(
    data: Path | str | None = None,
    reference: Path | str | None = None,
    *,
    executor: Executor | None = None,
    progress: Callable[[float, float], None] | None = None,
) -> Reproduction:
    """Run every model in or below the folder `data`, and compare it with its reference.

    That is the `.rep` files beside the model, or else CSV files such as `model1-orders.csv`.
    They are looked for below `reference` if that is given, and otherwise near the model.
    """
    root = data or os.environ.get("FABGYM_DATA")
    folders = find_models(Path(root)) if root else []
    if not root or not folders:
        raise InputError(f"{root} holds no .asd folder. {WHERE}" if root else WHERE)
    cases = []
    for model in folders:  # all are read before the first long run
        reported = find_reference(model, Path(root), Path(reference) if reference else None)
        fab, remark = load_model(model, Path(root), reported)
        check_names(model, reported, fab)
        cases.append((model, reported, fab, remark))

    def report(position: int, done: float, total: float) -> None:
        if progress:
            progress(position + done / total, len(cases))

    checks, plots = [], {}
    for position, (model, reported, fab, remark) in enumerate(cases):
        run = simulate(
            fab,
            reported.days,
            warmup=reported.warmup,
            replications=SEEDS,
            executor=executor,
            progress=partial(report, position),
        )
        checks += check(model, reported, run, remark)
        plots[f"model-{model.number}"] = partial(plot_families, model.number, reported, run)
    return Reproduction(checks, plots)
