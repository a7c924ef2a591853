"""A log of operations from a file or a data frame, checked."""

import os
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from fabgym.core.arrays import Array
from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.files import PathLike
from fabgym.core.tables import units
from fabgym.core.tables.body import warn_left_out
from fabgym.core.tables.cells import is_missing
from fabgym.fab.logs.doubtful_times import far_rows, overlong_rows
from fabgym.fab.logs.operations import (
    LOT_DETAILS,
    ONE_PRODUCT,
    SECONDS,
    TIMES,
    OpenOperation,
    Operations,
)
from fabgym.tables import Layout, Table, read_table

if TYPE_CHECKING:
    import pandas as pd

LogSource: TypeAlias = "pd.DataFrame | PathLike"

_SERIAL_DAYS = (36_526, 54_789)  # the years 2000 to 2049
_NUMBERED = ("lot", "job")  # too many to sort and compare by their names
_MAY_BE_BLANK = ("job", "authorised", "step", "time_unit", *LOT_DETAILS)
_NAMES_OF_OPEN = ("lot", "product", "station", "machine")


@dataclass(frozen=True)
class Form:
    """The columns of one kind of log."""

    required: tuple[str, ...]
    optional: tuple[str, ...]


class _Places(NamedTuple):
    """How messages point to the log's rows."""

    word: str  # "line" in a file, "row" in a data frame
    labels: Array
    error: Callable[[int, str, str], InputError]  # from a row, a column and a cause


def read_operations(
    source: LogSource,
    forms: Sequence[Form],
    unit: str,
    columns: Mapping[str, str] | None = None,
    layout: Layout | None = None,
) -> Operations:
    """Read a log in the first of `forms` that it fits. Dates are turned into `unit`."""
    layout = layout or Layout()
    layout = replace(layout, columns=columns or layout.columns)
    read = _from_file if isinstance(source, str | os.PathLike) else _from_frame
    log, places = read(source, forms, layout)
    if "time_unit" in log:
        _take_unit_column(log, places)
    last, times = "departure" if "departure" in log else "end", log.time_columns
    begin = "arrival" if "arrival" in log else times[0]
    far = far_rows([log[column] for column in times], log[last] - log[begin])
    for column in times:
        for row in np.flatnonzero((log[last] < log[column]) & ~far).tolist():
            cause = f"the lot leaves before its time in {column!r}. Correct or remove the row."
            raise places.error(row, last, cause)
    if "station" not in log:
        log.has_stations = False
        log.columns["station"], log.names["station"] = log["machine"], log.names["machine"]
    log.number_within("machine", "station")
    doubtful = {"with a time far outside the period of the others": far}
    if "start" in log:
        overlong = overlong_rows(log["station"], log["machine"], log["start"], log[last])
        doubtful["far too long for a machine that went on with other lots"] = overlong & ~far
    _leave_out(log, doubtful, places)

    first = log[begin].min()
    serial = _SERIAL_DAYS[0] < first <= log[last].max() < _SERIAL_DAYS[1]
    if serial and not log.dated and not log.own_unit and unit != "day":
        log.warn("the times look like a spreadsheet's serial dates. If so, their unit is the day.")
    scale = SECONDS[unit] if log.dated else 1
    log.origin = float(first / scale)
    log.convert_times(lambda values: (values - first) / scale)
    log.columns["departure"] = log.columns.pop(last)
    return log


def _take_unit_column(log: Operations, places: _Places) -> None:
    """The column `time_unit`, which `fabgym simulate --events` writes, holds one unit."""
    codes, names = log.columns.pop("time_unit"), log.names.pop("time_unit")
    for code, name in enumerate(map(str, names)):
        unit = units.time_unit(name)
        if name and not log.dated:
            if unit is None or log.own_unit not in (None, unit):
                cause = f"{name!r:.80} is not the one unit of all times. Use s, min, h or day."
                raise places.error(int(np.argmax(codes == code)), "time_unit", cause)
            log.own_unit = unit


def _leave_out(log: Operations, doubtful: Mapping[str, Array], places: _Places) -> None:
    """Name and remove the rows with a doubtful time. `doubtful` has a mask for each cause."""
    for cause, rows in doubtful.items():
        if labels := places.labels[rows].tolist():
            shown = ", ".join(map(str, labels[:10]))
            if len(labels) > 10:
                shown += ", ..."
            plural = "s" if len(labels) > 1 else ""
            log.warn(
                f"left out {len(labels)} row{plural} {cause} ({places.word}{plural} {shown}). "
                "The time may be mistyped, or stand for an open end."
            )
    if (rows := np.any(list(doubtful.values()), axis=0)).any():
        log.keep(~rows)
        log.left_out += int(rows.sum())
        log.drop_unused_names()


def _fitting(forms: Sequence[Form], has: Callable[[str], bool]) -> Form:
    return min(forms, key=lambda form: sum(not has(column) for column in form.required))


def _from_file(path: Any, forms: Sequence[Form], layout: Layout) -> tuple[Operations, _Places]:
    optional = [column for form in forms for column in form.optional]
    others = [form.required for form in forms[1:]]
    table = read_table(path, forms[0].required, optional, layout=layout, instead=others)
    form, whole = _fitting(forms, table.__contains__), table
    present = [column for column in (*form.required, *form.optional) if column in table]
    table = table.complete(*(column for column in present if column not in _MAY_BE_BLANK))
    codes = {column: table.codes(column) for column in present if column in _NUMBERED}
    if "lot" in codes and (unnamed := codes["lot"] < 0).any():  # NA would join unrelated lots
        warn_left_out(table.source, {"with no lot": table.lines[unnamed].tolist()})
        if unnamed.all():
            raise table.error(0, "lot", "no row names its lot. Fill the column.")
        table = table.take(~unnamed)
        codes = {column: values[~unnamed] for column, values in codes.items()}

    times = [column for column in TIMES if column in present]
    log = Operations(table.source, {**codes}, {}, table.holds_dates(times[-1]))
    log.left_out = len(whole) - len(table)
    log.own_unit = None if log.dated else _unit_of_times(table, times)
    log.columns |= _file_numbers(table, times, present, log.own_unit)
    for column in present:
        if column not in log and column not in LOT_DETAILS:
            log.names[column], log.columns[column] = table.labels(column, "")
    if "lot" in codes:
        a_row_of_each = np.zeros(codes["lot"].max() + 1, np.int64)
        a_row_of_each[codes["lot"]] = np.arange(len(table))
        log.names["lot"] = table.take(a_row_of_each).text("lot")
    if "due" in form.optional and log.left_out:
        log.open = _open_in_file(whole, table, log)
    return log, _Places("line", table.lines, table.error)


def _file_numbers(
    table: Table, times: list[str], columns: Collection[str], unit: str | None
) -> dict[str, Array]:
    """The times, and those of `LOT_DETAILS` that are among the columns and can be read."""

    def read_times(names: list[str]) -> dict[str, Array]:
        if unit and any(map(table.holds_durations, times)) and table.unit(times[-1]):
            return {name: table.durations(name, unit, np.nan) for name in names}
        return table.time_columns(*names, default=np.nan)

    try:
        numbers = read_times([*times, "due"] if "due" in columns else times)
    except InputError as error:
        numbers = read_times(times)  # which fails too, unless the due dates are at fault
        _warn_unread("due dates", error)
    if "priority" in columns:
        try:
            numbers["priority"] = table.numbers("priority", np.nan)
        except InputError as error:
            _warn_unread("priorities", error)
    return numbers


def _warn_unread(what: str, error: InputError) -> None:
    warnings.warn(f"the {what} are left out. {error}", FabgymWarning, stacklevel=3)


def _open_in_file(whole: Table, complete: Table, log: Operations) -> list[OpenOperation]:
    """The rows that lack only their end."""
    rest = whole.take(~np.isin(whole.lines, complete.lines))
    is_open = np.array([is_missing(cell) for cell in rest.text(log.time_columns[-1], "")])
    for column in filter(rest.__contains__, (*_NAMES_OF_OPEN, "start")):
        is_open &= [not is_missing(cell) for cell in rest.text(column, "")]
    if not is_open.any():
        return []
    rest = rest.take(is_open)
    # With the complete rows, which settle the order of day and month.
    both = whole.take(np.isin(whole.lines, complete.lines) | np.isin(whole.lines, rest.lines))
    try:
        with warnings.catch_warnings(action="ignore", category=FabgymWarning):  # said already
            numbers = _file_numbers(both, log.time_columns, log.columns, log.own_unit)
    except InputError as error:
        _warn_unread("operations that are still running", error)
        return []
    own = np.isin(both.lines, rest.lines)
    names = {column: rest.text(column) for column in _NAMES_OF_OPEN if column in rest}
    return _open_operations(names, {column: values[own] for column, values in numbers.items()})


def _open_operations(
    names: Mapping[str, list[str]], numbers: Mapping[str, Array]
) -> list[OpenOperation]:
    count = len(names["lot"])
    products = names.get("product", [ONE_PRODUCT] * count)
    stations = names.get("station", names["machine"])
    values = (
        numbers.get(name, np.full(count, np.nan)).tolist() for name in ("start", *LOT_DETAILS)
    )
    rows = zip(names["lot"], products, stations, names["machine"], *values, strict=True)
    return list(map(OpenOperation._make, rows))


def _unit_of_times(table: Table, times: list[str]) -> str | None:
    """The unit that the headings state, or the day in which a workbook stores its durations."""
    stated = {units.time_unit(table.unit(column)): column for column in times}
    stated.pop(None, None)
    if len(stated) > 1:
        first, second, *_ = stated.values()
        raise table.error(None, second, f"its unit is not that of {first!r}. Use one unit.")
    if stated:
        return next(iter(stated))
    return "day" if table.holds_durations(times[-1]) else None


def _from_frame(frame: Any, forms: Sequence[Form], layout: Layout) -> tuple[Operations, _Places]:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"the log must be a data frame or a file's name, not {frame!r:.80}.")
    known = dict.fromkeys(c for form in forms for c in (*form.required, *form.optional))
    for ours in layout.columns.keys() - known:
        raise unknown("column", ours, known)
    theirs = {str(name).strip().casefold(): name for name in frame.columns}
    wanted = {ours: str(layout.columns.get(ours, ours)) for ours in known}
    form = _fitting(forms, lambda ours: wanted[ours].casefold() in theirs)
    series = {}
    for ours in (*form.required, *form.optional):
        if wanted[ours].casefold() in theirs:
            series[ours] = frame[theirs[wanted[ours].casefold()]]
        elif ours in form.required or ours in layout.columns:
            problem = unknown("column", wanted[ours], map(str, frame.columns))
            raise InputError(f"{problem} Name yours with columns={{{ours!r}: ...}}.")
    times = {ours: series[ours] for ours in TIMES if ours in series}
    columns, dated = _frame_times(times)
    columns |= _frame_details(series, times)
    keep = np.ones(len(frame), bool)
    for ours in series.keys() - _MAY_BE_BLANK:
        keep &= np.isfinite(columns[ours]) if ours in TIMES else series[ours].notna().to_numpy()
    if not keep.any():
        raise InputError(f"the log has no row with each of {', '.join(form.required)}.")
    opened = _open_in_frame(series, columns) if "due" in form.optional else []
    columns, names = {ours: values[keep] for ours, values in columns.items()}, {}
    for ours in series.keys() - {*TIMES, *LOT_DETAILS}:
        columns[ours], distinct = pd.factorize(series[ours][keep], sort=True)
        names[ours] = [] if ours == "job" else distinct.tolist()
    log = Operations("the log", columns, names, dated, left_out=int((~keep).sum()), open=opened)
    if not keep.all():
        log.warn(f"left out {(~keep).sum()} of {len(keep)} rows, which lack a name or a time.")

    def error(row: int, column: str, cause: str) -> InputError:
        return InputError(f"row {frame.index[keep][row]}, column {wanted[column]!r}: {cause}")

    return log, _Places("row", frame.index.to_numpy()[keep], error)


def _frame_details(
    series: Mapping[str, "pd.Series"], times: Mapping[str, "pd.Series"]
) -> dict[str, Array]:
    """Those of `LOT_DETAILS` that the frame has, and that can be read."""
    details = {}
    if "due" in series:
        try:
            details["due"] = _frame_times({"start": times["start"], "due": series["due"]})[0]["due"]
        except InputError as error:
            _warn_unread("due dates", error)
    if "priority" in series:
        if series["priority"].dtype.kind in "iuf":
            details["priority"] = series["priority"].to_numpy(float, na_value=np.nan)
        else:
            _warn_unread("priorities", InputError("They must be numbers."))
    return details


def _open_in_frame(
    series: Mapping[str, "pd.Series"], numbers: Mapping[str, Array]
) -> list[OpenOperation]:
    """The rows that lack only their end."""
    end = numbers["end" if "end" in numbers else "departure"]
    is_open = np.isnan(end) & ~np.isnan(numbers["start"])
    named = [column for column in _NAMES_OF_OPEN if column in series]
    for column in named:
        is_open &= series[column].notna().to_numpy()
    names = {column: [str(name) for name in series[column][is_open]] for column in named}
    return _open_operations(names, {column: values[is_open] for column, values in numbers.items()})


def _frame_times(series: Mapping[str, "pd.Series"]) -> tuple[dict[str, Array], bool]:
    import pandas as pd

    times, kinds = {}, {}
    for ours, values in series.items():
        name, kind = values.name, "plain numbers"
        if values.dtype.kind not in "iufM":
            raise InputError(
                f"column {name!r} must hold numbers or datetimes, not {values.dtype}. "
                "Convert it with pandas.to_datetime, or give the file's name."
            )
        if values.dtype.kind == "M":
            kind = f"dates {'with' if values.dt.tz else 'without'} a time zone"
            since = pd.to_datetime(values, utc=True) - pd.Timestamp(0, tz="UTC")
            values = since.dt.total_seconds()
        if values.notna().any():
            kinds[kind] = name
        numbers = values.to_numpy(float, na_value=np.nan)
        times[ours] = np.where(np.isfinite(numbers), numbers, np.nan)
    if len(kinds) > 1:
        mix = " and ".join(f"{kind} in {name!r}" for kind, name in kinds.items())
        raise InputError(f"the time columns mix {mix}. Use one kind.")
    return times, "plain numbers" not in kinds
