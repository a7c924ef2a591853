"""The time columns of a table: one format for each, and all checked against each other."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date
from itertools import permutations
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import Array, FloatArray, IntArray
from fabgym.core.tables.cells import CellError
from fabgym.core.tables.columns import Column
from fabgym.core.tables.stamps import Spelling, compact_widths, spelling_of

# Hours east of Greenwich, for the zone names that have one meaning.
_ZONES = {"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {"JST": 9, "KST": 9, "SGT": 8, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8}
_ZONES |= {"PDT": -7}
_CURE = "Write dates like 2024-03-09 05:00."
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_EPOCH, _YEAR = date(1970, 1, 1), 365.25 * 86400

DateParts = tuple[str, str, str]


class _Cells(NamedTuple):
    """The cells of one column that have one shape."""

    column: str
    example: str
    spelling: Spelling
    rows: IntArray
    days: list[DateParts]  # the different dates
    day: Array  # (rows,) the index among them

    def error(self, cause: str, where: Array | None = None, option: str = "") -> CellError:
        return CellError(
            self.column, self.rows[0 if where is None else where.argmax()], cause, option
        )

    def require(self, fine: Array, cause: str) -> None:
        if not np.all(fine):
            raise self.error(cause, ~fine)


def parse_dates(
    columns: Mapping[str, Column], order: str | None, warn: Callable[[CellError], None]
) -> dict[str, FloatArray]:
    """Seconds since 1970, or NaN. A time without a zone is taken as it reads on the clock."""
    times = {name: np.full(len(column), np.nan) for name, column in columns.items()}
    groups = []
    for name, column in columns.items():
        column, widths = column.plain(), compact_widths(column)
        for cell, rows in column.by_shape():
            if (spelling := spelling_of(cell, widths)) is None:
                raise CellError(name, rows[0], f"is not a whole date in a known spelling. {_CURE}")
            characters = column.characters(rows)
            groups.append(_Cells(name, cell, spelling, rows, *_days(spelling, characters)))
            times[name][rows] = _clock(groups[-1], characters)
    _check_formats(groups, warn)
    orders = _settle_orders(groups, order)
    dates = [
        [_date(day, order) for day in cells.days]
        for cells, order in zip(groups, orders, strict=True)
    ]
    for cells, order, days in zip(groups, orders, dates, strict=True):
        seconds = np.array([86400.0 * (day - _EPOCH).days if day else np.nan for day in days])
        cause = f"is not a whole date in this column's order: {_ORDERS[order]}. {_CURE}"
        cells.require(~np.isnan(seconds)[cells.day], cause)
        times[cells.column][cells.rows] += seconds[cells.day]
        if "/" in cells.spelling.zone:
            times[cells.column][cells.rows] = _from_region(cells, times[cells.column][cells.rows])
    _warn_of_swaps(groups, orders, warn)
    _warn_of_placeholders(times, warn)
    return times


def _part(spelling: Spelling, characters: Array, part: str) -> Array:
    """One part of every cell as a whole number, and 0 if the spelling lacks it."""
    values = np.zeros(len(characters), np.int32)
    for digits in characters[:, spelling.places.get(part, slice(0))].T[:9]:
        values *= 10
        values += digits - ord("0")
    return values


def _width(spelling: Spelling, part: str) -> int:
    place = spelling.places.get(part, slice(0, 0))
    return min(place.stop - place.start, 9)


def _days(spelling: Spelling, characters: Array) -> tuple[list[DateParts], Array]:
    a, b, c = (_part(spelling, characters, part) for part in "abc")
    keys = a * np.int64(10**6) + (spelling.month or b) * 10**4 + c
    distinct = np.unique(keys)
    first, last = _width(spelling, "a"), _width(spelling, "c")
    days = [
        (f"{key // 10**6:0{first}}", str(key // 10**4 % 100), f"{key % 10**4:0{last}}")
        for key in distinct.tolist()
    ]
    return days, np.searchsorted(distinct, keys).astype(np.int32)


def _clock(cells: _Cells, characters: Array) -> FloatArray:
    """Seconds from midnight, less the zone's offset."""
    spelling = cells.spelling
    hour, minute, second = (_part(spelling, characters, part) for part in "hms")
    fine = (minute < 60) & (second < 60)
    if spelling.half is not None:
        fine &= hour < (24 if spelling.half else 13)  # "17:05 PM" is clear enough
        hour = hour % 12 + spelling.half
    seconds = 3600 * hour + 60 * minute + second
    cells.require(fine & (seconds <= 86400), f"has no such time of day. {_CURE}")
    fraction = _part(spelling, characters, "f") / 10 ** _width(spelling, "f")
    return fraction + (seconds - _offset(cells, characters))


