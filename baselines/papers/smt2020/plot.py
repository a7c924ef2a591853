"""Our tool families against the reports'."""

from typing import TYPE_CHECKING

from baselines.papers.smt2020.checks import family_figures
from baselines.papers.smt2020.reference import Reference
from fabgym.fab import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = {
    "util_pct": "Busy, % of all time",
    "on_tool": "Lots on the tools",
    "queue": "Lots waiting",
}


def plot_families(number: int, reference: Reference, run: Simulation) -> "Figure":
    from fabgym.figures import new_figure

    figure, ours = new_figure(11, 4), family_figures(run)
    figure.suptitle(f"SMT2020 model {number}: one point for each tool family")
    for axes, (key, title) in zip(figure.subplots(1, 3), _PANELS.items(), strict=True):
        axes.axline((0, 0), (1, 1), color="0.7", linewidth=1)
        for cascade, kind in (False, "one job at a time"), (True, "cascading"):
            names = [n for n in reference.families if run.fab.stations[n].cascade == cascade]
            theirs = [reference.families[name][key] for name in names]
            axes.plot(theirs, [ours[name][key] for name in names], "o", markersize=3, label=kind)
        axes.set(title=title, xlabel="the authors' report", ylabel="fabgym")
    figure.axes[0].legend(loc="upper left")
    return figure
