"""A demand series from a user's table: a row per shift, with a total or a column per product."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.files import PathLike
from fabgym.tables import Table, read_table

_CLOCKS = ("timestamp", "date", "time")
_COUNTERS = ("shift", "period")
_OWN_COLUMNS = ("demand", "product", *_CLOCKS, *_COUNTERS)


def read_demand(
    path: PathLike, products: Sequence[str], shift_hours: float
) -> list[float] | dict[str, list[float]]:
    """Lots per shift: the column `demand`, split by `product` if given, or a column per product."""
    products = [name for name in products if name.casefold() not in _OWN_COLUMNS]
    table = None
    with suppress(InputError):  # the second reading explains what is wrong
        table = read_table(path, (), (*_OWN_COLUMNS, *products), allow_empty=True)
    if table is None or not any(column in table for column in ("demand", *products)):
        table = read_table(path, ["demand"], _OWN_COLUMNS[1:], bare=True)
    if not len(table):
        raise InputError(f"{table.source} has a header but no rows. Add a row for each shift.")

    if "demand" in table and "product" in table:
        names, codes = table.labels("product")
        parts = {
            name: _in_order(table.take(codes == n), shift_hours) for n, name in enumerate(names)
        }
        if len({len(part) for part in parts.values()}) > 1:
            counts = ", ".join(f"{name} {len(part)}" for name, part in parts.items())
            raise InputError(
                f"{table.source}: the products have unequal numbers of rows ({counts:.200}). "
                "Give each a row for every shift, with 0 for no demand."
            )
        return {name: _lots(part, "demand") for name, part in parts.items()}
    table = _in_order(table, shift_hours)
    named = [name for name in products if name in table]
    if not named:
        return _lots(table, "demand")
    if missing := ", ".join(name for name in products if name not in named):
        if table.others:
            raise InputError(f"{table.source}: {unknown('product', table.others[0], products)}")
        message = f"{table.source} has no column for {missing:.200}, so that demand is 0."
        warnings.warn(message, FabgymWarning, stacklevel=2)
    return {name: _lots(table, name) for name in named}


def _lots(table: Table, column: str) -> list[float]:
    unit = table.unit(column).lower()
    if re.search(r"wafer|%|(/|per )(?! ?(shift|period))", unit):
        cause = f"the unit {unit!r:.80} is not understood. Give lots per shift, headed '(lots)'."
        raise table.error(None, column, cause)
    lots = table.numbers(column)
    for row in np.flatnonzero(lots < 0).tolist():
        raise table.error(row, column, f"demand must be 0 lots or more, not {lots[row]:g}.")
    return lots.tolist()


def _in_order(table: Table, shift_hours: float) -> Table:
    """Sorted by date and by shift number, as far as the table has them."""
    clock = next((column for column in _CLOCKS if column in table), None)
    counter = next((column for column in _COUNTERS if column in table), None)
    if clock is None and counter is not None and table.holds_dates(counter):
        clock, counter = counter, None
    if clock is not None:
        table = table.in_time_order(clock)
        if counter is not None and not table.holds_dates(counter):  # numbers, not "day", "night"
            table = table.take(np.lexsort((table.numbers(counter), table.times(clock))))
        if table.holds_dates(clock):
            _check_spacing(table, clock, shift_hours)
    elif counter is not None:
        table = table.in_time_order(counter)
        shifts = table.integers(counter)
        for row in (np.flatnonzero(np.diff(shifts) != 1) + 1).tolist():
            cause = f"{shifts[row]} follows {shifts[row - 1]}. Give exactly one row for each shift."
            raise table.error(row, counter, cause)
    return table


def _check_spacing(table: Table, clock: str, shift_hours: float) -> None:
    """Each row counts as one shift, whatever its date. Say so if the dates tell otherwise."""
    hours, rows = np.unique(table.times(clock) / 3600, return_counts=True)
    rows[0] = rows.max()  # the first date may have only its late shift
    gaps = np.diff(hours) / rows[:-1]
    if len(odd := gaps[np.abs(gaps - shift_hours) > 1.001]):  # an hour for daylight saving
        warnings.warn(
            f"{table.source}: rows lie {odd[0]:g} hours apart, but each counts as one shift of "
            f"{shift_hours:g} hours. Add rows, or set shift_length.",
            FabgymWarning,
            stacklevel=2,
        )
