"""The restricted likelihood of one tool's measurements, through a Kalman filter.

    value = offset[thread] + sensitivity[thread] * (start + drift * wear + wander + shock)
            + own[thread]
    wander <- (1 - reversion) * (wander + (1 - theta) * shock)    after each run of the tool
    own <- (1 - thread_reversion) * own + thread shock            before each run of the thread

`start` is unknown after each maintenance. For a given `Shape` the filter makes the errors
independent, and least squares then gives the drift, the offsets and the size of the shocks. So only
the shape has to be searched.
"""

import math
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray, Records, record_type
from fabgym.core.compiler import kernel, routine
from fabgym.run_to_run.logs.log import Groups

_RIDGE = 1e-7  # settles offsets that only the unknown starts could tell apart
_START, _WANDER, _FIRST_THREAD = range(3)  # places in the filter's state

_MEASUREMENT = record_type(
    [
        ("thread", np.int64),  # its product's place in `Likelihood.products`
        ("tool_runs", np.int64),  # since the tool's last measurement or maintenance
        ("thread_runs", np.int64),  # since the thread's last measurement
        ("maintained", np.bool_),  # it is the first measurement after a maintenance
    ]
)


class ToolRuns(NamedTuple):
    """All runs of one tool, in time order."""

    values: FloatArray  # NaN where a run was not measured
    product: IntArray
    wear: IntArray  # the run's place since maintenance, or since the log began
    services: IntArray  # how many maintenances the tool has had


class Shape(NamedTuple):
    """A tool's disturbance, apart from its drift and its size. By default it is IMA(1,1)."""

    theta: float
    reversion: float = 0.0
    thread_share: float = 0.0  # the variance of a thread's shock, over that of both shocks
    thread_reversion: float = 0.0
    sensitivity: tuple[float, ...] = ()  # of the busiest threads; the others have 1


class Solution(NamedTuple):
    """The best drift, offsets and size of the shocks for one shape."""

    deviance: float  # -2 ln(likelihood), up to a constant
    noise: float
    thread_noise: float
    drift: float
    drift_error: float  # its standard error
    offsets: FloatArray  # (threads,)
    first_level: float  # of the tool in its first measurement, with that run's shocks
    starts: FloatArray  # the tool's level after each maintenance, as one measurement shows it
    start_variances: FloatArray  # of their errors


