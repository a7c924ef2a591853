"""A fab workbook's sheets as tables, and the unit of their times."""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.files import PathLike
from fabgym.core.tables.cells import UNSAVED, name_key, split_unit
from fabgym.core.tables.sheets import open_sheets
from fabgym.core.tables.units import rate_unit, share_scale, time_unit
from fabgym.core.text import read_bytes
from fabgym.fab.workbook.cells import stated_time_unit
from fabgym.fab.workbook.sheets import SETTINGS, TITLES, Kind
from fabgym.tables import Layout, Table, read_table

_REMARKS = ("note", "notes", "comment", "comments", "description")
# Workbooks are older than these, and may hold users' own names that are nearly the same.
_LATER_NAMES = (
    *("dated outages", "machine names", "name"),
    *("released", "arrival", "hold until", "machine", "start", "deadline"),
)
_NEAREST_FAB_UNIT = {"millisecond": "second", "week": "day"}
_STATE_THE_UNIT = (
    f"a sheet {SETTINGS!r} with the columns key and value, and a row such as: time unit, hour"
)


class _TimeColumn(NamedTuple):
    """A column of times or rates that holds something."""

    table: Table
    name: str
    unit: str | None  # the time unit that its heading states


class Book:
    """Hidden sheets count as any other, as they do in a spreadsheet's own formulas."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self._time_columns: list[_TimeColumn] = []
        self._titles: dict[str, str] = {}
        ours = {name_key(title) for title in TITLES}
        for sheet in open_sheets(read_bytes(path), path):
            key = name_key(sheet.title)
            if key in self._titles and key in ours:
                raise InputError(
                    f"{path} has the sheets {self._titles[key]!r} and {sheet.title!r}. Keep one."
                )
            self._titles[key] = sheet.title
        for title in "stations", "routes":
            if title not in self:
                raise InputError(
                    f"{path} has no sheet {title!r}, so it is no fab. It has: "
                    f"{', '.join(self._titles.values()):.200}. "
                    "For a template, run: fabgym convert intel --out template.xlsx"
                )
        for key in sorted(self._titles.keys() - ours - set(_REMARKS)):
            _refuse_or_warn(str(path), "sheet", self._titles[key], TITLES)

    def __contains__(self, title: str) -> bool:
        return name_key(title) in self._titles

    def table(self, title: str, required: Sequence[str], kinds: Mapping[str, Kind]) -> Table | None:
        """The sheet, if there is one. `kinds` has the columns that it may have."""
        if title not in self:
            return None
        optional = [column for column in kinds if column not in required]
        table = read_table(
            self.path,
            required,
            optional,
            layout=Layout(sheet=title),
            allow_empty=True,
            units_row=title != SETTINGS,  # "time unit, hour" may stand above numbers there
        )
        for heading in table.others:
            if name_key(heading) not in _REMARKS:
                _refuse_unit_or_formula(table, heading, optional)
                free = [column for column in optional if column not in table]
                _refuse_or_warn(table.source, "column", heading, free)
        for column, kind in kinds.items():
            if kind in ("time", "rate") and column in table:
                unit = stated_time_unit(table, column, kind)
                if unit or any(table.text(column, "")):
                    self._time_columns.append(_TimeColumn(table, column, unit))
        return table

    def time_unit(self, stated: str | None) -> str:
        """The fab's unit: the one `stated` in the settings, or else that of the tables read so far.

        It is also the unit of a column that states none, unless the workbook leaves that in doubt.
        """
        labelled = [column for column in self._time_columns if column.unit]
        bare = [column for column in self._time_columns if not column.table.unit(column.name)]
        if stated:
            for column in bare:
                _check_beside_its_mean(column, labelled, stated)
            return stated
        if not labelled:
            for column in self._time_columns:
                if column.name == "time" and column.table.unit(column.name):
                    column.table.durations(column.name, "hour")  # says what is wrong with its unit
            raise InputError(f"{self.path} does not state its time unit. Add {_STATE_THE_UNIT}.")
        first = next((column for column in labelled if column.name == "time"), labelled[0])
        assert first.unit
        unit = _NEAREST_FAB_UNIT.get(first.unit, first.unit)
        if bare and any(column.unit != unit for column in labelled):
            units = " and ".join(dict.fromkeys(f"{column.unit}s" for column in labelled))
            cause = (
                f"it states no unit, and other columns are in {units}. Add its unit, as in "
                f"'time (min)' or 'rate (lots/day)', or add {_STATE_THE_UNIT}."
            )
            raise bare[0].table.error(None, bare[0].name, cause)
        if first.name != "time" and any(column.name == "time" for column in bare):
            message = (
                f"{self.path}: the column 'time' states no unit, and is read in {unit}s, as "
                f"{first.name!r} is. If that is wrong, add its unit, as in 'time (min)'."
            )
            warnings.warn(message, FabgymWarning, stacklevel=2)
        return unit


def _check_beside_its_mean(bare: _TimeColumn, labelled: list[_TimeColumn], unit: str) -> None:
    """Beside "time (min)" in a fab of hours, "time low" may be meant in either."""

    def random_time(column: _TimeColumn) -> tuple[str, str]:
        return column.table.source, re.sub(" (low|high)$", "", column.name)

    for other in labelled:
        if other.unit != unit and random_time(other) == random_time(bare):
            cause = f"it may be in {unit}s, or in {other.unit}s as {other.name!r} is. Add its unit."
            raise bare.table.error(None, bare.name, cause)


def _refuse_unit_or_formula(table: Table, heading: str, ours: Collection[str]) -> None:
    """Refuse a column of the user's own that would change what our columns mean."""
    if heading == UNSAVED:
        cause = "the heading is a formula with no saved value. Type the column's name."
        raise table.error(None, heading, cause)
    words = re.findall(r"[^\W_]+|%", heading.lower())
    cure = "Write a unit in brackets after its column's name, as in 'time (min)'."
    if words and words[-1] in ("unit", "units", "uom"):
        raise table.error(None, heading, f"a column of units is not read. {cure}")
    for size in range(1, len(words)):
        name, rest = " ".join(words[:size]), " ".join(words[size:])
        is_unit = time_unit(rest) or rate_unit(rest) or share_scale(rest)
        if is_unit and name in ours and name not in table:
            raise table.error(None, heading, f"is {name!r} meant? {cure}")


def _refuse_or_warn(source: str, kind: str, name: str, known: Collection[str]) -> None:
    """A slip of the pen must not leave a default in force, but users' own additions may stay."""
    guarded = [each for each in known if each not in _LATER_NAMES]
    if near := get_close_matches(split_unit(name)[0].lower(), guarded, n=1, cutoff=0.75):
        raise InputError(f"{source}: unknown {kind} {name!r}. Did you mean {near[0]!r}? Rename it.")
    warnings.warn(f"{source}: the {kind} {name!r} has no effect.", FabgymWarning, stacklevel=2)
