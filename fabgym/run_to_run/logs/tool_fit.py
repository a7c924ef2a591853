"""One tool's disturbance, fitted by restricted maximum likelihood through a Kalman filter.

    value = offset[thread] + level + shock        level <- level + drift + (1 - theta) * shock

The level starts anew, unknown, after each maintenance. For a given theta the filter makes the
errors independent, and least squares then gives the drift and the offsets. So only theta is
searched.
"""

import math
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray, IntArray
from fabgym.core.compiler import kernel
from fabgym.run_to_run.logs.log import Estimate

MOST_RUNS = 20_000  # the first of them
MOST_THREADS = 100  # the busiest; the runs of the rest count as not measured
LEAST_FREEDOM = 20
_RIDGE = 1e-7  # settles offsets that only the unknown levels could tell apart
_CHI_SQUARE = 3.841  # at 95%, for one parameter


class ToolFit(NamedTuple):
    noise: Estimate
    theta: Estimate
    drift: Estimate
    products: IntArray  # (threads,)
    counts: IntArray  # (threads,) of measurements
    offsets: FloatArray  # (threads,) the undisturbed value, on a freshly maintained tool
    restarts: FloatArray  # the level after each maintenance, plus one shock, about their mean


class _Solution(NamedTuple):
    deviance: float
    variance: float
    coefficients: FloatArray  # the drift, then the offsets
    information: FloatArray


def fit_tool(
    values: FloatArray, product: IntArray, wear: IntArray, services: IntArray
) -> ToolFit | None:
    """From a tool's runs, with NaN where one was not measured. None if they are too few."""
    from scipy.optimize import brentq, minimize_scalar

    runs = np.flatnonzero(~np.isnan(values))[:MOST_RUNS]
    counts = np.bincount(product[runs])
    products = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), MOST_THREADS)]
    runs = runs[np.isin(product[runs], products)]
    fresh = np.diff(services[runs], prepend=-1) != 0
    freedom = len(runs) - np.count_nonzero(fresh) - len(products)
    if freedom < LEAST_FREEDOM:
        return None

    belongs = product[runs, None] == products
    means = values[runs] @ belongs / counts[products]
    columns = np.column_stack([values[runs] - belongs @ means, wear[runs], belongs])
    gaps, whitened = np.diff(runs, prepend=0), np.empty_like(columns)

    def solve(theta: float) -> _Solution:
        log_variances = _whiten(
            columns, gaps, fresh, float(theta), np.empty(len(columns.T)), whitened
        )
        products = whitened.T @ whitened
        information = products[1:, 1:] + _RIDGE * np.eye(len(products) - 1)
        coefficients = np.linalg.solve(information, products[1:, 0])
        left = whitened[:, 0] - whitened[:, 1:] @ coefficients
        variance = max(left @ left / freedom, 1e-300)
        deviance = freedom * math.log(variance) + log_variances + np.linalg.slogdet(information)[1]
        return _Solution(deviance, variance, coefficients, information)

    def deviance(theta: float) -> float:
        return solve(theta).deviance

    rough = min(np.linspace(0, 1, 11), key=deviance)
    bounds = max(rough - 0.1, 0), min(rough + 0.1, 1)
    found = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-4})
    theta = float(min(rough, found.x, key=deviance))
    best = solve(theta)

    def excess(theta: float) -> float:
        return deviance(theta) - best.deviance - _CHI_SQUARE

    low, high = (
        brentq(excess, theta, end, xtol=1e-3) if excess(end) > 0 else end for end in (0, 1)
    )
    noise, drift = math.sqrt(best.variance), best.coefficients[0]
    # A theta near 1 makes the drift look surer than it is, so its doubt is taken halfway down.
    drift_error = noise * math.sqrt(np.linalg.inv(solve((low + theta) / 2).information)[0, 0])

    levels = (columns[:, 0] - columns[:, 1:] @ best.coefficients)[fresh]
    restarts = levels[1:] if len(levels) > 1 else levels  # the log began between maintenances
    return ToolFit(
        Estimate.around(noise, noise / math.sqrt(2 * freedom)),
        Estimate(theta, float(low), float(high)),
        Estimate.around(drift, drift_error),
        products,
        counts[products],
        means + best.coefficients[1:] + restarts.mean(),
        (restarts - restarts.mean())[: len(levels) - 1],
    )


@kernel
def _whiten(
    columns: FloatArray,
    gaps: IntArray,
    fresh: BoolArray,
    theta: float,
    levels: FloatArray,
    innovations: FloatArray,
) -> float:
    """Filter each column as if it were the values. Returns the sum of the log variances."""
    persistence, doubt, log_variances = 1 - theta, 0.0, 0.0
    for run in range(len(columns)):
        if fresh[run]:  # this run only shows the level
            gain, weight, doubt = 1.0, 0.0, theta * theta
        else:
            doubt += (gaps[run] - 1) * persistence**2
            variance = doubt + 1
            gain, weight = (doubt + persistence) / variance, 1 / math.sqrt(variance)
            doubt += persistence**2 - gain * gain * variance
            log_variances += math.log(variance)
        for column in range(len(levels)):
            level = 0.0 if fresh[run] else levels[column]
            surprise = columns[run, column] - level
            innovations[run, column] = weight * surprise
            levels[column] = level + gain * surprise
    return log_variances
