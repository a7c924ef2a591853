"""Reading a fab from a workbook. The fab's own checks then name the sheet and the line."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.files import PathLike, check_format_version
from fabgym.core.scenario import FORMAT_VERSION
from fabgym.core.tables.cells import name_key, split_unit
from fabgym.core.tables.units import time_unit
from fabgym.fab.model import Fab
from fabgym.fab.workbook.book import Book
from fabgym.fab.workbook.cells import as_values, read_column
from fabgym.fab.workbook.sheets import (
    LISTED,
    LISTED_COLUMNS,
    RELEASES,
    SETTINGS,
    SHEETS,
    STEP_KEYS,
    Key,
    Kind,
    Sheet,
    heading,
    settings,
)
from fabgym.tables import Table

_FAB_UNITS = ("second", "minute", "hour", "day")


def read_workbook(path: PathLike) -> Fab:
    """The fab in a plain workbook (.xlsx)."""
    return _Reader(path).fab()


class _Reader:
    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._book = Book(path)
        self._unit = ""  # of time; known once every sheet's headings are
        self._values: dict[str, Any] = {}
        self._origins: dict[str, tuple[Table, int]] = {}  # by the place that the fab's checks name
        self._steps: dict[str, dict[float, int]] = defaultdict(dict)  # by product and own number

    def fab(self) -> Fab:
        self._read_sheets()
        try:
            fab = Fab.load(self._values)
        except InputError as error:
            raise InputError("\n".join(map(self._placed, str(error).splitlines()))) from None
        used = {*fab.mix(), *(order.product for order in fab.orders.values())}
        used |= {lots.product for lots in fab.lot_lists.values()}
        idle = sorted(fab.products.keys() - used)
        if used and idle and "products" not in self._book:
            message = f"{self._path}: {idle[0]!r} has a route but no releases. Is it misspelt?"
            warnings.warn(message, FabgymWarning, stacklevel=2)
        return fab

    def _read_sheets(self) -> None:
        book = self._book
        by_title: dict[str, list[Sheet]] = defaultdict(list)
        for sheet in SHEETS:
            by_title[sheet.title].append(sheet)
        stated = self._find_settings()
        tables = {
            title: book.table(title, _required(sheets), _kinds(sheets))
            for title, sheets in by_title.items()
        }
        releases = book.table(RELEASES, ["product"], {"share": "share", "rate": "rate"})
        listed = book.table(LISTED, ["list"], LISTED_COLUMNS)

        self._unit = book.time_unit(_stated_unit(stated.get(("time_unit",))))
        kinds = settings()
        cells = {key: self._column(row, "value", kinds[key])[0] for key, row in stated.items()}
        self._values = _nested(cells) | {"time_unit": self._unit}
        for title, table in tables.items():
            if table is not None:
                self._read_rows(by_title[title], table)
        if releases:
            self._read_releases(releases)
        if listed:
            self._read_listed_lots(listed)

    def _column(self, table: Table, column: str, kind: Kind) -> list[Any]:
        return read_column(table, column, kind, self._unit)

    def _find_settings(self) -> dict[Key, Table]:
        """Each key on the sheet of settings, with its row. The format's version is checked."""
        table = self._book.table(SETTINGS, ["key", "value"], {})
        if table is None:
            return {}
        names = table.text("key")
        keys = {name_key(heading(key)): key for key in settings()}
        found = [keys.get(name_key(name)) for name in names]
        if ("format_version",) in found:  # first, since a later format may have other keys
            cell = table.take([found.index(("format_version",))])
            version = self._column(cell, "value", "number")[0]
            check_format_version(1 if version is None else version, FORMAT_VERSION, self._path)
        rows: dict[Key, Table] = {}
        for row, (name, key) in enumerate(zip(names, found, strict=True)):
            if split_unit(name)[1] and name_key(split_unit(name)[0]) in keys:
                cause = f"{name!r} has a unit. Take it away, and give the value in the fab's units."
                raise table.error(row, "key", cause)
            if key is None:
                raise table.error(row, "key", str(unknown("key", name, map(heading, settings()))))
            if key in rows:
                raise table.error(row, "key", f"{name!r} is given twice. Keep one.")
            rows[key] = table.take([row])
            self._origins[".".join(key)] = self._origins[key[0]] = (table, row)
        rows.pop(("format_version",), None)
        return rows

    def _read_rows(self, sheets: list[Sheet], table: Table) -> None:
        title = sheets[0].title
        if title == "routes":
            table, names = self._in_route_order(table)
        else:
            names = table.text(_required(sheets)[0])
        cells = self._columns(sheets, table)
        words = table.text("kind") if len(sheets) > 1 else [""] * len(table)
        keys = {sheet.kind: {heading(key): key for key in sheet.columns} for sheet in sheets}
        for row, (name, word) in enumerate(zip(names, words, strict=True)):
            sheet = next((each for each in sheets if each.kind == word.lower()), None)
            if sheet is None:
                raise table.error(row, "kind", str(unknown("kind", word, keys)))
            own = {}
            for column, values in cells.items():
                if (value := values[row]) is None:
                    continue
                if (key := keys[sheet.kind].get(column)) is None:
                    raise table.error(row, column, f"a {sheet.kind} has no such key. Clear it.")
                if title in ("routes", "initial") and key[-1] in STEP_KEYS:
                    value = self._step(name, value, table, row, column)
                own[key] = value
            self._add(sheet, name, _nested(own), table, row)

    def _columns(self, sheets: list[Sheet], table: Table) -> dict[str, list[Any]]:
        """The values of each of the model's columns that the table has."""
        cells = {}
        for column, kind in _kinds(sheets).items():
            if column not in table or (sheets[0].title, column) == ("routes", "step"):
                continue
            if sheets[0].title == "outages" and column in ("every", "first"):
                cells[column] = self._times_or_wafers(table, column)
            else:
                cells[column] = self._column(table, column, kind)
        return cells

    def _times_or_wafers(self, table: Table, column: str) -> list[Any]:
        """Maintenance by wafers counts wafers in the columns where other rows have times."""
        by_wafers = np.array([clock.lower() == "wafers" for clock in table.text("clock", "")], bool)
        filled = np.array([text != "" for text in table.text(column, "")], bool)
        values = np.full(len(table), None)
        values[~by_wafers] = self._column(table.take(~by_wafers), column, "time")
        values[by_wafers & filled] = as_values(table.take(by_wafers & filled).numbers(column))
        return values.tolist()

    def _add(self, sheet: Sheet, name: str, item: dict[str, Any], table: Table, row: int) -> None:
        """Put one row's item in its place among the fab's values."""
        section = self._values.setdefault(sheet.section, {} if sheet.owner else [])
        place = ".".join((sheet.section, name, *sheet.within)) if sheet.owner else sheet.section
        if sheet.owner and not sheet.within:
            if section.setdefault(name, item) is not item:
                raise table.error(row, sheet.owner, f"{name!r} has a row already. Keep one.")
        else:
            if sheet.section == "stations" and name not in section:
                raise table.error(row, "station", str(unknown("station", name, section)))
            if sheet.owner:
                for part in name, *sheet.within[:-1]:
                    section = section.setdefault(part, {})
                section = section.setdefault(sheet.within[-1], [])
            self._origins.setdefault(place, (table, row))
            place += f"[{len(section)}]"
            section.append(item)
        self._origins[place] = table, row

    def _in_route_order(self, table: Table) -> tuple[Table, list[str]]:
        """The rows by their step numbers, which may be any or none, and each row's product."""
        if listed := self._values.get("products"):
            products = table.text("product")
            for row, name in enumerate(products):
                if name not in listed:
                    cause = f"{unknown('product', name, listed)} Or add it to the products' sheet."
                    raise table.error(row, "product", cause)
        else:
            names, codes = table.labels("product")
            products = [names[code] for code in codes]
        for product in dict.fromkeys(products):
            self._values.setdefault("products", {}).setdefault(product, {})
        if not any(table.text("step", "")):
            return table, products
        numbers = table.numbers("step")
        order = np.argsort(numbers, kind="stable")
        for row in order.tolist():
            steps = self._steps[products[row]]
            if numbers[row] in steps:
                raise table.error(row, "step", "this product has a step of that number already.")
            steps[numbers[row]] = len(steps)
        return table.take(order), [products[row] for row in order]

    def _step(self, product: str, number: float, table: Table, row: int, column: str) -> int:
        if product not in (products := self._values.get("products", {})):
            raise table.error(row, "product", str(unknown("product", product, products)))
        if number not in self._steps[product]:
            cause = f"the step column of the routes has no {number:g} for {product!r}. Name a step."
            raise table.error(row, column, cause)
        return self._steps[product][number]

    def _read_releases(self, table: Table) -> None:
        release = self._values.setdefault("release", {})
        by_rate = any(table.text("rate", ""))
        if by_rate == ("rate" in release) or (by_rate and any(table.text("share", ""))):
            raise InputError(
                f"{table.source}: give each product either its rate, in lots per time unit, or its "
                f"share of the 'release rate' on the sheet {SETTINGS!r}."
            )
        column: Kind = "rate" if by_rate else "share"
        weights = self._column(table, column, kind=column)
        if None in weights:
            raise table.error(weights.index(None), column, "the cell is empty. Fill it in.")
        release["mix"] = {}
        for row, (name, weight) in enumerate(zip(table.text("product"), weights, strict=True)):
            if name in release["mix"]:
                raise table.error(row, "product", f"{name!r} has a row already. Keep one.")
            if name not in (products := self._values.get("products", {})):
                raise table.error(row, "product", str(unknown("product", name, products)))
            release["mix"][name] = weight
            self._origins[f"release.mix.{name}"] = (table, row)
        release.setdefault("rate", sum(weights))

    def _read_listed_lots(self, table: Table) -> None:
        lists = self._values.get("lot_lists", {})
        rows_by_list = defaultdict(list)
        for row, name in enumerate(table.text("list")):
            if name not in lists:
                raise table.error(row, "list", str(unknown("lot list", name, lists)))
            rows_by_list[name].append(row)
        for column, kind in LISTED_COLUMNS.items():
            cells = self._column(table, column, kind)
            for name, rows in rows_by_list.items():
                empty = [row for row in rows if cells[row] is None]
                if not empty:
                    lists[name][column] = [cells[row] for row in rows]
                elif column == "release":
                    raise table.error(empty[0], column, "the cell is empty. Fill it in.")
                elif len(empty) < len(rows):
                    cause = f"the cell is empty. Fill it in for all lots of {name!r}, or for none."
                    raise table.error(empty[0], column, cause)

    def _placed(self, problem: str) -> str:
        """One of the fab's complaints, with the sheet and line of the key that it begins with."""
        for end in reversed([mark.start() for mark in re.finditer(r"[.\[:]", problem)]):
            if origin := self._origins.get(problem[:end]):
                return str(origin[0].error(origin[1], None, problem))
        return f"{self._path}: {problem}"


