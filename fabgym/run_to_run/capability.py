"""Process capability: Cpk, and the share of runs out of spec.

    Cpk = min(upper - mean, mean - lower) / (3 sigma)

Errors and limits count from the target. Each error is divided by its own run's limit, which leaves
that formula as it is, and lets products with different limits share one Cpk.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from fabgym.core.arrays import FloatArray, Record, Records, record_type
from fabgym.core.compiler import inline_routine, kernel

# The runs that were held against one limit. An output has two of these: lower, then upper.
TALLY = record_type(
    [("runs", np.int64), ("beyond", np.int64), ("sum", np.float64), ("squared_sum", np.float64)]
)


@inline_routine
def tally(side: Record, error: float, limit: float) -> None:
    """Hold one run against one limit. An infinite limit, or NaN, is none."""
    if math.isfinite(limit):
        share = error / limit
        side.runs += 1
        side.beyond += share > 1
        side.sum += share
        side.squared_sum += share * share


def capability_metrics(sides: Records) -> dict[str, FloatArray]:
    """`cpk` and `share_out_of_spec` from (..., 2) tallies. NaN where too few runs had a limit."""
    runs = sides["runs"]
    with np.errstate(all="ignore"):
        mean = sides["sum"] / runs
        variance = np.maximum(sides["squared_sum"] - runs * mean**2, 0) / (runs - 1)
        one_sided = np.where(runs > 1, (1 - mean) / (3 * np.sqrt(variance)), np.nan)
        return {
            "cpk": np.fmin.reduce(one_sided, axis=-1),
            "share_out_of_spec": sides["beyond"].sum(axis=-1) / runs.max(axis=-1),
        }


def capability(errors: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> dict[str, float]:
    """The metrics of a series of errors. A limit is one number, or one for each error."""
    columns = (np.array(each, dtype=float) for each in np.broadcast_arrays(errors, lower, upper))
    sides = np.zeros(2, TALLY)
    _tally_all(sides, *columns)
    return {name: float(value) for name, value in capability_metrics(sides).items()}


@kernel
def _tally_all(sides: Records, errors: FloatArray, lower: FloatArray, upper: FloatArray) -> None:
    for run in range(len(errors)):
        tally(sides[0], errors[run], lower[run])
        tally(sides[1], errors[run], upper[run])
