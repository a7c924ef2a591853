"""The figures of a simulated run as tables to read."""

import math
from collections.abc import Iterator
from typing import Any

from fabgym.core.text_table import TextTable

MOST_STATIONS = 15


def lot_table(run: Any) -> TextTable:
    runs = f", mean ± 95% interval of {len(run.seeds)} runs" if len(run.seeds) > 1 else ""
    results = list(run.lots.items())
    if len(results) != 1 or results[0][1].wip != run.all_lots.wip:
        results.append(("all lots", run.all_lots))
    outside = run.all_lots.wait_outside_days > 0
    rows = [{"lots": name, **_lot_cells(each, outside)} for name, each in results]
    return TextTable(
        f"Days {run.warmup:g} to {run.days:g} under {run.rule}{runs}",
        list(rows[0]),
        [list(row.values()) for row in rows],
        list(_lot_notes(run)),
    )


def _lot_cells(lots: Any, outside: bool) -> dict[str, str]:
    percentiles = lots.cycle_time_percentiles_days
    return {
        "finished": f"{lots.finished:.0f}",
        "per day": _number(lots.throughput_per_day, ".4g"),
        "cycle days": _figure(lots, "cycle_time_days"),
        **({"of it outside": _figure(lots, "wait_outside_days")} if outside else {}),
        "sd": _number(lots.cycle_time_sd_days, ".3g"),
        "median": _number(percentiles[50], ".3g"),
        "95%": _number(percentiles[95], ".3g"),
        "X-factor": _number(lots.x_factor, ".2f"),
        "on time": _figure(lots, "on_time", ".1%"),
        "days late": _number(lots.tardiness_days, ".3f"),
        "WIP": _figure(lots, "wip"),
    }


def _lot_notes(run: Any) -> Iterator[str]:
    fab = run.fab
    if scrapped := run.all_lots.scrapped:
        yield f"Scrapped: {scrapped:.0f} lots."
    if run.release_rule:
        chosen = run.release_rule.model_dump(exclude_none=True)
        values = (f"{k} = {v:.6g}" if type(v) is float else f"{k} = {v}" for k, v in chosen.items())
        yield f"Release rule: {', '.join(values)}."
    last = max((max(lots.release) for lots in fab.lot_lists.values()), default=math.inf) / fab.day
    if last < run.days:
        yield f"The last listed lot was released on day {last:.4g}, before the end of the run."


def station_table(run: Any) -> TextTable:
    shares = ("utilisation", "batch_fill", "availability", "setup", "blocked")
    stations = sorted(run.stations.items(), key=lambda item: -item[1].utilisation)
    cut = f"The {MOST_STATIONS} busiest of {len(stations)} stations (--json has all)"
    notes = [f"Bottleneck: {run.bottleneck}. Mean WIP: {run.wip:.4g} lots."]
    if checked := sum(each.queue_limits_checked for each in run.stations.values()):
        missed = sum(each.queue_limits_missed for each in run.stations.values())
        notes.append(f"Queue-time limits missed: {missed:.0f} of {checked:.0f}.")
    return TextTable(
        cut if len(stations) > MOST_STATIONS else "",
        ("station", *(share.replace("_", " ") for share in shares), "queue", "wait days"),
        [
            (
                name,
                *(_figure(each, share, ".1%") for share in shares),
                _figure(each, "queue_length", ".3g"),
                _figure(each, "wait_days"),
            )
            for name, each in stations[:MOST_STATIONS]
        ],
        notes,
    )


def _number(value: float, form: str) -> str:
    return "-" if math.isnan(value) else f"{value:{form}}"


def _figure(result: Any, field: str, form: str = ".4g") -> str:
    value, interval = getattr(result, field), result.ci95.get(field)
    half = f" ± {interval[1] - value:{form if '%' in form else '.2g'}}" if interval else ""
    return _number(value, form) + half
