"""Effective process times: what a station's machines are worth, read from when lots come and go.

    EPT = departure - max(arrival, the machine's previous departure, authorisation)

It counts setups, breakdowns and waiting for staff without being told of them (Tolboom 2004,
eq. 3.7 and 5.1). A batch arrives with its last lot.
"""

import os
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.parameters import checked_number
from fabgym.tables import Layout, read_table

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["effective_process_times"]

REQUIRED = ("machine", "arrival", "departure")
OPTIONAL = ("station", "job", "authorised")
_TIMES = ("arrival", "departure", "authorised")
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}

RowError = Callable[[int, str, str], InputError]


def effective_process_times(
    events: "pd.DataFrame | str | os.PathLike[str]",
    *,
    columns: Mapping[str, str] | None = None,
    time_unit: str = "minute",
    warmup: float = 0.0,
    layout: Layout | None = None,
) -> "pd.DataFrame":
    """Each station's planning parameters, from a table with a row per lot and operation.

    `events` is a data frame or a table file with the columns `machine`, `arrival` (in the queue)
    and `departure`, and optionally `station` (else each machine is one), `job` (shared by the lots
    of a batch; else those that leave a machine together form one) and `authorised` (when the lot
    was allowed to start). `columns` maps these names to your own. Dates give results in
    `time_unit`; plain numbers keep their unit. The first `warmup` time units are left out.

    Returns a row per station: `machines`, `jobs`, `batch` (mean lots per job), `te` (mean EPT of a
    job), `ce2` (its squared coefficient of variation), `ca2` (that of the gaps between arriving
    lots) and `utilisation` (EPT over the machines' time). `attrs["time_unit"]` is None for numbers.
    """
    warmup = checked_number("warmup", warmup, low=0)
    unit = time_unit.lower().removesuffix("s")
    if unit not in _SECONDS:
        raise unknown("time unit", time_unit, _SECONDS)
    if isinstance(events, str | os.PathLike):
        stated = Layout(**{**vars(layout or Layout()), "columns": columns}) if columns else layout
        lots, dated, error = _from_file(events, stated)
    else:
        lots, dated, error = _from_frame(events, columns or (layout or Layout()).columns)
    if len(dated) > 1:
        raise error(0, "departure", "the time columns mix dates and plain numbers. Use one kind.")
    for column in filter(lots.__contains__, ("arrival", "authorised")):
        for row in np.flatnonzero(lots["departure"] < lots[column]).tolist():
            cause = f"the lot leaves before its time in {column!r}. Correct or remove the row."
            raise error(row, "departure", cause)
    start = lots["arrival"].min()
    for column in filter(lots.__contains__, _TIMES):
        lots[column] = (lots[column] - start) / (_SECONDS[unit] if True in dated else 1)
    if warmup > lots["arrival"].max():
        raise InputError(f"warmup must be at most {lots['arrival'].max():g}, the last arrival.")
    result = _measure(lots, warmup)
    result.attrs["time_unit"] = unit if True in dated else None
    return result


def _measure(lots: "pd.DataFrame", warmup: float) -> "pd.DataFrame":
    import pandas as pd

    if "station" not in lots:
        lots["station"] = lots["machine"]
    lots["ready"] = np.fmax(lots["arrival"], lots.get("authorised", -np.inf))
    # A lot without a job's name is batched with those that leave its machine at the same time.
    names = pd.factorize(lots["job"])[0] if "job" in lots else np.full(len(lots), -1)
    lots["job"] = np.where(names >= 0, names, -1 - pd.factorize(lots["departure"])[0])
    jobs = (
        lots.groupby(["station", "machine", "job"], observed=True, sort=False)
        .agg(ready=("ready", "max"), departure=("departure", "max"), lots=("ready", "size"))
        .reset_index()
        .sort_values(["departure", "ready"], kind="stable")
    )
    free = jobs.groupby(["station", "machine"], observed=True)["departure"].shift()
    jobs["start"] = np.fmax(jobs["ready"], free)
    jobs["ept"] = jobs["departure"] - jobs["start"]
    machines = jobs.groupby("station", observed=True)["machine"].nunique()
    jobs = jobs[jobs["start"] >= warmup]
    stations = jobs.groupby("station", observed=True)

    arrivals = lots[lots["arrival"] >= warmup].sort_values("arrival")
    gaps = arrivals.groupby("station", observed=True)["arrival"].diff()
    gaps = gaps.groupby(arrivals["station"], observed=True)
    span = jobs["departure"].max() - warmup
    te = stations["ept"].mean()
    return pd.DataFrame(
        {
            "machines": machines,
            "jobs": stations.size(),
            "batch": stations["lots"].mean(),
            "te": te,
            "ce2": stations["ept"].var() / te**2,
            "ca2": gaps.var() / gaps.mean() ** 2,
            "utilisation": stations["ept"].sum() / (machines * span),
        },
        index=te.index,
    )


