"""Demand in lots per shift: the thesis's patterns, and users' series."""

import math
import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError, unknown

MAX_DEMAND = 10_000  # lots per shift
MAX_SERIES = 1_000_000  # shifts

PATTERNS = ("step", "ramp", "sine", "steady")

Series: TypeAlias = tuple[float, ...]
Demand: TypeAlias = str | Series | dict[str, Series]


class Schedule(NamedTuple):
    """Demand without an end: `table`, whose last `cycle` rows repeat."""

    table: FloatArray  # (rows, products)
    cycle: int

    def first(self, shifts: int) -> FloatArray:
        """The demand of the first shifts: (shifts, products)."""
        shift, start = np.arange(shifts), len(self.table) - self.cycle
        return self.table[np.where(shift < start, shift, start + (shift - start) % self.cycle)]


def checked_demand(value: Any, products: Sequence[str], shift_hours: float) -> Demand:
    """A pattern's name, one series or a series per product. A file is read into series."""
    if isinstance(value, str) and value.strip().lower() in PATTERNS:
        return value.strip().lower()
    if isinstance(value, str | os.PathLike):
        if not os.path.exists(value) and str(value).isalpha():
            raise unknown("demand pattern", value, PATTERNS)
        from fabgym.fab.release.demand_file import read_demand

        value = read_demand(value, products, shift_hours)
    if hasattr(value, "columns"):  # a data frame
        value = {name: value[name] for name in value.columns}
    if isinstance(value, Mapping):
        if not value:
            raise InputError("name at least one product.")
        return {str(name): _series(each, f" of {name!r}") for name, each in value.items()}
    return _series(value, "")


def _series(value: Any, whose: str) -> Series:
    value = value.tolist() if hasattr(value, "tolist") else value
    values = [value] if isinstance(value, Real) else value
    if isinstance(values, str) or not isinstance(values, Sequence):
        raise InputError(
            f"give {', '.join(map(repr, PATTERNS))}, a table file, or lots per shift as a number, "
            f"a list or a list for each product, not {value!r:.80}."
        )
    if not 1 <= len(values) <= MAX_SERIES:
        raise InputError(f"the series{whose} must have 1 to {MAX_SERIES} shifts.")
    for shift, lots in enumerate(values, 1):
        number: Any = lots
        if isinstance(lots, bool) or not isinstance(lots, Real) or not 0 <= number <= MAX_DEMAND:
            raise InputError(
                f"shift {shift}{whose} must be 0 to {MAX_DEMAND} lots, not {lots!r:.80}."
            )
    return tuple(float(lots) for lots in values)


def series_length(demand: Demand) -> int:
    """The shifts in the longest series: 0 for a pattern."""
    if isinstance(demand, dict):
        return max(map(len, demand.values()))
    return 0 if isinstance(demand, str) else len(demand)


def schedule(demand: Demand, products: Sequence[str], mix: FloatArray, peak: float) -> Schedule:
    """The demand by product. `mix` splits a total, and a pattern rises to `peak`."""
    if isinstance(demand, str):
        shape, cycle = _pattern(demand)
        return Schedule(np.outer(peak * shape, mix), cycle)
    if not isinstance(demand, dict):
        return Schedule(np.outer(demand, mix), 1)
    table = np.zeros((series_length(demand), len(products)))
    folded = [name.casefold() for name in products]
    given = set()
    for name, series in demand.items():
        if name not in products and folded.count(name.casefold()) != 1:
            raise unknown("product in demand:", name, products)
        column = products.index(name) if name in products else folded.index(name.casefold())
        if column in given:
            raise InputError(f"demand names the product {products[column]!r} twice.")
        given.add(column)
        table[:, column] = series[-1]
        table[: len(series), column] = series
    return Schedule(table, 1)


def _pattern(name: str) -> tuple[FloatArray, int]:
    """Shares of the peak from shift 1 (Tolboom 2004, Table E.1), and how many of them repeat."""
    if name == "step":
        return np.append(np.zeros(50), 1.0), 1
    if name == "ramp":
        return np.append(np.zeros(50), np.arange(1, 151) / 150), 1
    if name == "sine":
        return np.append(np.zeros(47), (1 - np.cos(2 * math.pi * np.arange(96) / 96)) / 2), 96
    return np.ones(1), 1