class Likelihood:
    """Of a tool's first `most_runs` measurements of `products`. Other runs count as unmeasured."""

    def __init__(self, runs: ToolRuns, products: IntArray, most_runs: int) -> None:
        self.products = products
        rows = np.flatnonzero(~np.isnan(runs.values) & np.isin(runs.product, products))[:most_runs]
        belongs = runs.product[rows, None] == products
        self.counts = belongs.sum(axis=0)
        values, self._wear = runs.values[rows], runs.wear[rows]
        self._measurements = _measurements(runs, rows, belongs.argmax(axis=1))
        maintenances = np.count_nonzero(self._measurements["maintained"])
        self.freedom = len(rows) - maintenances - np.count_nonzero(self.counts) - 1
        # Taking off the means keeps the digits of values that lie far from 0.
        self._means = values @ belongs / np.maximum(self.counts, 1)
        self._columns = np.column_stack([values - belongs @ self._means, self._wear, belongs])

    def sensitivities(self, shape: Shape) -> FloatArray:
        """One for each of `products`."""
        sensitivities = np.ones(len(self.products))
        sensitivities[: len(shape.sensitivity)] = shape.sensitivity
        return sensitivities

    def has_noise(self, theta: float) -> bool:
        """Whether the drift and the offsets leave more than rounding errors to explain."""
        return self.solve(Shape(theta)).noise > 1e-9 * np.abs(self._means).max() + 1e-100

    def solve(self, shape: Shape) -> Solution:
        sensitivity = self.sensitivities(shape)[self._measurements["thread"]]
        errors, variances = self._prediction_errors(shape, sensitivity)
        # The first measurement after a maintenance shows the new start, and nothing else.
        maintained = self._measurements["maintained"]
        weights = np.where(maintained, 0.0, 1 / variances)
        log_variances = np.log(np.where(maintained, sensitivity**2, variances)).sum()

        moments = (errors.T * weights) @ errors
        information = moments[1:, 1:] + _RIDGE * np.eye(len(moments) - 1)
        covariance = np.linalg.inv(information)
        coefficients = covariance @ moments[1:, 0]  # the drift, then the offsets
        residuals = errors[:, 0] - errors[:, 1:] @ coefficients
        variance = max(float(weights @ residuals**2 / self.freedom), 1e-300)
        deviance = self.freedom * math.log(variance) + log_variances
        return Solution(
            deviance=deviance + np.linalg.slogdet(information)[1],
            noise=math.sqrt(variance * (1 - shape.thread_share)),
            thread_noise=math.sqrt(variance * shape.thread_share),
            drift=coefficients[0],
            drift_error=math.sqrt(variance * covariance[0, 0]),
            offsets=self._means + coefficients[1:],
            first_level=residuals[0] / sensitivity[0],
            starts=residuals[maintained] / sensitivity[maintained],
            start_variances=variance * variances[maintained] / sensitivity[maintained] ** 2,
        )

    def _prediction_errors(
        self, shape: Shape, sensitivity: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The filter's errors for each column, and their variance in units of the shocks'."""
        self._columns[:, 1] = sensitivity * self._wear
        states = _FIRST_THREAD + len(self.products) if shape.thread_share else _FIRST_THREAD
        errors, variances = np.empty_like(self._columns), np.empty(len(self._columns))
        _filter(
            self._columns,
            self._measurements,
            sensitivity,
            float(1 - shape.theta),
            float(1 - shape.reversion),
            float(shape.thread_share),
            float(1 - shape.thread_reversion),
            np.zeros((states, self._columns.shape[1])),
            np.zeros((states, states)),
            np.zeros(states),
            np.zeros(states),
            errors,
            variances,
        )
        return errors, variances


def _measurements(runs: ToolRuns, rows: IntArray, thread: IntArray) -> Records:
    measurements = np.zeros(len(rows), _MEASUREMENT)
    measurements["thread"] = thread
    maintained = np.diff(runs.services[rows], prepend=runs.services[rows[0]]) != 0
    measurements["maintained"] = maintained
    # The log begins while the tool is running. Take it to have run for as long before.
    before = len(runs.values)
    tool_runs = np.diff(rows, prepend=-before)
    measurements["tool_runs"] = np.where(maintained, runs.wear[rows], tool_runs)
    places = Groups(runs.product[: rows[-1] + 1]).places()[rows]
    previous = Groups(thread).previous()
    measurements["thread_runs"] = np.where(previous < 0, before, places - places[previous])
    return measurements


@routine
def _sum_of_powers(ratio: float, count: int) -> float:
    """1 + ratio + ratio**2 + ..., with `count` terms."""
    if ratio == 1 or count <= 1:
        return float(count)
    return (1 - ratio**count) / (1 - ratio)


@routine
def _carry(
    means: FloatArray, covariance: FloatArray, state: int, kept: float, added_variance: float
) -> None:
    """state <- kept * state + a new shock."""
    if kept != 1:
        for column in range(means.shape[1]):
            means[state, column] *= kept
        for other in range(len(covariance)):
            covariance[state, other] *= kept
            covariance[other, state] *= kept
    covariance[state, state] += added_variance


@kernel
def _filter(
    columns: FloatArray,
    measurements: Records,
    sensitivities: FloatArray,
    persistence: float,
    kept: float,
    thread_share: float,
    thread_kept: float,
    means: FloatArray,
    covariance: FloatArray,
    links: FloatArray,
    gains: FloatArray,
    all_errors: FloatArray,
    variances: FloatArray,
) -> None:
    """Filter each column as if it were the values, and fill `all_errors` and `variances`.

    `means` is (states, columns). `links` holds each state's covariance with the error at hand.
    """
    shock_variance, states = 1 - thread_share, len(covariance)
    lasting_variance = shock_variance * persistence**2
    for row in range(len(columns)):
        run = measurements[row]
        sensitivity, own = sensitivities[row], _FIRST_THREAD + run.thread
        if run.maintained:
            _carry(means, covariance, _START, 0.0, 0.0)
            _carry(means, covariance, _WANDER, 0.0, 0.0)
        unseen = lasting_variance * kept**2 * _sum_of_powers(kept**2, run.tool_runs - 1)
        _carry(means, covariance, _WANDER, kept**run.tool_runs, unseen)
        if thread_share:
            added = thread_share * _sum_of_powers(thread_kept**2, run.thread_runs)
            _carry(means, covariance, own, thread_kept**run.thread_runs, added)

        for state in range(states):
            links[state] = sensitivity * (covariance[_START, state] + covariance[_WANDER, state])
            if thread_share:
                links[state] += covariance[own, state]
        variance = sensitivity * (links[_START] + links[_WANDER] + sensitivity * shock_variance)
        if thread_share:
            variance += links[own]
        variances[row] = variance
        # A part of this run's shock stays in the wander.
        links[_WANDER] += persistence * sensitivity * shock_variance
        covariance[_WANDER, _WANDER] += lasting_variance

        if run.maintained:  # the whole error is put down to the unknown start
            for state in range(states):
                gains[state] = 0.0
            gains[_START] = 1 / sensitivity
        else:
            for state in range(states):
                gains[state] = links[state] / variance

        errors = all_errors[row]
        for column in range(len(errors)):
            level = means[_START, column] + means[_WANDER, column]
            errors[column] = columns[row, column] - sensitivity * level
            if thread_share:
                errors[column] -= means[own, column]
        for state in range(states):
            gain, rest = gains[state], gains[state] * variance - links[state]
            for column in range(len(errors)):
                means[state, column] += gain * errors[column]
            for other in range(states):  # Joseph's form, which holds for any gains
                covariance[state, other] += rest * gains[other] - gain * links[other]
