"""Dai and Gluzman (2020): optima of the criss-cross network, and rules on six-class lines."""

import tomllib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.papers.dai_gluzman import criss_cross
from baselines.papers.dai_gluzman.six_class import preemptive_lbfs
from baselines.reproduction import Computed
from fabgym.fab import simulate
from fabgym.fab.rules import RuleChoice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["PRINTED", "compute", "compute_long"]

PRINTED = Path(__file__).with_name("printed.toml")
"""The file of what the paper prints."""

LINES = range(2, 8)
LINE_DAYS = 20_000  # which gives a standard error of about 0.7%
# By traffic: a run on the engine that is long enough for a standard error of about 0.3%.
_CRISS_CROSS_DAYS = {"l": 1500, "m": 3000}
_WARMUP_DAYS = 20


def compute() -> Computed:
    """Our value for each printed one, but for heavy traffic, and the figure."""
    values = criss_cross_values(["il", "bl", "im", "bm"])
    values["lbfs"] = [_engine_wip(f"six-class-{each}", "lbfs", LINE_DAYS) for each in LINES]
    values["lbfs.preemptive"] = [preemptive_lbfs(each, LINE_DAYS, seed=0) for each in LINES]
    return Computed(values, {"preemption": partial(_draw_preemption, values)})


def compute_long() -> dict[str, Any]:
    """The optima in heavy traffic, which take a further minute."""
    return {
        f"{regime}.optimum": criss_cross.optimum(regime, preempts=True).cost
        for regime in ("ih", "bh")
    }


def criss_cross_values(regimes: Sequence[str]) -> dict[str, Any]:
    """Each regime's optimum, and lists of the costs without preemption."""
    values: dict[str, Any] = {"no_preemption": [], "no_idling": [], "engine": []}
    for regime in regimes:
        values[f"{regime}.optimum"] = criss_cross.optimum(regime, preempts=True).cost
        values["no_preemption"].append(criss_cross.optimum(regime, preempts=False).cost)
        like_engine = criss_cross.optimum(regime, preempts=False, idles=False)
        values["no_idling"].append(like_engine.cost)
        rule, days = criss_cross.as_rule(like_engine), _CRISS_CROSS_DAYS[regime[1]]
        values["engine"].append(_engine_wip(f"criss-cross-{regime}", rule, days))
    return values


def _engine_wip(fab: str, rule: RuleChoice, days: float) -> float:
    return simulate(fab, _WARMUP_DAYS + days, warmup=_WARMUP_DAYS, rule=rule).wip


def _draw_preemption(values: dict[str, Any]) -> "Figure":
    from fabgym.figures import new_figure

    printed = tomllib.loads(PRINTED.read_text(encoding="utf-8"))["six_class"]
    curves = {
        "LBFS on the engine, without preemption": values["lbfs"],
        "LBFS with preemption": values["lbfs.preemptive"],
        "the paper's PPO, which may preempt": printed["ppo"],
    }
    figure = new_figure(6.0, 4.0)
    axes = figure.subplots()
    axes.axhline(0, color="0.7", linewidth=0.8)
    for name, jobs in curves.items():
        axes.plot(LINES, 100 * (np.divide(jobs, printed["lbfs"]) - 1), "o-", label=name)
    axes.set(xlabel="stations", ylabel="mean jobs against the paper's LBFS (%)")
    axes.set_title("What preemption is worth on the six-class lines")
    figure.legend(loc="outside lower center")
    return figure
