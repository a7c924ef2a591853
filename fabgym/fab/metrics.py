"""From the engine's sums to the metrics of lots and stations, and their intervals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fabgym.core.arrays import FloatArray, Records
from fabgym.core.intervals import Interval, interval
from fabgym.fab.engine import Engine, tables

# Metrics that cannot pass 1. None can be negative.
_SHARES = (
    "on_time",
    "share_of_limits_missed",
    "utilisation",
    "availability",
    "breakdown",
    "maintenance",
    "blocked",
    "batch_fill",
)


def ratio(top: Any, bottom: Any) -> FloatArray:
    """NaN where nothing was counted."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.asarray(bottom) > 0, np.divide(top, bottom), np.nan)


def reported_types(engine: Engine) -> dict[str, list[int]]:
    """The columns of `engine.totals` that each reported lot type takes: one for each size."""
    columns: dict[str, list[int]] = {}
    for column, kind in enumerate(engine.lot_types):
        if kind.name is not None:
            columns.setdefault(kind.name, []).append(column)
    return columns


def pool(totals: Records, columns: Sequence[int] | slice = slice(None)) -> dict[str, FloatArray]:
    """Totals (..., lot types) summed over some lot types or all, for `lot_metrics`."""
    return {name: totals[name][..., columns].sum(axis=-1) for name in totals.dtype.names}


def lot_metrics(totals: Records, length: Any, day: float) -> dict[str, FloatArray]:
    """The fields of `LotResult`, from totals that were gathered over `length` time units."""
    counted = totals["counted"]
    mean = ratio(totals["cycle_time"], counted)
    mean_square = ratio(totals["cycle_time_squares"], counted)
    variance = ratio((mean_square - mean**2) * counted, counted - 1)
    # Equal cycle times must not show the rounding of their squares as a deviation.
    variance = np.where(variance < 1e-11 * mean_square, 0, variance)
    return {
        "released": totals["released"].astype(float),
        "finished": counted.astype(float),
        "scrapped": totals["scrapped"].astype(float),
        "throughput_per_day": ratio(totals["finished"] * day, length),  # with the initial lots
        "cycle_time_days": ratio(totals["cycle_time"] / day, counted),
        "wait_outside_days": ratio(totals["outside"] / day, counted),
        "cycle_time_sd_days": np.sqrt(variance) / day,
        "x_factor": ratio(totals["cycle_time"], totals["raw_time"]),
        "on_time": ratio(totals["on_time"], counted),
        "tardiness_days": ratio(totals["tardiness"] / day, counted),
        "wip": ratio(totals["wip_time"], length),
    }


def station_metrics(stations: Records, day: float) -> dict[str, FloatArray]:
    """The fields of `StationResult`, from stations whose accounts were closed."""
    account = stations["account"]
    time = account.sum(axis=-1)
    length = time / (stations["end_machine"] - stations["first_machine"])
    available = time - account[..., tables.REPAIR] - account[..., tables.MAINTENANCE]
    missed = stations["limits_missed"].astype(float)
    return {
        "utilisation": ratio(account[..., tables.BUSY], available),
        "availability": ratio(available, time),
        "breakdown": ratio(account[..., tables.REPAIR], time),
        "maintenance": ratio(account[..., tables.MAINTENANCE], time),
        "setup": ratio(stations["setup_time"], time),
        "blocked": ratio(account[..., tables.BLOCKED], time),
        "batch_fill": ratio(stations["fill"], stations["jobs_started"]),
        "wait_days": ratio(stations["wait"] / day, stations["lots_started"]),
        "queue_limits_checked": stations["limits_kept"] + missed,
        "queue_limits_missed": missed,
        "queue_length": ratio(stations["queue_time"], length),
        "tied_queue_length": ratio(stations["tied_time"], length),
        "lots_on_machines": ratio(stations["machine_time"], length),
        "lots_started": stations["lots_started"].astype(float),
        "lots_per_job": ratio(stations["lots_started"], stations["jobs_started"]),
    }


def known(values: FloatArray) -> FloatArray:
    """Without the replications that lack a value, as when no lot of a rare type finished."""
    return values[~np.isnan(values)]


def mean_of_runs(values: FloatArray) -> float:
    values = known(values)
    return float(values.mean()) if len(values) else math.nan


def interval_of_runs(metric: str, values: FloatArray) -> Interval:
    """The 95% interval of a metric's mean, within the values that the metric can take."""
    return interval(known(values), least=0.0, most=1.0 if metric in _SHARES else math.inf)


def interval_of_differences(metric: str, differences: FloatArray) -> Interval:
    """The same for the differences between two fabs, run by run."""
    most = 1.0 if metric in _SHARES else math.inf
    return interval(known(differences), least=-most, most=most)
