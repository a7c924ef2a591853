"""Pictures of a what-if study. Importing this module loads matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fabgym.core.figures import COLOURS, label, new_figure, style
from fabgym.fab.model import Fab
from fabgym.planning.case_results import CaseResult

_MOST_BARS = 40
_GREY = "#777777"


@style()
def what_if_figure(cases: Sequence[CaseResult], limit: float | None, fab: Fab) -> Figure:
    """The cases' cycle times and differences, above their operating curves."""
    shown, has_curves = cases[:_MOST_BARS], bool(cases[0].curve)
    has_bars = len(cases) > 1 or not has_curves
    heights = []
    if has_bars:
        heights.append(1.3 + 0.3 * len(shown))
    if has_curves:
        heights.append(3.8)
    figure = new_figure(9, sum(heights))
    panels = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if has_bars:
        times, differences = panels[0].subplots(1, 2, sharey=True)
        _draw_times(times, shown)
        _draw_differences(differences, shown)
        if len(shown) < len(cases):
            times.set_title(f"Cycle time of the first {len(shown)} of {len(cases)} cases")
    if has_curves:
        _draw_curves(panels[-1].subplots(), cases, limit, fab)
    return figure


def _short(name: str) -> str:
    return label(name if len(name) <= 44 else f"{name[:20]}…{name[-23:]}")


def _in_scale(cases: Sequence[CaseResult]) -> list[tuple[int, CaseResult]]:
    """An overloaded case's cycle time would dwarf the others', and means nothing."""
    rows = [(row, case) for row, case in enumerate(cases) if case.steady_state]
    return rows or list(enumerate(cases))


def _draw_times(axes: Axes, cases: Sequence[CaseResult]) -> None:
    rows, drawn = zip(*_in_scale(cases), strict=True)
    inside = [case.time_inside_days for case in drawn]
    axes.barh(rows, inside, height=0.6, label="in the fab")
    if any(case.wait_outside_days > 0 for case in drawn):
        outside = [case.wait_outside_days for case in drawn]
        axes.barh(rows, outside, 0.6, inside, color=COLOURS[4], label="waiting outside")
        axes.figure.legend(loc="outside lower left", ncols=2)
    for row, case in enumerate(cases):
        if not case.steady_state:
            axes.text(
                0.02, row, "no steady state", transform=axes.get_yaxis_transform(), va="center"
            )
    axes.set_yticks(range(len(cases)), [_short(case.case) for case in cases])
    axes.set(ylim=(len(cases) - 0.5, -0.5), xlabel="days", title="Cycle time")


def _draw_differences(axes: Axes, cases: Sequence[CaseResult]) -> None:
    for row, case in _in_scale(cases):
        if case is not cases[0]:
            low, high = case.difference_ci95
            fill = COLOURS[1] if low > 0 or high < 0 else "white"
            axes.plot([low, high], [row, row], color=COLOURS[1])
            axes.plot(case.difference, row, "o", color=COLOURS[1], markerfacecolor=fill)
    axes.axvline(0, color=_GREY, linewidth=0.8)
    axes.grid(axis="y", color="#eeeeee")
    axes.set_title("Paired difference, with its 95% interval")
    axes.set_xlabel("days (hollow where it is within the noise)")


def _draw_curves(axes: Axes, cases: Sequence[CaseResult], limit: float | None, fab: Fab) -> None:
    """Against the release rate, since each case has its own capacity."""
    for colour, case in zip(COLOURS, cases, strict=False):
        points = [point for point in case.curve if point.steady_state]
        rates = [point.lots_per_day for point in points]
        bands = np.reshape([point.x_factor_ci95 for point in points], (-1, 2))
        axes.fill_between(rates, *bands.T, color=colour, alpha=0.2, linewidth=0)
        factors = [point.x_factor for point in points]
        axes.plot(rates, factors, ".-", color=colour, label=_short(case.case))
        if limit and case.highest_rate and case.highest_rate.reaches_limit:
            axes.plot(case.highest_rate.lots_per_day, limit, "D", color=colour)
    if limit:
        axes.axhline(limit, color=_GREY, linewidth=0.8, linestyle="--", label=f"limit {limit:g}")
    first = cases[0].curve[0]
    axes.axvline(first.lots_per_day / first.release_factor, color=_GREY, linewidth=0.8, ls=":")
    axes.plot([], [], color=_GREY, linewidth=0.8, linestyle=":", label="release as given")
    capacity = first.lots_per_day / first.load / 100
    to_and_from: Any = lambda rate: rate / capacity, lambda load: load * capacity
    above = axes.secondary_xaxis("top", functions=to_and_from)
    loads = fab.loads()
    station = max(loads, key=lambda name: loads[name])
    above.set_xlabel(f"nominal load of {label(station)} in the fab as given (%)")
    axes.set(xlabel="lots released a day", ylabel="X-factor, with its 95% interval")
    axes.set_ylim(bottom=1)
    cut = f"first {len(COLOURS)} of {len(cases)} cases" if len(cases) > len(COLOURS) else None
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), title=cut)
