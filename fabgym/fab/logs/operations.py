"""A row per lot and operation, from a file or a data frame, as checked arrays."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from fabgym.core.arrays import Array, FloatArray, IntArray
from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.files import PathLike
from fabgym.tables import Layout, read_table

if TYPE_CHECKING:
    import pandas as pd

LogSource: TypeAlias = "pd.DataFrame | PathLike"
RowError: TypeAlias = Callable[[int, str, str], InputError]

SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}
_TIMES = ("arrival", "authorised", "start", "end", "departure")
_SERIAL_DAYS = (36_526, 54_789)  # the years 2000 to 2049
_NUMBERED = ("lot", "job")  # too many to keep their names
_MAY_BE_BLANK = ("job", "authorised", "step")


@dataclass(frozen=True)
class Form:
    """The columns of one kind of log."""

    required: tuple[str, ...]
    optional: tuple[str, ...]


@dataclass
class Operations:
    """Times count from the log's first, and names are numbered from 0.

    Every log has `station`, `machine` and `departure`. Machines are numbered across the stations.
    """

    source: str
    columns: dict[str, Array]
    names: dict[str, Sequence[Any]]  # of the stations, and of any products
    dated: bool

    def __getitem__(self, column: str) -> Array:
        return self.columns[column]

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __len__(self) -> int:
        return len(self["departure"])

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.source}: {message}", FabgymWarning, stacklevel=3)


def known_unit(name: str) -> str:
    if (unit := name.lower().removesuffix("s")) not in SECONDS:
        raise unknown("time unit", name, SECONDS)
    return unit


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
    log, error = read(source, forms, layout)
    last = "departure" if "departure" in log else "end"
    times = [column for column in _TIMES if column in log]
    for column in times:
        for row in np.flatnonzero(log[last] < log[column]).tolist():
            cause = f"the lot leaves before its time in {column!r}. Correct or remove the row."
            raise error(row, last, cause)
    first = log["arrival" if "arrival" in log else times[0]].min()
    serial = _SERIAL_DAYS[0] < first <= log[last].max() < _SERIAL_DAYS[1]
    if serial and not log.dated and unit != "day":
        log.warn("the times look like a spreadsheet's serial dates. If so, their unit is the day.")
    for column in times:
        log.columns[column] = (log[column] - first) / (SECONDS[unit] if log.dated else 1)
    log.columns["departure"] = log.columns.pop(last)
    if "station" not in log:
        log.columns["station"], log.names["station"] = log["machine"], log.names["machine"]
    log.columns["machine"] = pairs(log["station"], log["machine"])
    return log


def pairs(first: IntArray, second: IntArray) -> IntArray:
    """A number from 0 for each pair of codes, in the pairs' order."""
    keys = first * (int(second.max()) + 2) + second
    if keys.max() < len(keys):  # then counting is quicker than sorting
        return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
    return np.unique(keys, return_inverse=True)[1]


def order_by(*keys: Array) -> IntArray:
    """The rows' order by the first key, then the second, and so on."""
    # NumPy sorts numbers of 16 bits by radix, which is several times as fast.
    narrow = [k.astype(np.int16) if k.dtype.kind == "i" and k.max() < 2**15 else k for k in keys]
    return np.lexsort(narrow[::-1])


def sort_by_lot(log: Operations) -> None:
    """Put each lot's operations together and in order of time, and drop repeated rows."""
    if "product" in log:  # lots may be numbered anew for each product
        log.columns["lot"] = pairs(log["product"], log["lot"])
    keys = [log[name] for name in ("lot", "departure", "start", "machine")]
    order = order_by(*keys)
    repeated = np.all([np.diff(key[order], prepend=-1) == 0 for key in keys], axis=0)
    if repeated.any():
        log.warn(f"left out {repeated.sum()} of {len(log)} rows, which repeat another row.")
    order = order[~repeated]
    del keys  # so that no column is held twice
    for name in log.columns:
        log.columns[name] = log[name][order]


def previous_departures(log: Operations) -> FloatArray:
    """When each lot left its previous operation, or NaN. The log is sorted by lot."""
    left = np.where(np.diff(log["lot"], prepend=-1) == 0, np.roll(log["departure"], 1), np.nan)
    overlaps = left - log["start"] > (log["departure"] - log["start"]) / 2
    if overlaps.any():
        log.warn(
            f"{overlaps.sum()} of {len(log)} operations run while the lot is still at another. "
            "If lots were split or their names used twice, give each a name of its own."
        )
    return np.minimum(left, log["start"])


def _fitting(forms: Sequence[Form], has: Callable[[str], bool]) -> Form:
    return min(forms, key=lambda form: sum(not has(column) for column in form.required))


def _from_file(path: Any, forms: Sequence[Form], layout: Layout) -> tuple[Operations, RowError]:
    optional, others = [c for form in forms for c in form.optional], [f.required for f in forms[1:]]
    table = read_table(path, forms[0].required, optional, layout=layout, instead=others)
    form = _fitting(forms, table.__contains__)
    present = [column for column in (*form.required, *form.optional) if column in table]
    table = table.complete(*(column for column in present if column not in _MAY_BE_BLANK))
    times = [column for column in _TIMES if column in present]
    columns: dict[str, Array] = {**table.time_columns(*times, default=np.nan)}
    names: dict[str, Sequence[Any]] = {}
    for column in present:
        if column in _NUMBERED:
            columns[column] = table.codes(column)
        elif column not in _TIMES:
            names[column], columns[column] = table.labels(column, "")
    return Operations(table.source, columns, names, table.holds_dates(times[-1])), table.error


def _from_frame(frame: Any, forms: Sequence[Form], layout: Layout) -> tuple[Operations, RowError]:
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
    columns, dated = _frame_times({ours: series[ours] for ours in _TIMES if ours in series})
    keep = np.ones(len(frame), bool)
    for ours in series.keys() - _MAY_BE_BLANK:
        keep &= np.isfinite(columns[ours]) if ours in _TIMES else series[ours].notna().to_numpy()
    if not keep.any():
        raise InputError(f"the log has no row with each of {', '.join(form.required)}.")
    columns, names = {ours: values[keep] for ours, values in columns.items()}, {}
    for ours in series.keys() - _TIMES:
        columns[ours], distinct = pd.factorize(series[ours][keep], sort=True)
        names[ours] = [] if ours in _NUMBERED else distinct.tolist()
    log = Operations("the log", columns, names, dated)
    if not keep.all():
        log.warn(f"left out {(~keep).sum()} of {len(keep)} rows, which lack a name or a time.")

    def error(row: int, column: str, cause: str) -> InputError:
        return InputError(f"row {frame.index[keep][row]}, column {wanted[column]!r}: {cause}")

    return log, error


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
