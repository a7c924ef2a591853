"""The thesis's result figures, redrawn."""

import numpy as np
from matplotlib.figure import Figure

from baselines.papers.tolboom.examples import EXAMPLE_STATION, SHIFT
from baselines.papers.tolboom.experiments import EXPERIMENTS, RUNS, Experiment, by_station
from baselines.release.clearing import Capacity
from baselines.release.planning import THESIS
from fabgym.figures import COLOURS, new_figure

_STATIONS = ("diffusion", "implantation", "lithography")
_PLANNERS: tuple[tuple[Capacity, str, int], ...] = (("mrp-c", "MRP-C", 1), ("clearing", "MPC", 0))
_ABOVE = {"ncols": 3, "loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}


def clearing_functions() -> Figure:
    figure = new_figure(10, 3.6)
    panels = (
        ("Figure A.2: Example A.1", EXAMPLE_STATION, 1, "lots per minute"),
        ("Figure 5.7(b): Case I, diffusion", THESIS["I"][0], SHIFT, "lots per shift"),
    )
    utilisation = np.linspace(0, 0.99, 400)
    for axes, (title, station, period, unit) in zip(figure.subplots(1, 2), panels, strict=True):
        most, wip = station.capacity(period), np.linspace(0, 50, 201)
        for kind, name, colour in _PLANNERS:
            lines = np.array(station.lines(kind, SHIFT, through_origin=False))
            bounds = most * (lines[:, :1] * wip + lines[:, 1:])
            axes.plot(wip, bounds.min(axis=0), color=COLOURS[colour], label=name)
        axes.plot(wip, bounds.T, color="0.8", linewidth=0.6, zorder=0)
        axes.plot(station.wip(utilisation), most * utilisation, "k--", linewidth=1, label="G/G/m")
        axes.set(title=title, xlabel="WIP (lots)", ylabel=unit, xlim=(0, 50), ylim=(0, 1.1 * most))
        axes.legend(loc="lower right")
    return figure


def experiment(case: str, name: str, result: Experiment) -> Figure:
    """The first run of each planner, with the plan and the mean of all runs beside it."""
    figure = new_figure(10, 7.5)
    figure.suptitle(f"Case {case}, experiment {name} ({EXPERIMENTS[name]}), open loop")
    grid = figure.subplots(4, 2, sharex=True, sharey="row")
    for (exits, wip, stock, backlog), planner, outcome in zip(
        grid.T, ("MPC", "MRP-C"), result, strict=True
    ):
        shifts = np.arange(1, len(outcome.demand) + 1)
        exits.set_title(planner)
        exits.fill_between(shifts, outcome.demand, color="0.85")
        exits.plot(shifts, outcome.finished[:, 0], linewidth=0.5)
        simulated, planned = (
            by_station(outcome.wip[:, 0]),
            by_station(outcome.plan.wip[: len(shifts)]),
        )
        for index, station in enumerate(_STATIONS):
            wip.plot(shifts, simulated[:, index], linewidth=0.6, label=station)
        wip.plot(shifts, planned, "k:", linewidth=0.8, label=["plan", "_", "_"])
        for axes, lots in ((stock, outcome.stock), (backlog, outcome.backlog)):
            axes.plot(shifts, lots[:, 0], linewidth=0.6, label="first run")
            axes.plot(shifts, lots.mean(axis=1), linewidth=1, label=f"mean of {RUNS}")
        backlog.set_xlabel("shift")
    for axes, label in zip(grid[:, 0], ("output, demand", "WIP", "stock", "backlog"), strict=True):
        axes.set_ylabel(f"{label} (lots)")
        axes.set_ylim(0, max(axes.get_ylim()[1], 1))
    grid[1, 0].legend(**{**_ABOVE, "ncols": 4})
    grid[2, 0].legend(**_ABOVE)
    return figure


def planned_wip(results: dict[tuple[str, str], Experiment]) -> Figure:
    figure = new_figure(10, 3.4)
    panels = (
        ("Figure 5.6(a): Case I, ramp", ("I", "2"), 260),
        ("Figure 5.9(a): Case II, step", ("II", "1-b"), 120),
        ("Figure 5.11: Case II, sine", ("II", "3"), 250),
    )
    for axes, (title, key, shifts) in zip(figure.subplots(1, 3), panels, strict=True):
        wip = results[key].mpc.plan.wip[:shifts]
        steps = [f"step {step}" for step in range(wip.shape[1])]
        axes.plot(np.arange(1, shifts + 1), wip, linewidth=1, label=steps)
        axes.set(title=title, xlabel="shift", ylabel="planned WIP (lots)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure
