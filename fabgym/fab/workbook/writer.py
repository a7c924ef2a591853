"""Writing a fab as a workbook."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeAlias

from fabgym.core.errors import InputError
from fabgym.core.scenario import FORMAT_VERSION
from fabgym.fab.model import Fab
from fabgym.fab.workbook.reader import read_workbook
from fabgym.fab.workbook.sheets import (
    LISTED,
    LISTED_COLUMNS,
    RELEASES,
    SETTINGS,
    SHEETS,
    Key,
    Kind,
    Sheet,
    heading,
    settings,
)
from fabgym.fab.writing import inline, plain

Row: TypeAlias = dict[str, Any]

_MOST_ROWS, _LONGEST_CELL = 2**20 - 1, 32_767
_FIRST = (SETTINGS, "stations", "products", "routes", RELEASES, "outages")  # written even if empty
_CURE = "Change that, or keep this fab as TOML."


def write_workbook(fab: Fab, path: Path) -> None:
    """The workbook is read back, and whatever it does not hold exactly is an error."""
    from openpyxl import Workbook

    values, book = plain(fab), Workbook(write_only=True)
    tables = _tables(values)
    for title, (_, rows) in tables.items():
        _check_fit(title, rows)
    for title, (headings, rows) in tables.items():
        _write_sheet(book.create_sheet(title), headings, rows)
    book.save(path)
    try:
        lost = next(_differences(values, plain(read_workbook(path)), ""), None)
    except InputError as error:
        lost = f"this fab ({str(error).removeprefix(f'{path}, ')})"
    if lost:
        raise InputError(f"a workbook cannot hold {lost}. {_CURE}")


def _tables(values: dict[str, Any]) -> dict[str, tuple[list[str], list[Row]]]:
    """Each sheet's headings and rows."""
    rows: dict[str, list[Row]] = defaultdict(list, {title: [] for title in _FIRST})
    order: dict[str, list[str]] = defaultdict(list)
    shown = {SETTINGS: ["key", "value"], RELEASES: ["product", "share"]}
    stated = _cells({"format_version": FORMAT_VERSION, **values}, settings())
    rows[SETTINGS] = [{"key": key, "value": value} for key, value in stated.items()]
    mix = values.get("release", {}).get("mix", {})
    rows[RELEASES] = [{"product": name, "share": share} for name, share in mix.items()]
    for sheet in SHEETS:
        rows[sheet.title] += _rows(sheet, values.get(sheet.section, {}))
        first = [sheet.owner]
        if sheet.kind:
            first.append("kind")
        if sheet.title == "routes":
            first.append("step")
        order[sheet.title] += [*first, *map(heading, sheet.columns)]
        shown[sheet.title] = [*shown.get(sheet.title, ()), *first, *sheet.shown.split(",")]
    for name, lots in values.get("lot_lists", {}).items():
        for cells in zip_longest(*(lots.get(column, ()) for column in LISTED_COLUMNS)):
            rows[LISTED].append({"list": name, **dict(zip(LISTED_COLUMNS, cells, strict=True))})
    tables = {}
    for title, each in rows.items():
        used = dict.fromkeys([*shown.get(title, ()), *(column for row in each for column in row)])
        headings = [name for name in dict.fromkeys(order[title] or used) if name and name in used]
        if each or title in _FIRST:
            tables[title] = headings, each
    return tables


def _rows(sheet: Sheet, section: Any) -> Iterator[Row]:
    entries = section.items() if isinstance(section, dict) else enumerate(section)
    for name, entry in entries:
        items = (_at(entry, sheet.within) or []) if sheet.within else [entry]
        for index, item in enumerate(items):
            own = {sheet.owner: name, "kind": sheet.kind}
            if sheet.title == "routes":
                own["step"] = index
            yield own | _cells(item, sheet.columns)


def _at(values: Any, key: Key) -> Any:
    for part in key:
        if not isinstance(values, dict):  # a fixed time is its own mean
            return values if part == "mean" else None
        values = values.get(part)
    return values


def _cells(values: Mapping[str, Any], columns: Mapping[Key, Kind]) -> Row:
    cells = {}
    for key, kind in columns.items():
        if key[0] in values and (value := _at(values, key)) is not None:
            if kind == "names" and not any(re.search(r"[,;\[]", name) for name in value):
                value = ", ".join(value)
            elif kind == "switch":
                value = "yes" if value else "no"
            cells[heading(key)] = inline(value) if isinstance(value, list | dict) else value
    return cells


def _check_fit(title: str, rows: list[Row]) -> None:
    if len(rows) > _MOST_ROWS:
        raise InputError(f"a workbook cannot hold the {len(rows):,} rows of {title!r}. {_CURE}")
    for text in {cell for row in rows for cell in row.values() if isinstance(cell, str)}:
        if len(text) > _LONGEST_CELL or not text.isprintable():
            raise InputError(f"a workbook cannot hold the text {text!r:.60} in a cell. {_CURE}")


def _write_sheet(sheet: Any, headings: list[str], rows: list[Row]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(value: Any, font: Any = None) -> Any:
        if value is None:
            return None
        # Left to itself, openpyxl takes text that starts with = for a formula, and drops a digit.
        made = WriteOnlyCell(sheet, str(value))
        made.data_type = "s" if isinstance(value, str) else "n"
        if font:
            made.font = font
        return made

    for place, name in enumerate(headings, 1):
        longest = max(len(str(text)) for text in (name, *(row.get(name, "") for row in rows[:999])))
        sheet.column_dimensions[get_column_letter(place)].width = min(longest, 40) + 3
    sheet.freeze_panes = "A2"
    sheet.append([cell(name, Font(bold=True)) for name in headings])
    for row in rows:
        sheet.append([cell(row.get(name)) for name in headings])


def _differences(ours: Any, theirs: Any, place: str) -> Iterator[str]:
    if ours == theirs:
        return
    if isinstance(ours, list) and isinstance(theirs, list):
        ours, theirs = dict(enumerate(ours)), dict(enumerate(theirs))
    if isinstance(ours, dict) and isinstance(theirs, dict):
        for key in ours | theirs:
            yield from _differences(ours.get(key), theirs.get(key), f"{place}.{key}")
    else:
        yield f"{place[1:]!r} = {ours!r:.60}"
