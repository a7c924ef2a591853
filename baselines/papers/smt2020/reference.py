"""The authors' results, from their `.rep` files or from CSV files taken from those."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from baselines.papers.smt2020.folders import ModelFolder, below, near
from fabgym import InputError
from fabgym.tables import Table, read_table

Figures = dict[str, dict[str, float]]  # by order or family, then by the CSV files' column

# The reports are of one run, whose counts were reset once. Its last period covers these days.
_PERIOD, _WARMUP, _DAYS = "Period_3", 365, 1460
_ORDER_COLUMNS = ("cycle_days", "cycle_sd_days", "on_time_pct", "lead_days")
_FAMILY_COLUMNS = {
    "util_pct": "UTIL%",
    "setup_pct": "SETUP%",
    "down_pct": "DOWN%",
    "pm_pct": "PM%",
    "queue": "FWLAVG",
    "on_tool": "WIPLOTAVG",
}


class Reference(NamedTuple):
    warmup: float
    days: float
    wip: float
    orders: Figures
    families: Figures


def find_reference(model: ModelFolder, root: Path, named: Path | None) -> Reference:
    reports = named or model.folder.resolve().parent
    if (reports / "order.rep").is_file():
        return _from_reports(reports)
    name = f"model{model.number}-orders.csv"
    if orders := next(iter(below(named, name)), None) if named else near(model, root, name):
        return _from_csv(orders)
    raise InputError(
        f"{model.folder} has no reference: {reports} holds neither order.rep nor {name}. Put the "
        "authors' reports there, or name their folder with --reference."
    )


def _from_csv(path: Path) -> Reference:
    orders = read_table(path, ["days", "order", *_ORDER_COLUMNS])
    window = orders.text("days")[-1]
    if not (days := re.fullmatch(r"(\d+)-(\d+)", window)):
        raise orders.error(len(orders) - 1, "days", "write the first and last day, as in 365-1460.")
    orders = _rows_of(orders, "days", window)
    whole = read_table(path.with_name(path.name.replace("-orders", "-fab")), ["days", "wip"])
    columns = [*_FAMILY_COLUMNS, "batch_lots"]
    tools = read_table(
        path.with_name(path.name.replace("-orders", "-families")), ["family", *columns]
    )
    return Reference(
        float(days[1]),
        float(days[2]),
        float(_rows_of(whole, "days", window).numbers("wip")[-1]),
        _by_name(orders.text("order"), {key: orders.numbers(key) for key in _ORDER_COLUMNS}),
        _by_name(tools.text("family"), {key: tools.numbers(key, math.nan) for key in columns}),
    )


def _from_reports(folder: Path) -> Reference:
    orders, tools = _report(folder / "order.rep"), _report(folder / "stnfam.rep")
    cycle, on_time = _days(orders, "CYCLEAVG"), orders.numbers("ONTIME%", math.nan)
    early, late = (np.nan_to_num(_days(orders, column)) for column in ("ONTIMEAVG", "LATEAVG"))
    lead = cycle + (on_time * early - (100 - on_time) * late) / 100
    columns = cycle, _days(orders, "CYCLESTD"), on_time, lead
    families = {key: tools.numbers(column) for key, column in _FAMILY_COLUMNS.items()}
    loads = tools.numbers("LOAD#")
    families["batch_lots"] = tools.numbers("LOTCOMPS") / np.where(loads > 0, loads, np.nan)
    return Reference(
        _WARMUP,
        _DAYS,
        float(_report(folder / "perf.rep").numbers("WIPLOTAVG")[-1]),
        _by_name(orders.text("ORDER"), dict(zip(_ORDER_COLUMNS, columns, strict=True))),
        _by_name(tools.text("STNFAM"), families),
    )


def _report(path: Path) -> Table:
    rows = _rows_of(read_table(path, ["PERIOD", "RELATIVE"], comment="~"), "PERIOD", _PERIOD)
    # A row that is not relative counts from day 0.
    return _rows_of(rows, "RELATIVE", "Y")


def _rows_of(table: Table, column: str, value: str) -> Table:
    wanted = np.array(table.text(column, "")) == value
    if not wanted.any():
        raise InputError(f"{table.source}: no row has {column} = {value}. Use the whole file.")
    return table.take(wanted)


def _days(table: Table, column: str) -> np.ndarray:
    days = []
    for row, cell in enumerate(table.text(column, "")):
        if cell and not re.fullmatch(r"-?\d+:\d\d:\d\d(\.\d*)?", cell):
            raise table.error(row, column, f"{cell!r} is no time. Write hours:minutes:seconds.")
        parts = [abs(float(part)) for part in cell.split(":")] if cell else [math.nan] * 3
        days.append(np.dot(parts, (3600, 60, 1)) / 86400)
    return np.array(days)


def _by_name(names: list[str], columns: dict[str, np.ndarray]) -> Figures:
    return {
        name: {key: float(values[row]) for key, values in columns.items()}
        for row, name in enumerate(names)
    }
