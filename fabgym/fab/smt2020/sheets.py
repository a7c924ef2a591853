"""The data set's files, with its ways of writing units and distributions."""

import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.tables import Layout, Table, read_table

MINUTES = {"sec": 1 / 60, "min": 1.0, "hr": 60.0, "day": 1440.0}


class Row:
    """One line of a file. Blank text is "", and a blank number is None."""

    def __init__(self, sheet: "Sheet", index: int) -> None:
        self._sheet, self._index = sheet, index

    def error(self, column: str, message: object) -> InputError:
        return self._sheet.table.error(self._index, column, str(message))

    def text(self, column: str) -> str:
        return self._sheet.column("text", column, "")[self._index]

    def number(self, column: str) -> float | None:
        value = self._sheet.column("numbers", column, math.nan)[self._index]
        return None if math.isnan(value) else float(value)

    def needed(self, column: str) -> float:
        if (value := self.number(column)) is None:
            raise self.error(column, f"needs a number, not {self.text(column)!r}. Fill it in.")
        return value

    def date(self, column: str) -> float:
        """In minutes since 1970."""
        return self._sheet.column("times", column, None)[self._index] / 60

    def name(self, column: str, kind: str, known: Collection[str]) -> str:
        """The cell as a reference to something defined elsewhere."""
        if self.text(column) not in known:
            raise self.error(column, unknown(kind, self.text(column), known))
        return self.text(column)

    def choice(self, column: str, *modelled: str) -> str:
        """The cell as one of `modelled`, in any letter case."""
        for option in modelled:
            if self.text(column).lower() == option.lower():
                return option
        options = ", ".join(option or "blank" for option in modelled)
        raise self.error(column, f"{self.text(column)!r} is not modelled. Use one of: {options}.")

    def time(self, column: str, unit: str) -> float | None:
        value = self.number(column)
        return value if not value else value * MINUTES[self.choice(unit, *MINUTES)]

    def duration(self, law: str, column: str, unit: str) -> Any:
        """A uniform time is written as its mean, and its half width in the column `column`2."""
        mean = self.needed(column) * (scale := MINUTES[self.choice(unit, *MINUTES)])
        distribution = self.choice(law, "constant", "exponential", "uniform", "")
        spread = self.number(f"{column}2")
        if distribution == "uniform":
            half = self.needed(f"{column}2") * scale
            return {"distribution": "uniform", "low": mean - half, "high": mean + half}
        if spread:
            raise self.error(
                f"{column}2", f"a second parameter of a {distribution} time is not modelled."
            )
        return {"distribution": distribution or "constant", "mean": mean}


class Sheet:
    def __init__(self, table: Table) -> None:
        self.table = table
        self._columns: dict[tuple[str, str], list[Any]] = {}

    def column(self, kind: str, name: str, default: Any) -> list[Any]:
        if (kind, name) not in self._columns:
            self._columns[kind, name] = list(getattr(self.table, kind)(name, default))
        return self._columns[kind, name]

    def __iter__(self) -> Iterator[Row]:
        return (Row(self, index) for index in range(len(self.table)))


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._files = {file.name.lower(): file for file in path.iterdir()}

    def has(self, name: str) -> bool:
        return name.lower() in self._files

    def rows(
        self,
        name: str,
        required: str,
        optional: str = "",
        *,
        only: Mapping[str, Collection[str]] | None = None,
        essential: bool = False,
    ) -> list[Row]:
        """`only` lists columns that change nothing as long as they hold the given values."""
        if not self.has(name):
            if essential:
                raise InputError(f"{self.path} has no {name}, so it is no whole SMT2020 folder.")
            _warn(f"{self.path} has no {name}, so the fab has none of what that file holds.")
            return []
        only = only or {}
        table = read_table(
            self._files[name.lower()],
            required.split(),
            [*optional.split(), *only, "IGNORE"],
            layout=Layout(dates="mdy"),
            comment="~",
            allow_empty=not essential,
        )
        for column in table.others:
            _warn(f"{table.source}: the column {column!r} is not modelled, and has no effect.")
        for column, harmless in only.items():
            known = {"", *(value.lower() for value in harmless)}
            for value in sorted({v for v in table.text(column, "") if v.lower() not in known}):
                _warn(f"{table.source}: {column} = {value!r} is not modelled, and has no effect.")
        return list(Sheet(table))


def by_name(rows: list[Row], column: str) -> dict[str, Row]:
    named: dict[str, Row] = {}
    for row in rows:
        if not row.text(column) or named.setdefault(row.text(column), row) is not row:
            raise row.error(column, "each row needs a name of its own here.")
    return named


def _warn(message: str) -> None:
    warnings.warn(message, FabgymWarning, stacklevel=2)