def _offset(cells: _Cells, characters: Array) -> Array | int:
    spelling, name = cells.spelling, cells.spelling.zone.upper()
    cure = "Write the zone as an offset alone, like 2024-03-09 05:00+01:00."
    if name and name not in _ZONES and (spelling.sign or "/" not in name):
        raise cells.error(
            f"is not a whole date: {spelling.zone!r} is no zone of one meaning. {cure}"
        )
    if not spelling.sign:
        return 3600 * _ZONES.get(name, 0)
    hours, minutes = (_part(spelling, characters, part) for part in ("zh", "zm"))
    cells.require((hours <= 14) & np.isin(minutes, (0, 30, 45)), f"has no zone's offset. {cure}")
    offset = spelling.sign * (3600 * hours + 60 * minutes)
    if name not in ("", "UTC", "GMT"):
        cells.require(offset == 3600 * _ZONES[name], f"names two different zones. {cure}")
    return offset


def _from_region(cells: _Cells, local: FloatArray) -> FloatArray:
    """Times on the clocks of a region, such as Europe/Berlin, in UTC."""
    from zoneinfo import available_timezones

    import pandas as pd

    cure = "Write the zone as an offset, like 2024-03-09 05:00+01:00."
    regions = {name.lower(): name for name in available_timezones()}
    if (region := regions.get(cells.spelling.zone.lower())) is None:
        raise cells.error(f"names an unknown time zone. {cure}")
    clocks = pd.DatetimeIndex(np.floor(local).astype("datetime64[s]"))
    placed = clocks.tz_localize(region, ambiguous="NaT", nonexistent="NaT")
    cells.require(placed.notna(), f"falls in the hour in which the clocks change. {cure}")
    return local + (placed.tz_convert(None) - clocks).total_seconds().to_numpy()


def _check_formats(groups: list[_Cells], warn: Callable[[CellError], None]) -> None:
    """Only cells that can mean nothing else may depart from their column's format."""
    marks: dict[str, _Cells] = {}
    clocks: dict[str, _Cells] = {}
    for cells in groups:
        spelling, first = cells.spelling, groups[0].spelling
        if bool(spelling.zone or spelling.sign) != bool(first.zone or first.sign):
            other = f"{groups[0].example!r} in {groups[0].column!r}"
            raise cells.error(f"and {other} mix times with and without a zone. Use one kind.")
        if len(spelling.orders) > 1:
            model = marks.setdefault(cells.column, cells)
            if spelling.mark != model.spelling.mark:
                raise cells.error(f"is not written like {model.example!r}. Use one format.")
        if "h" in spelling.places and spelling.orders != ("ymd",):
            model = clocks.setdefault(cells.column, cells)
            if (spelling.half is None) != (model.spelling.half is None):
                raise cells.error(f"and {model.example!r} mix clocks of 12 and 24 hours. Use one.")
    timed = {cells.column for cells in groups if "h" in cells.spelling.places}
    if timed and (bare := next((cells for cells in groups if cells.column not in timed), None)):
        warn(bare.error("and the rest of its column have no time of day, and count as midnight."))


def _date(parts: DateParts, order: str) -> date | None:
    named = dict(zip(order, parts, strict=True))
    year = int(named["y"])
    if len(named["y"]) == 2:
        year += 2000 if year < 69 else 1900
    with suppress(ValueError):
        return date(year, int(named["m"]), int(named["d"])) if year >= 1000 else None
    return None


