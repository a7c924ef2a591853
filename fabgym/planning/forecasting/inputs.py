"""What the readers of snapshots and outages share: the table, its times and its names."""

import os
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.files import PathLike
from fabgym.core.tables.cells import is_missing, label_key, may_be_name, plain
from fabgym.core.tables.stamps import spelling_of
from fabgym.core.tables.units import SECONDS
from fabgym.fab.model import Fab
from fabgym.tables import Layout, Table, read_table

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "pd.DataFrame | PathLike"

_EPOCH = datetime(1970, 1, 1)
_SERIAL_EPOCH = date(1899, 12, 30)
_SERIAL_DAYS = (36_526, 54_789)  # the years 2000 to 2049 in a spreadsheet


def open_table(
    source: TableSource,
    what: str,
    required: Sequence[str],
    optional: Sequence[str],
    layout: Layout,
    *,
    allow_empty: bool = False,
) -> Table:
    """A file, or a data frame. A frame's header counts as line 1, and `what` as its name."""
    if isinstance(source, str | os.PathLike):
        return read_table(
            source, required, optional, layout=layout, allow_empty=allow_empty, units_row=False
        )
    import pandas as pd

    if not isinstance(source, pd.DataFrame):
        raise InputError(f"{what} must be a file's name or a data frame, not {source!r:.80}.")
    with TemporaryDirectory() as folder:
        path = Path(folder, "frame.csv")
        source.to_csv(path, index=False, date_format="%Y-%m-%d %H:%M:%S.%f%z")
        as_written = replace(layout, decimal=".", encoding="utf-8", sheet=None)
        try:
            table = open_table(path, what, required, optional, as_written, allow_empty=allow_empty)
        except InputError as error:
            raise InputError(str(error).replace(str(path), what)) from None
    table.source = what
    return table


def parse_now(now: str | date | None) -> datetime | None:
    if now is None or isinstance(now, datetime):
        return now
    try:
        return datetime.fromisoformat(str(now).strip())
    except ValueError:
        raise InputError(
            f"now: {now!r:.60} is no date. Write it like 2025-03-31 06:00, with the year first."
        ) from None


def stated_now(table: Table) -> datetime | None:
    """The one date in the column `now`, if the table has that."""
    stated = table.take([not is_missing(cell) for cell in table.text("now", "")])
    if not len(stated):
        return None
    if not stated.holds_dates("now"):
        raise stated.error(0, "now", "this must be the date at which the snapshot was taken.")
    # With the other dates, so that they help to settle the order of day and month.
    dated = [column for column in ("due", "released", "start") if _holds_dates(stated, column)]
    seconds = stated.time_columns("now", *dated, default=np.nan)["now"]
    for row in np.flatnonzero(seconds != seconds[0]).tolist():
        raise stated.error(row, "now", "a snapshot is of one moment. Give all rows the same.")
    moment = _EPOCH + timedelta(seconds=seconds[0])
    return moment.replace(tzinfo=UTC) if _has_zone(stated, "now") else moment


def times_from_now(
    table: Table, columns: Sequence[str], fab: Fab, now: datetime | None, from_flags: bool
) -> dict[str, FloatArray]:
    """Each column in the fab's unit, or NaN. A column holds either dates or plain numbers."""
    dated = [column for column in columns if _holds_dates(table, column)]
    times = {}
    for column in columns:
        if column not in dated:
            times[column] = table.durations(column, fab.time_unit, np.nan)
            _check_for_serial_dates(table, column, times[column], fab, now)
    if not dated:
        return times
    option = "--now" if from_flags else "now="
    if now is None:
        raise InputError(
            f"{table.source} has dates in the column {dated[0]!r}, so the forecast must know when "
            f"the snapshot was taken. Give {option} '2025-03-31 06:00', or a column now."
        )
    seconds = table.time_columns(*dated, default=np.nan)
    if _has_zone(table, dated[0]) != (now.tzinfo is not None):
        raise InputError(
            f"{table.source}: of its dates and now ({now}), only one side names a time zone. Give "
            f"both a zone or neither, as in {option} '2025-03-31 06:00+02:00'."
        )
    origin = now.timestamp() if now.tzinfo else (now - _EPOCH).total_seconds()
    return times | {name: (seconds[name] - origin) / SECONDS[fab.time_unit] for name in dated}


def _holds_dates(table: Table, column: str) -> bool:
    return not all(map(is_missing, table.text(column, ""))) and table.holds_dates(column)


def _has_zone(table: Table, column: str) -> bool:
    """The table reader has made sure that all dates name a zone, or none does."""
    first = next(cell for cell in table.text(column, "") if not is_missing(cell))
    spelling = spelling_of(plain(first), None)
    return bool(spelling and (spelling.zone or spelling.sign))


def _check_for_serial_dates(
    table: Table, column: str, times: FloatArray, fab: Fab, now: datetime | None
) -> None:
    """A date that has lost its format in a spreadsheet is a number near 46,000."""
    given = times[~np.isnan(times)]
    if table.unit(column) or not len(given):
        return
    if not _SERIAL_DAYS[0] < given.min() <= given.max() < _SERIAL_DAYS[1]:
        return
    cause = (
        "these look like a spreadsheet's serial dates. Format the cells as dates. If they are "
        f"{fab.time_unit}s from now, say so in the heading: '{column} ({fab.time_unit}s)'."
    )
    if now and np.abs(given - (now.date() - _SERIAL_EPOCH).days).max() < 365:
        raise table.error(None, column, cause)
    if given.min() > 365 * fab.day:
        warnings.warn(str(table.error(None, column, cause)), FabgymWarning, stacklevel=2)


def optional_names(table: Table, column: str) -> list[str | None]:
    """None for an empty cell, and for the likes of "-" and "n/a"."""
    cells = table.text(column, "")
    return [None if is_missing(cell) and not may_be_name(cell) else cell for cell in cells]


def known_name(
    table: Table, row: int, column: str, name: str, known: Collection[str], kind: str = ""
) -> str:
    """The fab's own spelling of a name, which a cell may have in another letter case."""
    if name in known:
        return name
    # A file that fabgym wrote has an apostrophe before what a spreadsheet would take for a formula.
    alike = [each for each in known if label_key(each) == label_key(name.removeprefix("'"))]
    if len(alike) != 1:
        raise table.error(row, column, str(unknown(kind or column, name, known)))
    return alike[0]


def known_machine(table: Table, row: int, name: str, fab: Fab, station: str) -> str:
    machines = fab.stations[station].machines_by_name()
    try:
        return known_name(table, row, "machine", name, machines, f"machine of {station!r}:")
    except InputError as error:
        if fab.stations[station].machine_names:
            raise
        cure = "They go by their numbers from 0, unless the station lists its machine_names."
        raise InputError(f"{error} {cure}") from None


def load_rows(fab: Fab, key: str, entries: list[Any], table: Table, skipped: int = 0) -> Fab:
    """The fab with this list under `key`. After `skipped` entries, it has one for each row."""
    try:
        return Fab.load(fab, **{key: entries})
    except InputError as error:
        problem = str(error).splitlines()[0]
        found = re.match(rf"{key}\[(\d+)\](?:\.(\w+))?: (.*)", problem)
        if found is None:
            raise InputError(f"{table.source}: {problem}") from None
        column = found[2] if found[2] and found[2] in table else None
        raise table.error(int(found[1]) - skipped, column, found[3]) from None
