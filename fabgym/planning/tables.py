"""The tables of a what-if study, as the terminal, a notebook and the report show them."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from fabgym.core.formats import number, percent, with_interval
from fabgym.core.intervals import Interval
from fabgym.core.text_table import TextTable
from fabgym.fab.summary import describe_bottlenecks
from fabgym.planning.case_results import CaseResult, LotTypeResult

_HEADINGS = {
    "cycle_time_days": "cycle days",
    "x_factor": "X-factor",
    "on_time": "% on time",
    "throughput_per_day": "lots a day",
    "time_inside_days": "days inside",
    "wait_outside_days": "days outside",
    "share_of_limits_missed": "% of queue-time limits missed",
}

# A row's name and its lots. The first row is of the fab as given, which may lack a lot type.
_Rows = Sequence[tuple[str, CaseResult | LotTypeResult | None]]


def metric_tables(cases: Sequence[CaseResult], title: str, notes: Sequence[str]) -> list[TextTable]:
    """Up to two metrics to a table, since each has its difference. The notes follow the last."""
    groups = [["cycle_time_days", "x_factor"]]
    if any(case.wait_outside_days > 0 for case in cases):
        groups.append(["time_inside_days", "wait_outside_days"])
    groups.append(["on_time", "throughput_per_day"])
    if any("share_of_limits_missed" in case.ci95 for case in cases):
        groups.append(["share_of_limits_missed"])
    rows = [(_name(case), case) for case in cases]
    tables = [_table(title, rows, groups[0]), *(_table("", rows, group) for group in groups[1:])]
    all_notes = [*tables[-1].notes, *notes]
    if cases[0].steady_state and cases[0].bottlenecks:
        all_notes.append(f"As given. {describe_bottlenecks(cases[0].bottlenecks)}")
    all_notes += [note for case in cases for note in _notes(case)]
    return [*tables[:-1], replace(tables[-1], notes=all_notes)]


def lot_type_tables(cases: Sequence[CaseResult]) -> list[TextTable]:
    tables = []
    for name in dict.fromkeys(name for case in cases for name in case.lot_types):
        rows = [(_name(case), case.lot_types.get(name)) for case in cases]
        tables.append(_table(f"Lots of the type {name}", rows, ["cycle_time_days", "on_time"]))
    return tables


def _table(title: str, rows: _Rows, metrics: Sequence[str]) -> TextTable:
    """Only the fab as given shows intervals of its own: others would invite unpaired comparison."""
    header, cells, intervals = ["case"], [[name] for name, _ in rows], []
    given = rows[0][1]
    for metric in metrics:
        scale = 100 if _HEADINGS[metric].startswith("%") else 1
        header.append(_HEADINGS[metric])
        if len(rows) > 1:
            header.append("difference")
        if given and metric in given.ci95:
            low, high = (scale * end for end in given.ci95[metric])
            if low < high:
                estimate = with_interval(scale * getattr(given, metric), (low, high))
                intervals.append(f"{_HEADINGS[metric]} {estimate}")
        for position, (_, lots) in enumerate(rows):
            cells[position].append(_mean(lots, metric, scale))
            if len(rows) > 1:
                cells[position].append(_paired(lots, metric, scale) if position else "")
    notes = [f"As given: {', '.join(intervals)}."] if intervals else []
    return TextTable(title, header, cells, notes)


def curve_table(cases: Sequence[CaseResult]) -> TextTable:
    rows = [
        (
            case.case if point is case.curve[0] else "",
            percent(point.load),
            number(point.lots_per_day),
            with_interval(point.x_factor, point.x_factor_ci95) or "-",
            _starred(number(point.cycle_time_days), point.steady_state),
        )
        for case in cases
        for point in case.curve
    ]
    unsteady = any(not point.steady_state for case in cases for point in case.curve)
    header = ("case", "nominal load", "lots a day", "X-factor", "cycle days")
    return TextTable("Operating curve", header, rows, ["* No steady state."] if unsteady else [])


def highest_rate_table(cases: Sequence[CaseResult], limit: float) -> TextTable:
    rows, notes = [], []
    for case in cases:
        rate = case.highest_rate
        assert rate is not None
        change = "" if case is cases[0] else _difference(rate.difference, rate.difference_ci95, 1)
        cell = with_interval(rate.lots_per_day, rate.ci95) or "none"
        rows.append((case.case, cell, change, number(rate.release_factor), percent(rate.load)))
        if math.isnan(rate.lots_per_day):
            steady = [point.x_factor for point in case.curve if point.steady_state]
            least = f"The least is {min(steady):.3g}." if steady else "None has a steady state."
            notes.append(f"{case.case}: no release rate keeps that X-factor. {least}")
        elif not rate.reaches_limit:
            notes.append(
                f"{case.case}: the X-factor is still below the limit at this rate, and no higher "
                "one that was tried has a steady state."
            )
    header = ("case", "lots a day", "difference", "release factor", "nominal load")
    return TextTable(f"Highest release rate with an X-factor up to {limit:g}", header, rows, notes)


def _name(case: CaseResult) -> str:
    return _starred(case.case, case.steady_state)


def _starred(text: str, steady_state: bool) -> str:
    return text if steady_state else f"{text} *"


def _notes(case: CaseResult) -> list[str]:
    notes = [f"* {case.case}: {case.problem}"] if case.problem else []
    if case.chosen:
        values = (f"{key}={_plain(value)}" for key, value in case.chosen.items())
        notes.append(f"{case.case}: chosen automatically, {', '.join(values)}.")
    return notes


def _plain(value: object) -> str:
    return number(value) if isinstance(value, float) else str(value)


def _resolution(lots: CaseResult | LotTypeResult, metric: str) -> float:
    """What lies below the digits that are shown. The wait outside is a part of the cycle time."""
    whole = lots.cycle_time_days if metric == "wait_outside_days" else getattr(lots, metric)
    return 1e-4 * float(whole)


def _mean(lots: CaseResult | LotTypeResult | None, metric: str, scale: float) -> str:
    if lots is None or math.isnan(getattr(lots, metric)):
        return "-"
    value = getattr(lots, metric)
    return "0" if value < _resolution(lots, metric) else number(scale * value)


def _paired(lots: CaseResult | LotTypeResult | None, metric: str, scale: float) -> str:
    if lots is None or metric not in lots.differences:
        return "-"
    ends = lots.differences_ci95[metric]
    if max(map(abs, ends)) <= _resolution(lots, metric):
        return "0"
    return _difference(lots.differences[metric], ends, scale)


def _difference(value: float, interval: Interval, scale: float) -> str:
    low, high = (scale * end for end in interval)
    text = with_interval(scale * value, (low, high), "+") or "-"
    text = re.sub(r"^[-+](0\.?0*) ", r"\1 ", text)  # a rounded zero has no sign
    return f"{text} (noise)" if low <= 0 <= high and low < high else text