def _settle_orders(groups: list[_Cells], stated: str | None) -> list[str]:
    """Dates that are written alike have one order, in whichever column they stand."""
    alike = defaultdict(list)
    for cells in groups:
        alike[cells.spelling.mark, cells.spelling.orders].append(cells)
    settled = {}
    for (mark, orders), family in alike.items():
        if stated and stated in orders:
            settled[mark, orders] = stated
        elif stated or len(orders) == 1:
            settled[mark, orders] = orders[0]
        else:
            settled[mark, orders] = _order(family)
    return [settled[cells.spelling.mark, cells.spelling.orders] for cells in groups]


def _order(family: list[_Cells]) -> str:
    spelling = family[0].spelling
    days = [(cells, n) for cells in family for n in range(len(cells.days))]
    readings = {o: [_date(cells.days[n], o) for cells, n in days] for o in spelling.orders}
    valid = {order: list(filter(None, read)) for order, read in readings.items() if all(read)}
    if not valid:  # the best of them then fails at the cell that is to blame
        return min(readings, key=lambda order: readings[order].count(None))
    if "dmy" in valid and spelling.mark == ".":
        valid.pop("mdy", None)
    # Few put a two-digit year first, so that reading counts only if it keeps the days closer.
    spans = {order: max(read) - min(read) for order, read in valid.items()}
    if "ymd" in valid and any(spans[order] <= spans["ymd"] for order in valid if order != "ymd"):
        del valid["ymd"]
    for (cells, n), *meanings in zip(days, *valid.values(), strict=True):
        if len(set(meanings)) > 1:
            either = " or ".join(f"{day.day} {day:%B %Y}" for day in dict.fromkeys(meanings))
            raise cells.error(f"may mean {either}. {_CURE}", cells.day == n, "dates")
    return next(iter(valid))


def _warn_of_swaps(
    groups: list[_Cells], orders: list[str], warn: Callable[[CellError], None]
) -> None:
    """A spreadsheet that expects the other order converts the days up to 12, and swaps them."""
    converted = [cells for cells in groups if cells.spelling.orders == ("ymd",)]
    typed = [
        _date(day, order)
        for cells, order in zip(groups, orders, strict=True)
        if "mdy" in cells.spelling.orders
        for day in cells.days
    ]
    read, swapped = (
        [*typed, *(_date(day, order) for cells in converted for day in cells.days)]
        for order in ("ymd", "ydm")
    )
    if typed and read != swapped and all(swapped):
        spans = [np.ptp([day.toordinal() for day in days if day]) for days in (read, swapped)]
        if spans[1] <= spans[0]:
            cause = (
                "is a date cell, and it and the text dates seem to disagree on the order of day "
                "and month. A spreadsheet may have swapped them: use the file as it was exported."
            )
            warn(converted[0].error(cause))


def _warn_of_placeholders(times: dict[str, FloatArray], warn: Callable[[CellError], None]) -> None:
    """Databases write 1900-01-01 or 9999-12-31 for what has not happened yet."""
    sample = np.concatenate([values[~np.isnan(values)][:1000] for values in times.values()])
    for name, values in times.items():
        if (far := np.abs(values - np.median(sample)) > 50 * _YEAR).any():
            cause = "lies over 50 years from the other dates. If it stands for no date, clear it."
            warn(CellError(name, int(far.argmax()), cause))


def check_plain_times(
    columns: Mapping[str, tuple[Column, str]], times: Mapping[str, FloatArray]
) -> None:
    """Refuse numbers that cannot be times on one scale. `columns` gives the cells and the unit."""
    for name, (column, _) in columns.items():
        for cell, rows in column.by_shape():
            if re.fullmatch(r"[12][.,]\d{1,5}E\+1[1-6]", cell):
                cause = "is a time stamp that a spreadsheet has rounded. Use the file as exported."
                raise CellError(name, rows[0], cause)
    for one, other in permutations(columns, 2):
        units = [columns[name][1].lower()[:1] for name in (one, other)]
        low, high = np.nanmin(times[one]), np.nanmax(times[one])
        apart = low > 1e4 and 100 * high < np.nanmin(times[other])
        if apart or (units[0] != units[1] and {*units} <= {*"smhd"}):
            cause = f"is in another unit than the times in {one!r}. Use one unit."
            raise CellError(other, int(np.isnan(times[other]).argmin()), cause)