def _from_file(path: Any, layout: Layout | None) -> tuple["pd.DataFrame", set[bool], RowError]:
    import pandas as pd

    table = read_table(path, REQUIRED, OPTIONAL, layout=layout).complete("station", *REQUIRED)
    lots, dated = {}, set()
    for column in filter(table.__contains__, (*REQUIRED, *OPTIONAL)):
        if column in _TIMES:
            lots[column] = table.times(column, np.nan)
            if not np.isnan(lots[column]).all():
                dated.add(table.holds_dates(column))
        elif column == "job":
            lots[column] = np.array([name or None for name in table.text(column, "")])
        else:
            names, codes = table.labels(column)
            lots[column] = pd.Categorical.from_codes(codes, names)
    return pd.DataFrame(lots), dated, table.error


def _from_frame(
    events: Any, columns: Mapping[str, str]
) -> tuple["pd.DataFrame", set[bool], RowError]:
    import pandas as pd

    if not isinstance(events, pd.DataFrame):
        raise InputError(f"events must be a data frame or a file's name, not {events!r:.80}.")
    for ours in columns.keys() - {*REQUIRED, *OPTIONAL}:
        raise unknown("column", ours, (*REQUIRED, *OPTIONAL))
    theirs = {str(name).strip().casefold(): name for name in events.columns}
    lots, dated = pd.DataFrame(index=range(len(events))), set()
    for ours in (*REQUIRED, *OPTIONAL):
        name = str(columns.get(ours, ours))
        if name.casefold() not in theirs:
            if ours in REQUIRED or ours in columns:
                problem = unknown("column", name, map(str, events.columns))
                raise InputError(f"{problem} Name yours with columns={{{ours!r}: ...}}.")
            continue
        values = events[theirs[name.casefold()]].reset_index(drop=True)
        if ours in _TIMES:
            if values.dtype.kind not in "iufM":
                raise InputError(
                    f"column {name!r} must hold numbers or datetimes, not {values.dtype}. "
                    "Convert it with pandas.to_datetime, or give the file's name."
                )
            if values.notna().any():
                dated.add(values.dtype.kind == "M")
            if values.dtype.kind == "M":
                values = (pd.to_datetime(values, utc=True) - pd.Timestamp(0, tz="UTC")).dt
                values = values.total_seconds()
            values = values.astype(float).replace([np.inf, -np.inf], np.nan)
        lots[ours] = values
    lots = lots.dropna(subset=[name for name in ("station", *REQUIRED) if name in lots])
    if lots.empty:
        raise InputError("the event table has no row with a machine, an arrival and a departure.")
    if left_out := len(events) - len(lots):
        message = f"left out {left_out} of {len(events)} rows, which lack a machine or a time."
        warnings.warn(message, FabgymWarning, stacklevel=3)
    labels = events.index[lots.index]

    def error(row: int, column: str, cause: str) -> InputError:
        return InputError(f"row {labels[row]}, column {columns.get(column, column)!r}: {cause}")

    return lots.reset_index(drop=True), dated, error
