"""Pictures of results. Importing this module loads matplotlib."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, SymmetricalLogLocator

from fabgym.bench.results.episode import Trace
from fabgym.bench.statistics import Difference
from fabgym.core.arrays import FloatArray
from fabgym.core.figures import COLOURS, label, new_figure, style
from fabgym.core.formats import number, spelt
from fabgym.core.intervals import Interval
from fabgym.core.labels import Labels
from fabgym.core.scenario import Bound

COST = "mean cost per step"
_GREY = "#777777"
_LARGEST = 1e100  # matplotlib's transforms overflow near the end of the floats
_LONGEST_NAME = 48


class Score(NamedTuple):
    """What is drawn of one policy in one environment."""

    status: str
    cost: float
    ci95: Interval


@style()
def comparison_figure(
    env: str,
    scores: Mapping[str, Score],
    best: str | None,
    differences: Mapping[str, Difference],
    bound: Bound | None,
    labels: Labels,
) -> Figure:
    figure = new_figure(9, 1.45 + 0.32 * len(scores))
    panels = figure.subplots(1, 2 if differences else 1, sharey=True, squeeze=False)[0]
    _draw_ranking(panels[0], scores, bound, labels)
    panels[0].set_title(f"{label(env)}: cost, with its 95% interval")
    if differences:
        rows = [differences.get(name) if _in_view(each) else None for name, each in scores.items()]
        _draw_differences(panels[1], rows)
        panels[1].set_title(f"Paired difference from {_short(best) if best else 'the best'}")
    return figure


def _draw_differences(axes: Any, rows: Sequence[Difference | None]) -> None:
    sizes = []
    for row, difference in enumerate(rows):
        if difference:
            hollow = difference.within_noise
            _draw_interval(axes, row, difference.mean, difference.ci95, COLOURS[1], hollow)
            sizes += [abs(end) for end in (difference.mean, *difference.ci95) if abs(end) > 0]
    axes.axvline(0, color=_GREY, linewidth=0.8)
    axes.grid(axis="y", color="#eeeeee")
    scale = ""
    if sizes and max(sizes) > 30 * min(sizes):
        threshold = 10 ** math.ceil(math.log10(max(min(sizes), max(sizes) / 1e6)))
        axes.set_xscale("symlog", linthresh=threshold)
        locator = SymmetricalLogLocator(linthresh=threshold, base=10)
        locator.set_params(numticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(lambda value, _: _tick(value))
        axes.autoscale_view()
        scale = f"\nlogarithmic scale beyond ±{_tick(threshold)}"
    axes.set_xlabel("hollow where the episodes do not show a difference" + scale)


def _draw_ranking(
    axes: Any, scores: Mapping[str, Score], bound: Bound | None, labels: Labels
) -> None:
    """A row per policy, with its cost and interval, and the bound."""
    drawn = [each.cost for each in scores.values() if _in_view(each)]
    for row, each in enumerate(scores.values()):
        if _in_view(each):
            _draw_interval(axes, row, each.cost, each.ci95, COLOURS[0])
        else:
            axes.text(0.02, row, each.status, transform=axes.get_yaxis_transform(), va="center")
    reference = ""
    if bound and bound.cost > 0:
        # A bound that is far away would squeeze the intervals into dots.
        ends = [
            end for each in scores.values() if _in_view(each) for end in (each.cost, *each.ci95)
        ]
        low, high = (np.nanmin(ends), np.nanmax(ends)) if ends else (0, 0)
        near = low / 3 <= bound.cost and low - (high - low) <= bound.cost <= high + (high - low)
        reference = f"\n{'dashed' if near else 'out of view'}: reference {number(bound.cost)}"
        if near:
            axes.axvline(bound.cost, color=_GREY, linewidth=0.8, linestyle="--")
            drawn.append(bound.cost)
    axes.set_yticks(range(len(scores)), [_short(name) for name in scores])
    axes.set_ylim(len(scores) - 0.5, -0.5)
    axes.grid(axis="y", color="#eeeeee")
    axes.set_xlabel(labels.with_unit(COST) + reference)
    choose_scale(axes, "x", drawn)


@style()
def trajectories_figure(traces: Mapping[str, Trace | None], labels: Labels) -> Figure:
    figure = new_figure(9, 3.2)
    axes = figure.subplots()
    _draw_traces(axes, traces, labels)
    if axes.lines:
        figure.legend(loc="outside right upper")
    return figure


@style()
def evaluation_figure(
    policy: str, env: str, costs: FloatArray, trace: Trace | None, labels: Labels
) -> Figure:
    figure = new_figure(9, 3)
    spread, course = figure.subplots(1, 2)
    costs = costs[np.abs(costs) < _LARGEST]
    if len(costs):
        spread.ecdf(costs)
        spread.axvline(np.mean(costs), color=_GREY, linewidth=0.8, linestyle="--")
    spread.set_title(f"{_short(policy)} on {label(env)}")
    spread.set(xlabel=f"{labels.with_unit(COST)}\ndashed: mean", ylabel="share of episodes below")
    choose_scale(spread, "x", costs)
    _draw_traces(course, {policy: trace}, labels)
    return figure


@style()
def sweep_figure(
    env: str,
    field: str,
    values: Sequence[Any],
    lines: Mapping[str, Sequence[Score]],
    labels: Labels,
) -> Figure:
    figure = new_figure(8, 3.6)
    axes = figure.subplots()
    numeric = all(isinstance(v, Real) and not isinstance(v, bool) for v in values)
    places = np.array(values, float) if numeric else np.arange(len(values))
    order = np.argsort(places)
    drawn = []
    for index, (name, scores) in enumerate(lines.items()):
        rows = [(each.cost, *each.ci95) for each in scores]
        cost, low, high = _blanked(np.array(rows))[order].T
        (line,) = axes.plot(places[order], cost, "o", ms=3.5, label=_short(name), **_pen(index))
        axes.fill_between(places[order], low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        drawn += [each.cost for each in scores if _in_view(each)]
    if not numeric:
        axes.set_xticks(places, [_short(spelt(value)) for value in values])
    axes.set(xlabel=label(field), ylabel=labels.with_unit(COST))
    axes.set_title(f"{label(env)}, with 95% intervals")
    if drawn and len(drawn) < len(places) * len(lines):
        axes.set_ylim(0, 1.2 * max(drawn) or 1)  # a line that diverges leaves at the top
    choose_scale(axes, "y", drawn)
    figure.legend(loc="outside right upper")
    return figure


@style()
def tuning_figure(trials: Sequence[tuple[Mapping[str, Any], float]]) -> Figure:
    names = list(trials[0][0])
    figure = new_figure(1.2 + 2.8 * len(names), 3)
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    costs = _blanked(np.array([cost for _, cost in trials]))
    for axes, name in zip(panels, names, strict=True):
        tried = (parameters[name] for parameters, _ in trials)
        values = np.array([value if isinstance(value, Real) else np.nan for value in tried], float)
        best = np.nanargmin(costs)
        axes.plot(values, costs, ".", color=COLOURS[5])
        axes.plot(values[0], costs[0], "s", color=_GREY, label="start")
        axes.plot(values[best], costs[best], "o", color=COLOURS[1], label="best")
        axes.set_xlabel(label(name))
    panels[0].set_ylabel(f"{COST}, tuning seeds")
    panels[0].legend()
    choose_scale(panels[0], "y", costs)
    return figure


def choose_scale(axes: Any, which: str, values: Iterable[float]) -> None:
    """Logarithmic where the values span more than a factor of ten."""
    shown = [value for value in values if _drawable(value)]
    if shown and min(shown) > 0 and max(shown) > 10 * min(shown):
        getattr(axes, f"set_{which}scale")("log", nonpositive="clip")
        axis = getattr(axes, f"{which}axis")
        axis.set_label_text(f"{axis.get_label_text()}\nlogarithmic scale".lstrip())
        narrow = max(shown) < 300 * min(shown)
        axis.set_major_locator(LogLocator(subs=(1, 3) if narrow else (1,), numticks=8))
        axis.set_major_formatter(lambda value, _: _tick(value))
        axis.set_minor_formatter(NullFormatter())
        margin = (max(shown) / min(shown)) ** 0.06
        getattr(axes, f"set_{which}lim")(min(shown) / margin, max(shown) * margin)


def _draw_traces(axes: Any, traces: Mapping[str, Trace | None], labels: Labels) -> None:
    drawn: list[float] = []
    for index, (name, trace) in enumerate(traces.items()):
        if trace:
            steps, costs = trace.points()
            axes.plot(
                trace.times or steps,
                _blanked(costs),
                linewidth=1,
                label=_short(name),
                **_pen(index),
            )
            drawn += costs[costs > 0].tolist()
    axes.set(
        title="The first episode", xlabel=labels.time, ylabel=labels.with_unit("cost per step")
    )
    choose_scale(axes, "y", drawn)


def _draw_interval(
    axes: Any, row: int, value: float, ends: Sequence[float], colour: str, hollow: bool = False
) -> None:
    axes.plot(_blanked(np.array(ends)), [row, row], color=colour, linewidth=1.6)
    axes.plot(value, row, "o", ms=5, color=colour, markerfacecolor="white" if hollow else colour)


def _pen(index: int) -> dict[str, Any]:
    lap, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": ("-", "--", ":")[lap % 3]}


def _tick(value: float) -> str:
    return f"{value:g}" if abs(value) < 1e5 else f"{value:.0e}".replace("e+0", "e").replace("+", "")


def _short(name: str) -> str:
    return label(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…")


def _in_view(each: Score) -> bool:
    return each.status == "ok" and _drawable(each.cost)


def _drawable(value: float) -> bool:
    return abs(value) < _LARGEST


def _blanked(values: Any) -> Any:
    return np.where(np.abs(values) < _LARGEST, values, np.nan)
