"""The cells of a fab's workbook as values. Only an empty cell stands for a key's default."""

import math
import re
import tomllib
from typing import Any

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError
from fabgym.core.tables.cells import is_missing, may_be_name
from fabgym.core.tables.units import SECONDS, rate_unit, time_unit, without_noise
from fabgym.fab.workbook.sheets import NUMBERS, Kind
from fabgym.tables import Table

_SWITCH = dict.fromkeys(("yes", "y", "true", "1", "x"), True)
_SWITCH |= dict.fromkeys(("no", "n", "false", "0"), False)
_PURE_NUMBER = r"|1|#|n|nr?o?\.?|number|count|qty|quantity|pcs|units?|weight|integer"
_COUNTED = {
    "machines": "machines?|tools?",
    "count": "lots?|people|persons?",
    "wafers": "wafers?(( ?/ ?| per )lot)?",
    "lots": "lots?",
    "buffer": "lots?|places?",
    "batch min": "lots?",
    "batch max": "lots?",
}


def read_column(table: Table, column: str, kind: Kind, unit: str) -> list[Any]:
    """The column's values, with None for an empty cell. Times and rates are given in `unit`."""
    texts = table.text(column, "")
    for row, text in enumerate(texts):
        _refuse_stand_in(table, row, column, text, kind)
    if kind in NUMBERS:
        return as_values(_numbers(table, column, kind, unit))
    if kind == "toml" and table.unit(column) and time_unit(table.unit(column)) != unit:
        raise _unit_error(table, column, f"Give its times in {unit}s, and take the unit away.")
    values = []
    for row, text in enumerate(texts):
        try:
            values.append(_value(text, kind) if text else None)
        except (KeyError, ValueError, RecursionError):
            cure = "yes or no" if kind == "switch" else "it as in a fab file, in TOML"
            cause = f"{text!r:.80} is not understood. Write {cure}."
            raise table.error(row, column, cause) from None
    return values


def as_values(numbers: FloatArray) -> list[Any]:
    """Whole numbers as `int`, and NaN as None."""
    values: list[Any] = []
    for number in numbers.tolist():
        if math.isnan(number):
            values.append(None)
        else:
            values.append(int(number) if number.is_integer() else number)
    return values


def stated_time_unit(table: Table, column: str, kind: Kind) -> str | None:
    """The time unit in a heading such as "time (min)" or "rate (lots/day)"."""
    return (rate_unit if kind == "rate" else time_unit)(table.unit(column))


def _refuse_stand_in(table: Table, row: int, column: str, text: str, kind: Kind) -> None:
    """A cell such as "?" or "n/a" may mean that the value is still to be found."""
    if not text or not is_missing(text):
        return
    if text.startswith("#"):
        raise table.error(row, column, f"{text} is a formula's error. Mend the formula.")
    if not (kind in ("text", "names") and may_be_name(text)):
        cause = f"{text!r} is no value. Fill it in, or clear the cell to take the default."
        raise table.error(row, column, cause)


def _numbers(table: Table, column: str, kind: Kind, unit: str) -> FloatArray:
    if kind == "time":
        if column == "time" and "wafer" in table.unit(column).lower():
            cure = "State only the time unit there, and add a column 'per wafer' with yes."
            raise _unit_error(table, column, cure)
        return table.durations(column, unit, math.nan)
    if table.holds_durations(column):
        row = next(row for row in range(len(table)) if table.take([row]).holds_durations(column))
        raise table.error(row, column, "the cell shows a duration. Write a plain number.")
    if kind == "share":
        return table.shares(column, math.nan)
    numbers, stated = table.numbers(column, math.nan), table.unit(column)
    if kind == "rate" and stated:
        if (per := rate_unit(stated)) is None:
            cure = "Give lots per s, min, h, day or week, as in 'rate (lots/day)'."
            raise _unit_error(table, column, cure)
        if per != unit:
            return np.array([without_noise(n * SECONDS[unit] / SECONDS[per]) for n in numbers])
    elif column.startswith("batch") and stated.lower() == "wafers":
        for row, batch_unit in enumerate(table.text("batch unit", "")):
            if not math.isnan(numbers[row]) and batch_unit.lower() != "wafers":
                cause = "for a size in wafers, add a column 'batch unit' that says wafers here."
                raise table.error(row, column, cause)
    elif not re.fullmatch(f"{_PURE_NUMBER}|{_COUNTED.get(column, '')}", stated, re.IGNORECASE):
        cure = "The column holds plain numbers. Write them so, and take the unit away."
        raise _unit_error(table, column, cure)
    return numbers


def _unit_error(table: Table, column: str, cure: str) -> InputError:
    cause = f"the unit {table.unit(column)!r:.80} is not understood. {cure}"
    return table.error(None, column, cause)


def _value(text: str, kind: Kind) -> Any:
    if kind == "text":
        return text
    if kind == "switch":
        return _SWITCH[text.lower()]
    if kind == "word":
        return text.lower()
    if kind == "names" and not text.startswith("["):
        return re.split(" ?[,;] ?", text)
    return tomllib.loads(f"value = {text}")["value"]