def _required(sheets: list[Sheet]) -> list[str]:
    """The columns that say whose a row is, on a sheet that holds these kinds of rows."""
    owner = sheets[0].owner or next(iter(sheets[0].model.model_fields))
    return [owner, "kind"] if len(sheets) > 1 else [owner]


def _kinds(sheets: list[Sheet]) -> dict[str, Kind]:
    kinds = {heading(key): kind for sheet in sheets for key, kind in sheet.columns.items()}
    if sheets[0].title == "routes":
        kinds["step"] = "number"
    return kinds


def _stated_unit(setting: Table | None) -> str | None:
    """The time unit in its row of the settings."""
    if setting is None or not (text := setting.text("value", "")[0]):
        return None
    if (unit := time_unit(text)) not in _FAB_UNITS:
        raise setting.error(0, "value", str(unknown("time unit", text, _FAB_UNITS)))
    return unit


def _nested(cells: Mapping[Key, Any]) -> dict[str, Any]:
    """Values by their paths, such as ("batch", "max"), as tables within tables."""
    nested: dict[str, Any] = {}
    deeper: dict[str, dict[Key, Any]] = defaultdict(dict)
    for key, value in cells.items():
        if value is None:
            continue
        if len(key) == 1:
            nested[key[0]] = value
        else:
            deeper[key[0]][key[1:]] = value
    return nested | {name: _time(_nested(inner)) for name, inner in deeper.items()}


def _time(values: dict[str, Any]) -> Any:
    """A time's distribution follows from its columns, if it is not named."""
    if not values.keys() <= {"mean", "scv", "low", "high"}:
        return values
    if values.get("scv"):
        return {"distribution": "gamma", **values}
    if "high" in values:
        return {"distribution": "uniform", **values}
    values.pop("scv", None)
    return values["mean"] if values.keys() == {"mean"} else values
