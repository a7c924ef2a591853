"""Rows of the data set's tables, with its ways of writing units and distributions.

Columns and words go by AutoSched's names. A workbook's sheets are read under the same names.
"""

import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.tables import Table

MINUTES = {"sec": 1 / 60, "min": 1.0, "hr": 60.0, "day": 1440.0}
_LARGEST = 1e9  # in days, this is still a time that a fab file takes


class Row:
    """One line of a file. Blank text is "", and a blank number is None."""

    def __init__(self, sheet: "Sheet", index: int) -> None:
        self._sheet, self._index = sheet, index

    def error(self, column: str | None, message: object) -> InputError:
        return self._sheet.table.error(self._index, column, str(message))

    def has(self, column: str) -> bool:
        return column in self._sheet.table

    def text(self, column: str) -> str:
        return str(self._sheet.column("text", column)[self._index])

    def word(self, column: str) -> str:
        """The cell in AutoSched's words."""
        return self._sheet.words.get(column, {}).get(self.text(column).lower(), self.text(column))

    def number(self, column: str, low: float = 0, high: float = _LARGEST) -> float | None:
        value = self._sheet.column("numbers", column)[self._index]
        if math.isnan(value):
            return None
        if not low <= value <= high:
            raise self.error(column, f"must lie between {low:g} and {high:g}, not {value:g}.")
        return float(value)

    def whole(self, column: str, low: float = 0, high: float = 1e6) -> int | None:
        value = self.number(column, low, high)
        if value is not None and value % 1:
            raise self.error(column, f"must be a whole number, not {value:g}.")
        return None if value is None else int(value)

    def needed(self, column: str, low: float = 0) -> float:
        if (value := self.number(column, low)) is None:
            raise self.error(column, f"needs a number, not {self.text(column)!r}. Fill it in.")
        return value

    def date(self, column: str) -> float | None:
        """In seconds since 1970."""
        value = self._sheet.column("times", column)[self._index]
        return None if math.isnan(value) else float(value)

    def name(self, column: str, kind: str, known: Collection[str]) -> str:
        """The cell as a reference to something defined elsewhere, in any letter case."""
        if (text := self.text(column)) in known:
            return text
        for name in known:
            if name.lower() == text.lower():
                return name
        raise self.error(column, unknown(kind, text, known))

    def choice(self, column: str, *modelled: str) -> str:
        """The cell as one of `modelled`, in any letter case."""
        for option in modelled:
            if self.word(column).lower() == option.lower():
                return option
        own = {word: spelt for spelt, word in self._sheet.words.get(column, {}).items()}
        options = ", ".join(own.get(option, option) or "blank" for option in modelled)
        raise self.error(column, f"{self.text(column)!r} is not modelled. Use one of: {options}.")

    def time(self, column: str, unit: str) -> float | None:
        """In minutes. `unit` is the column that states the cell's unit."""
        value = self.number(column)
        if not value:  # a blank or 0 needs no unit
            return value
        return value * MINUTES[self.choice(unit, *MINUTES)]

    def duration(self, law: str, column: str, unit: str, *, positive: bool = False) -> Any:
        """A uniform time is written as its mean, and its half width in the column `column`2."""
        distribution = self.choice(law, "constant", "exponential", "uniform", "")
        mean = self.needed(column, 1e-6 if positive or distribution == "exponential" else 0)
        scale = MINUTES[self.choice(unit, *MINUTES)]
        if distribution == "uniform":
            if (half := self.needed(f"{column}2")) > mean:
                raise self.error(
                    f"{column}2", f"the half width must not exceed the mean, {mean:g}."
                )
            mean, half = mean * scale, half * scale
            return {"distribution": "uniform", "low": mean - half, "high": mean + half}
        if self.number(f"{column}2"):
            raise self.error(f"{column}2", "only a uniform time has a second parameter. Clear it.")
        return {"distribution": distribution or "constant", "mean": mean * scale}


class Sheet:
    """A table whose columns are parsed once. `words` translates cells, by column."""

    def __init__(self, table: Table, words: Mapping[str, Mapping[str, str]] | None = None) -> None:
        self.table, self.words = table, words or {}
        self._columns: dict[tuple[str, str], list[Any]] = {}

    def column(self, kind: str, name: str) -> list[Any]:
        if (kind, name) not in self._columns:
            self._columns[kind, name] = self._parse(kind, name)
        return self._columns[kind, name]

    def _parse(self, kind: str, name: str) -> list[Any]:
        if name not in self.table:
            return ["" if kind == "text" else math.nan] * len(self.table)
        if kind == "text":
            return self.table.text(name, "")
        if kind == "times" and not self.table.holds_dates(name):
            for index, cell in enumerate(self.column("text", name)):
                if cell:
                    raise self.table.error(index, name, f"{cell!r} is no date. Write 01/31/18.")
        values: list[float] = getattr(self.table, kind)(name, math.nan).tolist()
        return values

    def warn_unless(self, column: str, harmless: Collection[str]) -> None:
        """Name the values of a column that would change something which is not modelled."""
        known = {"", *(value.lower() for value in harmless)}
        for value in sorted(set(self.column("text", column))):
            if value.lower() not in known:
                warn(
                    f"{self.table.source}: {column} = {value!r} is not modelled, and has no effect."
                )

    def __iter__(self) -> Iterator[Row]:
        return (Row(self, index) for index in range(len(self.table)))


class Part(NamedTuple):
    family: str
    route: str
    steps: list[Row]


class ModelRows(NamedTuple):
    """The rows of a whole model, from a folder or a workbook."""

    name: str
    start: float | None  # time 0, as a date; by default that of the first lot
    setup_adds_delay: bool
    type_column: str  # which names the lot type of an order
    tools: list[Row]
    parts: dict[str, Part]
    orders: list[Row]
    setups: list[Row]
    setup_groups: list[Row]
    transport: list[Row]
    breakdowns: list[Row]
    maintenance: list[Row]
    attachments: list[Row]


def by_name(rows: list[Row], column: str) -> dict[str, Row]:
    named: dict[str, Row] = {}
    for row in rows:
        name = row.text(column)
        if not name or name in named:
            raise row.error(column, "each row needs a name of its own here.")
        named[name] = row
    return named


def warn(message: str) -> None:
    warnings.warn(message, FabgymWarning, stacklevel=2)
