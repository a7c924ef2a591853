"""Effective process times: what a station's machines are worth, read from when lots come and go.

    EPT = departure - max(arrival, the machine's previous departure, authorisation)

It counts setups, breakdowns and waiting for staff without being told of them (Tolboom 2004,
eq. 3.7 and 5.1). A batch arrives with its last lot.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.errors import InputError
from fabgym.core.parameters import checked_number
from fabgym.fab.logs.jobs import find_jobs
from fabgym.fab.logs.lot_order import previous_departures, sort_by_lot
from fabgym.fab.logs.operations import SECONDS, Operations, known_unit, order_by
from fabgym.fab.logs.reading import Form, LogSource, read_operations
from fabgym.tables import Layout

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["effective_process_times"]

REQUIRED = ("machine", "arrival", "departure")
OPTIONAL = ("station", "job", "authorised")
_FORMS = (
    Form(REQUIRED, OPTIONAL),
    Form(("machine", "arrival", "end"), OPTIONAL),
    Form(("lot", "machine", "start", "end"), (*OPTIONAL, "product")),
    Form(("lot", "machine", "start", "departure"), (*OPTIONAL, "product")),
)


def effective_process_times(
    events: LogSource,
    *,
    columns: Mapping[str, str] | None = None,
    time_unit: str = "minute",
    warmup: float = 0.0,
    layout: Layout | None = None,
) -> "pd.DataFrame":
    """Each station's planning parameters, from a table with a row per lot and operation.

    A job's effective process time (EPT) runs from when both it and its machine were ready until it
    left. So it includes setups, breakdowns and waiting for people.

    Parameters
    ----------
    events : DataFrame or path
        It has the columns `machine`, `arrival` (in the queue) and `departure`. It may have
        `station` (else each machine is one), `job` (shared by the lots of a batch; else those that
        leave a machine together form one) and `authorised` (when the lot was allowed to start).
        A lot history will also do: `lot`, `machine`, `start` and `end`. A lot then arrives when
        its previous operation ends, and at its first operation when it starts.
    columns : mapping, optional
        Your own name for each of these columns, such as ``{"machine": "Tool"}``.
    time_unit : str
        The unit of the results if the times are dates. Plain numbers keep their own unit.
    warmup : float
        The time at the log's start that is left out.
    layout : Layout, optional
        The date order, decimal mark, encoding or sheet, where the file leaves them open.

    Returns
    -------
    DataFrame
        A row per station: `machines`, `jobs`, `batch` (mean lots per job), `te` (mean EPT of a
        job), `ce2` (its squared coefficient of variation), `ca2` (that of the gaps between
        arriving lots) and `utilisation` (EPT over the machines' time). `attrs["time_unit"]` is
        None for plain numbers.

    Examples
    --------
    The second lot waits until 3 for the machine, so the two jobs take 3 and 5.

    >>> import pandas as pd
    >>> from fabgym.fab.ept import effective_process_times
    >>> log = pd.DataFrame({"machine": "etch", "arrival": [0, 1], "departure": [3, 8]})
    >>> effective_process_times(log).loc["etch", ["te", "utilisation"]].tolist()
    [4.0, 1.0]
    """
    warmup = checked_number("warmup", warmup, low=0)
    unit = known_unit(time_unit)
    log = read_operations(events, _FORMS, unit, columns, layout)
    if "arrival" not in log:
        sort_by_lot(log)
        log.columns["arrival"] = np.fmin(previous_departures(log), log["start"])
    if warmup > log["arrival"].max():
        raise InputError(f"warmup must be at most {log['arrival'].max():g}, the last arrival.")
    with np.errstate(divide="ignore", invalid="ignore"):
        measures = _measure(log, warmup, 1 / SECONDS[unit] if log.dated else None)

    import pandas as pd

    result = pd.DataFrame(measures, index=pd.Index(log.names["station"], name="station"))
    result = result[result["jobs"] > 0]
    result.attrs["time_unit"] = unit if log.dated else None
    return result


def _measure(
    log: Operations, warmup: float, second: float | None
) -> dict[str, FloatArray | IntArray]:
    count = len(log.names["station"])
    ca2 = _arrival_scv(log, warmup)
    ready = np.fmax(log["arrival"], log["authorised"]) if "authorised" in log else log["arrival"]
    jobs = find_jobs(log, ready, second)
    machines = np.bincount(jobs.station[np.isnan(jobs.free)], minlength=count)
    counted = jobs.effective_start >= warmup
    station, ept = jobs.station[counted], (jobs.departure - jobs.effective_start)[counted]
    sizes = np.bincount(station, minlength=count)
    te, ce2 = _mean_and_scv(station, ept, count)
    span = jobs.departure[counted].max(initial=warmup) - warmup
    return {
        "machines": machines,
        "jobs": sizes,
        "batch": np.bincount(station, jobs.lots[counted], count) / sizes,
        "te": te,
        "ce2": ce2,
        "ca2": ca2,
        "utilisation": te * sizes / (machines * span),
    }


def _arrival_scv(log: Operations, warmup: float) -> FloatArray:
    order = order_by(log["station"], log["arrival"])
    order = order[log["arrival"][order] >= warmup]
    station, gaps = log["station"][order], np.diff(log["arrival"][order])
    within = np.diff(station) == 0
    return _mean_and_scv(station[1:][within], gaps[within], len(log.names["station"]))[1]


def _mean_and_scv(group: IntArray, values: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    sizes = np.bincount(group, minlength=count)
    means = np.bincount(group, values, count) / sizes
    variances = np.bincount(group, (values - means[group]) ** 2, count) / (sizes - 1)
    return means, variances / means**2
