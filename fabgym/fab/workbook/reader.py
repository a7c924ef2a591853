"""Reading a fab from a workbook. The fab's own checks then name the sheet and the line."""

import math
import re
import tomllib
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.files import PathLike, check_format_version
from fabgym.core.scenario import FORMAT_VERSION
from fabgym.core.tables.cells import is_missing, name_key, split_unit
from fabgym.core.tables.sheets import open_sheets
from fabgym.core.text import read_bytes
from fabgym.fab.model import Fab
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
from fabgym.tables import Layout, Table, read_table

_TITLES = tuple(dict.fromkeys([SETTINGS, *(sheet.title for sheet in SHEETS), RELEASES, LISTED]))
_REMARKS = ("note", "notes", "comment", "comments", "description")
_SWITCH = dict.fromkeys(("yes", "y", "true", "1", "x"), True)
_SWITCH |= dict.fromkeys(("no", "n", "false", "0"), False)
_UNITS = {"second": "s|secs?", "minute": "mins?", "hour": "h|hrs?", "day": "d", "week": "wks?"}


def read_workbook(path: PathLike) -> Fab:
    """The fab in a plain workbook (.xlsx)."""
    return _Reader(path).fab()


class _Reader:
    def __init__(self, path: PathLike) -> None:
        self._path = path
        self._titles = {name_key(title): title for title in open_sheets(read_bytes(path), path)}
        self._values: dict[str, Any] = {}
        self._origins: dict[str, tuple[Table, int]] = {}  # by the place that the fab's checks name
        self._steps: dict[str, dict[float, int]] = defaultdict(dict)  # by product and own number
        self._units: list[tuple[Table, str]] = []

    def fab(self) -> Fab:
        for title in "stations", "routes":
            if title not in self._titles:
                raise InputError(
                    f"{self._path} has no sheet {title!r}, so it is no fab. It has: "
                    f"{', '.join(self._titles.values()):.200}. "
                    "For a template, run: fabgym convert intel --out template.xlsx"
                )
        for key in sorted(self._titles.keys() - map(name_key, (*_TITLES, *_REMARKS))):
            _refuse_or_warn(str(self._path), "sheet", self._titles[key], _TITLES)
        self._read_settings()
        for title in dict.fromkeys(sheet.title for sheet in SHEETS):
            self._read_rows([sheet for sheet in SHEETS if sheet.title == title])
        self._read_releases()
        self._read_listed_lots()
        stated = [unit for table, column in self._units if (unit := _time_unit(table, column))]
        if "time_unit" not in self._values and not stated:
            raise InputError(
                f"{self._path} does not state its time unit. Add a sheet {SETTINGS!r} with the "
                "columns key and value, and a row such as: time unit, hour."
            )
        self._values.setdefault("time_unit", stated and stated[0])
        try:
            fab = Fab.load(self._values)
        except InputError as error:
            raise InputError("\n".join(map(self._placed, str(error).splitlines()))) from None
        for table, column in self._units:
            if _time_unit(table, column) not in (None, fab.time_unit):
                raise InputError(
                    f"{table.source}: the column {column!r} says {table.unit(column)!r}, but the "
                    f"fab's time unit is the {fab.time_unit}. Give all times in that unit."
                )
        used = {*fab.mix(), *(order.product for order in fab.orders.values())}
        used |= {lots.product for lots in fab.lot_lists.values()}
        if used and "products" not in self._titles and (idle := sorted(fab.products.keys() - used)):
            message = f"{self._path}: {idle[0]!r} has a route but no releases. Is it misspelt?"
            warnings.warn(message, FabgymWarning, stacklevel=2)
        return fab

    def _table(self, title: str, required: Sequence[str], optional: Sequence[str]) -> Table | None:
        if name_key(title) not in self._titles:
            return None
        optional = [column for column in dict.fromkeys(optional) if column not in required]
        layout = Layout(sheet=title)
        table = read_table(self._path, required, optional, layout=layout, allow_empty=True)
        for column in table.others:
            if name_key(column) not in _REMARKS:
                free = [name for name in optional if name not in table]
                _refuse_or_warn(table.source, "column", column, free)
        self._units += [(table, column) for column in optional if table.unit(column)]
        return table

    def _read_settings(self) -> None:
        if (table := self._table(SETTINGS, ["key", "value"], [])) is None:
            return
        kinds = settings()
        keys = {name_key(heading(key)): key for key in kinds}
        cells: dict[Key, Any] = {}
        for row, name in enumerate(table.text("key")):
            if (key := keys.get(name_key(name))) is None:
                check_format_version(cells.get(("format_version",), 1), FORMAT_VERSION, self._path)
                raise table.error(row, "key", str(unknown("key", name, map(heading, kinds))))
            if key in cells:
                raise table.error(row, "key", f"{name!r} is given twice. Keep one.")
            cells[key] = _column(table.take([row]), "value", kinds[key])[0]
            self._origins[".".join(key)] = self._origins[key[0]] = table, row
        self._values = _nested(cells)
        check_format_version(self._values.pop("format_version", 1), FORMAT_VERSION, self._path)

    def _read_rows(self, sheets: list[Sheet]) -> None:
        title, owner = sheets[0].title, sheets[0].owner
        required = [owner or "product", *["kind"] * (len(sheets) > 1)]
        kinds = {heading(key): kind for sheet in sheets for key, kind in sheet.columns.items()}
        table = self._table(title, required, [*kinds, *["step"] * (title == "routes")])
        if table is None:
            return
        table, names = (
            self._in_route_order(table) if title == "routes" else (table, table.text(required[0]))
        )
        cells = {name: _column(table, name, kind) for name, kind in kinds.items() if name in table}
        words = table.text("kind") if len(sheets) > 1 else [""] * len(table)
        keys = {sheet.kind: {heading(key): key for key in sheet.columns} for sheet in sheets}
        for row, (name, word) in enumerate(zip(names, words, strict=True)):
            sheet = next((each for each in sheets if each.kind == word.lower()), None)
            if sheet is None:
                raise table.error(row, "kind", str(unknown("kind", word, keys)))
            own = {}
            for column, values in cells.items():
                if (value := values[row]) is not None:
                    if (key := keys[sheet.kind].get(column)) is None:
                        raise table.error(row, column, f"a {sheet.kind} has no such key. Clear it.")
                    if title in ("routes", "initial") and key[-1] in STEP_KEYS:
                        value = self._step(name, value, table, row, column)
                    own[key] = value
            self._add(sheet, name, _nested(own), table, row)

    def _add(self, sheet: Sheet, name: str, item: dict[str, Any], table: Table, row: int) -> None:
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
            for row in (row for row, name in enumerate(products) if name not in listed):
                problem = unknown("product", products[row], listed)
                raise table.error(row, "product", f"{problem} Or add it to the products' sheet.")
        else:
            names, codes = table.labels("product")
            products = [names[code] for code in codes]
        numbers = table.numbers("step", math.nan)
        numbered = not np.isnan(numbers).all()
        if numbered:
            table.numbers("step")  # refuses a blank
        for product in dict.fromkeys(products):
            self._values.setdefault("products", {}).setdefault(product, {})
        order = np.argsort(numbers, kind="stable")
        for row in order.tolist() if numbered else ():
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

    def _read_releases(self) -> None:
        table = self._table(RELEASES, ["product"], ["share", "rate"])
        if not table:
            return
        release = self._values.setdefault("release", {})
        by_rate = any(table.text("rate", ""))
        if by_rate == ("rate" in release) or (by_rate and any(table.text("share", ""))):
            raise InputError(
                f"{table.source}: give each product either its rate, in lots per time unit, or its "
                f"share of the 'release rate' on the sheet {SETTINGS!r}."
            )
        weights, release["mix"] = _column(table, "rate" if by_rate else "share", "number", None), {}
        for row, (name, weight) in enumerate(zip(table.text("product"), weights, strict=True)):
            if name in release["mix"]:
                raise table.error(row, "product", f"{name!r} has a row already. Keep one.")
            if name not in (products := self._values.get("products", {})):
                raise table.error(row, "product", str(unknown("product", name, products)))
            release["mix"][name], self._origins[f"release.mix.{name}"] = weight, (table, row)
        release.setdefault("rate", sum(weights))

    def _read_listed_lots(self) -> None:
        if not (table := self._table(LISTED, ["list"], LISTED_COLUMNS)):
            return
        lists = self._values.get("lot_lists", {})
        cells = {column: _column(table, column, "number") for column in LISTED_COLUMNS}
        for row, name in enumerate(table.text("list")):
            if name not in lists:
                raise table.error(row, "list", str(unknown("lot list", name, lists)))
            for column, values in cells.items():
                if values[row] is not None:
                    lists[name].setdefault(column, []).append(values[row])

    def _placed(self, problem: str) -> str:
        """One of the fab's complaints, with the sheet and line of the key that it begins with."""
        for end in reversed([mark.start() for mark in re.finditer(r"[.\[:]", problem)]):
            if origin := self._origins.get(problem[:end]):
                return str(origin[0].error(origin[1], None, problem))
        return f"{self._path}: {problem}"


