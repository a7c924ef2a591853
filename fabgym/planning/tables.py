"""The tables of a what-if study, as the terminal, a notebook and the report show them."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fabgym.core.formats import number, percent, with_interval
from fabgym.core.intervals import Interval
from fabgym.core.text_table import TextTable
from fabgym.planning.case_results import CaseResult

_NAMES = {
    "cycle_time_days": "cycle days",
    "x_factor": "X-factor",
    "on_time": "% on time",
    "throughput_per_day": "lots a day",
    "time_inside_days": "days inside",
    "wait_outside_days": "days outside",
}


def figure_tables(cases: Sequence[CaseResult], title: str, notes: Sequence[str]) -> list[TextTable]:
    """Two figures to a table, each beside its paired difference. The notes stand under the last.

    Only the fab as given shows intervals of its own. The others' would invite unpaired comparison.
    """
    pairs = [("cycle_time_days", "x_factor"), ("on_time", "throughput_per_day")]
    if any(case.wait_outside_days > 0 for case in cases):
        pairs.insert(1, ("time_inside_days", "wait_outside_days"))
    given, tables = cases[0], list[TextTable]()
    for pair in pairs:
        header, rows, own = ["case"], [[_name(case)] for case in cases], []
        for figure in pair:
            scale = 100 if figure == "on_time" else 1
            low, high = (scale * end for end in given.ci95[figure])
            if low < high:
                value = scale * getattr(given, figure)
                own.append(f"{_NAMES[figure]} {with_interval(value, (low, high))}")
            header += [_NAMES[figure], *["difference"] * (len(cases) > 1)]
            for row, case in zip(rows, cases, strict=True):
                value = getattr(case, figure)
                row.append(
                    "0" if value < _resolution(case, figure) else number(scale * value) or "-"
                )
                if len(cases) > 1:
                    row.append("" if case is given else _paired(case, figure, scale))
        intervals = [f"As given: {', '.join(own)}."] if own else []
        tables.append(TextTable("" if tables else title, header, rows, intervals))
    all_notes = [*tables[-1].notes, *notes, *(note for case in cases for note in _notes(case))]
    return [*tables[:-1], replace(tables[-1], notes=all_notes)]


def curve_table(cases: Sequence[CaseResult]) -> TextTable:
    rows = [
        (
            case.case if point is case.curve[0] else "",
            percent(point.load),
            number(point.lots_per_day),
            with_interval(point.x_factor, point.x_factor_ci95) or "-",
            number(point.cycle_time_days) + " *" * (not point.steady_state),
        )
        for case in cases
        for point in case.curve
    ]
    unsteady = any(not point.steady_state for case in cases for point in case.curve)
    header = ("case", "load", "lots a day", "X-factor", "cycle days")
    return TextTable("Operating curve", header, rows, ["* No steady state."] * unsteady)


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
    header = ("case", "lots a day", "difference", "release factor", "load")
    return TextTable(f"Highest release rate with an X-factor up to {limit:g}", header, rows, notes)


def _name(case: CaseResult) -> str:
    return case.case + " *" * (not case.steady_state)


def _notes(case: CaseResult) -> list[str]:
    notes = [f"* {case.case}: {case.problem}"] if case.problem else []
    if case.chosen:
        values = (f"{key}={_plain(value)}" for key, value in case.chosen.items())
        notes.append(f"{case.case}: chosen automatically, {', '.join(values)}.")
    return notes


def _plain(value: object) -> str:
    return number(value) if isinstance(value, float) else str(value)


def _resolution(case: CaseResult, figure: str) -> float:
    """What lies below the digits that are shown. The wait outside is a part of the cycle time."""
    return 1e-4 * float(getattr(case, figure.replace("wait_outside", "cycle_time")))


def _paired(case: CaseResult, figure: str, scale: float) -> str:
    ends = case.differences_ci95[figure]
    if max(map(abs, ends)) <= _resolution(case, figure):
        return "0"
    return _difference(case.differences[figure], ends, scale)


def _difference(value: float, interval: Interval, scale: float) -> str:
    low, high = (scale * end for end in interval)
    text = with_interval(scale * value, (low, high), "+") or "-"
    return f"{text} (noise)" if low <= 0 <= high and low < high else text
