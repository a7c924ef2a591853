"""The picture of a forecast. Importing this module loads matplotlib."""

from datetime import datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fabgym.core.arrays import BoolArray, FloatArray
from fabgym.core.figures import COLOURS, label, new_figure, style
from fabgym.planning.forecasting.runs import Futures

_POINTS = 500
_GREY = "#777777"


@style()
def forecast_figure(
    futures: Futures, before: Futures | None, now: datetime | None, changes: str
) -> Figure:
    figure = new_figure(9, 6)
    outs, wip = figure.subplots(2, 1, height_ratios=[2.2, 1])
    without = label(f"without {changes:.50}")
    _draw_outs(outs, futures, before, without)
    for each, line in (futures, {"color": COLOURS[0]}), (before, {"color": _GREY, "ls": "--"}):
        if each:
            wip.plot(each.runs.plan.samples, each.runs.wip / each.runs.count, **line)
    wip.set(title="Mean WIP, with new releases", ylabel="lots", xlim=(0, futures.runs.days))
    wip.set_ylim(0, 1.1 * wip.dataLim.y1 or 1)
    for axes in outs, wip:
        axes.set_xlabel(f"days from {now:%Y-%m-%d %H:%M}" if now else "days from now")
    return figure


def _draw_outs(axes: Axes, futures: Futures, before: Futures | None, without: str) -> None:
    """Only the lots that have a due date, if any has, so that both curves count the same lots."""
    due = futures.due_days
    has_due_dates = not np.isnan(due).all()
    chosen = ~np.isnan(due) if has_due_dates else np.ones(len(due), bool)
    end = futures.runs.days
    if np.isfinite(futures.out_days[:, chosen]).all():  # then the rest of the time shows nothing
        last = max(futures.out_days[:, chosen].max(), np.nan_to_num(due).max())
        end = min(end, 1.05 * last) or end
    days = np.linspace(0, end, _POINTS)
    low, median, high = np.percentile(_out_by(futures, chosen, days), [10, 50, 90], axis=0)
    band = "10th to 90th percentile"
    axes.fill_between(days, low, high, color=COLOURS[0], alpha=0.25, linewidth=0, label=band)
    axes.plot(days, median, color=COLOURS[0], label="out, median")
    if before:
        usual = np.median(_out_by(before, chosen, days), axis=0)
        axes.plot(days, usual, color=_GREY, linestyle="--", label=without)
    if has_due_dates:
        committed = np.searchsorted(np.sort(due[chosen]), days, "right")
        axes.plot(days, committed, color=COLOURS[1], drawstyle="steps-post", label="due")
        axes.set_title("Cumulative outs against commitments: the snapshot's lots with a due date")
    else:
        axes.set_title("Cumulative outs of the snapshot's lots")
    axes.set(xlim=(0, end), ylim=(0, None), ylabel="lots")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="best")


def _out_by(futures: Futures, chosen: BoolArray, days: FloatArray) -> FloatArray:
    """(replications, days): how many of the chosen lots are out."""
    in_order = np.sort(futures.out_days[:, chosen], axis=1)
    return np.array([np.searchsorted(run, days, "right") for run in in_order], float)