def _column(table: Table, column: str, kind: Kind, blank: float | None = math.nan) -> list[Any]:
    """The column's values, with None for a blank cell."""
    texts = table.text(column, "")
    for row in (row for row, text in enumerate(texts) if text[:1] == "#" and is_missing(text)):
        raise table.error(row, column, f"{texts[row]} is a formula's error. Mend the formula.")
    if kind == "number":
        numbers = table.numbers(column, blank).tolist()
        return [None if math.isnan(n) else int(n) if n.is_integer() else n for n in numbers]
    values = []
    for row, text in enumerate(texts):
        try:
            values.append(_value(text, kind) if text else None)
        except (KeyError, ValueError, RecursionError):
            cure = "yes or no" if kind == "switch" else "it as in a fab file, in TOML"
            raise table.error(
                row, column, f"{text!r:.80} is not understood. Write {cure}."
            ) from None
    return values


def _value(text: str, kind: Kind) -> Any:
    if kind == "text":
        return text
    if is_missing(text) and kind != "names":
        return None
    if kind == "switch":
        return _SWITCH[text.lower()]
    if kind == "word":
        return text.lower()
    if kind == "names" and not text.startswith("["):
        return re.split(" ?[,;] ?", text)
    return tomllib.loads(f"value = {text}")["value"]


def _nested(cells: Mapping[Key, Any]) -> dict[str, Any]:
    groups: dict[str, dict[Key, Any]] = defaultdict(dict)
    for key, value in cells.items():
        if value is not None:
            groups[key[0]][key[1:]] = value
    return {name: each[()] if () in each else _time(_nested(each)) for name, each in groups.items()}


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


def _time_unit(table: Table, column: str) -> str | None:
    """The unit in a heading such as "time (min)" or "rate (lots/day)"."""
    text = table.unit(column).lower()
    spellings = {unit: rf"(.*(/|per) ?)?({unit}s?|{short})\.?" for unit, short in _UNITS.items()}
    return next((unit for unit, each in spellings.items() if re.fullmatch(each, text)), None)


def _refuse_or_warn(source: str, kind: str, name: str, known: Iterable[str]) -> None:
    """A slip of the pen must not leave a default in force, but users' own additions may stay."""
    if near := get_close_matches(split_unit(name)[0].lower(), list(known), n=1, cutoff=0.75):
        raise InputError(f"{source}: unknown {kind} {name!r}. Did you mean {near[0]!r}? Rename it.")
    warnings.warn(f"{source}: the {kind} {name!r} has no effect.", FabgymWarning, stacklevel=2)
