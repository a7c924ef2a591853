"""Figures 3 to 8, with simulation drawn over theory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from baselines.papers.zheng import experiments
from baselines.papers.zheng.experiments import CAMPAIGN, CASES, WEIGHT, Runs
from fabgym.figures import COLOURS, new_figure
from fabgym.run_to_run import theory
from fabgym.toolkit import FloatArray

_TITLES = {
    "a": "(a) drift",
    "b": "(b) random walk",
    "c": "(c) both, equal gain errors",
    "d": "(d) white noise",
}


def divergence(cases: Mapping[str, Runs]) -> Figure:
    figure = new_figure(11, 5.2)
    figure.suptitle(f"Figure 3. Tool-based EWMA, two products in campaigns of {CAMPAIGN}")
    axes = figure.subplots(2, len(cases), sharex=True)
    for (case, runs), (above, below) in zip(cases.items(), axes.T, strict=True):
        above.plot(runs.output[:, 0], linewidth=0.5)
        above.set_title(_TITLES[case])
        cycles = runs.output.reshape(-1, 2 * CAMPAIGN, runs.output.shape[1])[:, :CAMPAIGN]
        starts = range(0, len(runs.output), 2 * CAMPAIGN)
        plant = dict(CASES[case])
        loop: tuple[float, Any, Any] = WEIGHT, plant.pop("gain"), (CAMPAIGN, CAMPAIGN)
        if theory.tool_ewma_is_stable(*loop, **plant):
            line = np.full(len(starts), theory.tool_ewma_cyclic(*loop, **plant).mean())
            name = "theory: limit"
        else:
            line = np.array([theory.tool_ewma_growth(*loop, k, **plant).mean() for k in starts])
            name = "theory: leading term"
        below.plot(starts, line, color="black", linewidth=1, label=name)
        below.plot(starts, np.mean(cycles**2, (1, 2)), ".", markersize=3, label="simulation")
        below.set(xlabel="run", ylim=(0, 1.6 * line.max()))
        below.legend(loc="upper left")
    axes[0, 0].set_ylabel("output of one plant")
    axes[1, 0].set_ylabel("mean squared error, product 1")
    return figure


def tuning(title: str, simulated: Mapping[tuple[int, int], FloatArray]) -> Figure:
    figure = new_figure(9.5, 4.2)
    figure.suptitle(f"{title}. Lines: theory. Dots: simulation. Crosses: best weight")
    weights = np.linspace(0.02, 1, 99)
    for row, (axes, drift) in enumerate(
        zip(figure.subplots(1, 2), experiments.DRIFTS, strict=True)
    ):
        best = []
        for colour, schedule in zip(("black", *COLOURS), [(1, 1), *simulated], strict=False):
            errors = [experiments.campaign_theory(weight, *schedule, drift) for weight in weights]
            name = "{} of every {} runs".format(*schedule) if schedule[1] > 1 else "single product"
            axes.plot(weights, errors, color=colour, linewidth=1, label=name)
            best.append(experiments.campaign_optimum(*schedule, drift))
            axes.plot(*best[-1], "x", color=colour)
            if schedule in simulated:
                dots = simulated[schedule][row]
                axes.plot(experiments.SIMULATED_WEIGHTS, dots, "o", color=colour, markersize=4)
        top = 1.8 * max(optimum.error for optimum in best)
        axes.set(title=f"drift {drift}", xlabel="weight", ylabel="long-run mean squared error")
        axes.set(xlim=(0, 1.03), ylim=(1, top))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def two_tools(title: str, readings: Mapping[str, Runs]) -> Figure:
    figure = new_figure(9.5, 5.4)
    figure.suptitle(f"{title}, weight {WEIGHT}: two tools and five products")
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for (reading, runs), row in zip(readings.items(), grid, strict=True):
        for tool, axes in enumerate(row):
            plant = {name: runs.scenario.array(name)[tool] for name in ("drift", "theta")}
            ratios = runs.scenario.gain_ratios()
            errors = [
                theory.product_ewma_random(WEIGHT, r, 1 / len(ratios), **plant) for r in ratios
            ]
            mine = runs.tool == tool
            own = np.flatnonzero(mine[:, 0])
            axes.plot(own, runs.output[own, 0], linewidth=0.5, label="output of one plant")
            limit = np.sqrt(np.mean(errors))
            axes.axhline(limit, color="black", label="root mean square: product-based theory")
            spread = np.sqrt(np.sum(runs.output**2 * mine, axis=1) / mine.sum(axis=1))
            axes.plot(spread, linewidth=0.6, label="root mean square: simulation")
            axes.set_title(f"reading {reading}, tool {tool + 1}")
        row[0].set_ylabel("output")
    for axes in grid[1]:
        axes.set_xlabel("run")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
