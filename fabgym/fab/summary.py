"""The metrics of a simulated run as tables to read."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from fabgym.core.formats import with_interval
from fabgym.core.text_table import TextTable

MOST_STATIONS = 15
_MOST_BOTTLENECKS = 10


def lot_table(run: Any) -> TextTable:
    title = f"Days {run.warmup:g} to {run.days:g} under {run.rule}"
    if len(run.seeds) > 1:
        title += f", mean of {len(run.seeds)} runs with its 95% interval"
    results = list(run.lots.items())
    if len(results) != 1 or results[0][1].wip != run.all_lots.wip:
        results.append(("all lots", run.all_lots))
    outside = run.all_lots.wait_outside_days > 0
    rows = [{"lots": name, **_lot_cells(each, outside)} for name, each in results]
    cells = [list(row.values()) for row in rows]
    return TextTable(title, list(rows[0]), cells, list(_lot_notes(run)))


def _lot_cells(lots: Any, outside: bool) -> dict[str, str]:
    percentiles = lots.cycle_time_percentiles_days
    cells = {
        "finished": f"{lots.finished:.0f}",
        "per day": _number(lots.throughput_per_day, ".4g"),
        "cycle days": _estimate(lots, "cycle_time_days"),
    }
    if outside:
        cells["of it outside"] = _estimate(lots, "wait_outside_days")
    return cells | {
        "sd": _number(lots.cycle_time_sd_days, ".3g"),
        "median": _number(percentiles[50], ".3g"),
        "95%": _number(percentiles[95], ".3g"),
        "X-factor": _number(lots.x_factor, ".2f"),
        "% on time": _estimate(lots, "on_time", percent=True),
        "days late": _number(lots.tardiness_days, ".3f"),
        "WIP": _estimate(lots, "wip"),
    }


def _lot_notes(run: Any) -> Iterator[str]:
    fab, lots = run.fab, run.all_lots
    initial = lots.throughput_per_day * (run.days - run.warmup) - lots.finished
    if initial >= 0.5:
        yield (
            f"Of the lots that left, {initial:.0f} were in the fab at the start. Their release is "
            "unknown, so they count only under 'per day' and 'WIP'."
        )
    if lots.scrapped:
        yield f"Scrapped: {lots.scrapped:.0f} lots."
    if run.release_rule:
        values = []
        for key, value in run.release_rule.model_dump(exclude_none=True).items():
            values.append(f"{key} = {value:.6g}" if type(value) is float else f"{key} = {value}")
        yield f"Release rule: {', '.join(values)}."
    last = max((max(each.release) for each in fab.lot_lists.values()), default=math.inf) / fab.day
    if last < run.days:
        yield f"The last listed lot was released on day {last:.4g}, before the end of the run."
    if run.problem:
        yield f"The run has {run.problem}"


def station_table(run: Any) -> TextTable:
    stations = sorted(run.stations.items(), key=lambda item: -item[1].load)
    title = ""
    if len(stations) > MOST_STATIONS:
        title = f"The {MOST_STATIONS} most loaded of {len(stations)} stations (--json has all)"
    loads = {name: run.stations[name].load for name in run.bottlenecks or [run.bottleneck]}
    notes = [f"{describe_bottlenecks(loads)} Mean WIP: {run.wip:.4g} lots."]
    checked = sum(each.queue_limits_checked for each in run.stations.values())
    if checked:
        missed = sum(each.queue_limits_missed for each in run.stations.values())
        notes.append(
            f"Queue-time limits missed: {missed:.0f} of {checked:.0f}, or {missed / checked:.1%}."
        )
    shares = ("batch_fill", "availability", "setup", "blocked")
    header = ["station", "% load", "% utilisation"]
    header += [f"% {share.replace('_', ' ')}" for share in shares]
    rows = [
        (
            name,
            _number(100 * each.load, ".1f"),
            _estimate(each, "utilisation", percent=True),
            *(_number(100 * getattr(each, share), ".1f") for share in shares),
            _estimate(each, "queue_length"),
            _estimate(each, "wait_days"),
        )
        for name, each in stations[:MOST_STATIONS]
    ]
    return TextTable(title, (*header, "queue", "wait days"), rows, notes)


def describe_bottlenecks(loads: Mapping[str, float]) -> str:
    """A sentence that names them. `loads` is in falling order."""
    names, values = list(loads), list(loads.values())
    if len(names) == 1:
        return f"Bottleneck: {names[0]}, at a load of {values[0]:.1%}."
    named = ", ".join(names[:_MOST_BOTTLENECKS])
    if len(names) > _MOST_BOTTLENECKS:
        named += f" and {len(names) - _MOST_BOTTLENECKS} more"
    verb = "are" if values[0] > 1 else "tie"
    return f"Bottlenecks: {named} {verb} at loads of {values[-1]:.1%} to {values[0]:.1%}."


def _number(value: float, form: str) -> str:
    return "-" if math.isnan(value) else f"{value:{form}}"


def _estimate(result: Any, metric: str, *, percent: bool = False) -> str:
    """A mean and both ends of its interval, which need not lie equally far from it."""
    scale = 100 if percent else 1
    value = scale * getattr(result, metric)
    low, high = (scale * end for end in result.ci95.get(metric, (math.nan, math.nan)))
    if low < high:
        return with_interval(value, (low, high))
    return _number(value, ".1f" if percent else ".4g")
