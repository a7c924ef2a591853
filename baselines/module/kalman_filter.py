"""The compiled steps of the module's Kalman filter, in scales and the inputs' units.

The residuals of the runs whose measurement may still come are part of the state. So a late
measurement and a sensor's signal are each an exact update, in whatever order they arrive.
"""

from typing import NamedTuple, Self

import numpy as np

from fabgym.compiled import dot, kernel, routine
from fabgym.run_to_run.module import ModuleModel
from fabgym.toolkit import BoolArray, FloatArray, IntArray

METROLOGY_VARIANCE = 1e-9  # none is modelled, and this keeps the update defined
LEAST_CALIBRATIONS = 3  # beyond the number of outputs, before a sensor's noise can be judged
LEAST_F_RATIO = 5.0  # below which a sensor's fitted gains may be chance, and would mislead


class Terms(NamedTuple):
    """Where each kind of term starts, among those of one output."""

    levels: int  # per tool
    slopes: int  # per tool
    products: int
    threads: int
    gains: int  # per product and input
    pending: int  # a ring of the latest runs' residuals
    size: int

    @classmethod
    def of(cls, model: ModuleModel) -> Self:
        tools, products = model.tools, model.products
        inputs = len(model.recipe) + len(model.incoming_unit)
        sizes = 0, tools, tools, products, tools * products, products * inputs
        return cls(*np.cumsum([*sizes, model.metrology_delay + 1]).tolist())


class Variances(NamedTuple):
    noise: float
    wander: float
    step: float


class Filter(NamedTuple):
    at: Terms
    mean: FloatArray  # (plants, outputs * terms)
    covariance: FloatArray  # (plants, outputs * terms, outputs * terms)
    runs: IntArray  # (plants,)
    sensor_gain: FloatArray  # (plants, sensors, outputs)
    sensor_doubt: FloatArray  # (plants, outputs, outputs): its covariance over the sensor's noise
    sensor_squares: FloatArray  # (plants, sensors, 2): sums of squares, unexplained and total
    calibrations: IntArray  # (plants,)
    scratch: FloatArray  # (2, outputs * terms)


@kernel
def age_tools(memory: Filter, variances: Variances, tools: IntArray, maintained: BoolArray) -> None:
    """Bring each plant's upcoming tool to its next run."""
    at, weights = memory.at, memory.scratch[0]
    for plant, tool in enumerate(tools):
        for first in range(0, len(weights), at.size):
            _clear(weights)
            weights[first + at.levels + tool] = not maintained[plant]
            weights[first + at.slopes + tool] = 1.0
            variance = variances.step if maintained[plant] else variances.wander
            _replace(memory, plant, first + at.levels + tool, variance)


@kernel
def add_runs(
    memory: Filter,
    variances: Variances,
    made: BoolArray,
    tools: IntArray,
    products: IntArray,
    inputs: FloatArray,
) -> None:
    """Put the residuals of the runs just made into the ring."""
    at, weights = memory.at, memory.scratch[0]
    for plant, product in enumerate(products):
        if not made[plant]:
            continue
        thread = tools[plant] * (at.threads - at.products) + product
        for first in range(0, len(weights), at.size):
            _clear(weights)
            for term in at.levels + tools[plant], at.products + product, at.threads + thread:
                weights[first + term] = 1.0
            for place, value in enumerate(inputs[plant]):
                weights[first + at.gains + product * inputs.shape[1] + place] = value
            _replace(memory, plant, first + _pending(at, memory.runs[plant]), variances.noise)
        memory.runs[plant] += 1


@kernel
def measure(memory: Filter, plants: IntArray, residuals: FloatArray, signals: FloatArray) -> None:
    """Take in the measurement of the oldest run in the ring."""
    at, weights = memory.at, memory.scratch[0]
    for row, plant in enumerate(plants):
        for output, residual in enumerate(residuals[row]):
            _clear(weights)
            weights[output * at.size + _pending(at, memory.runs[plant])] = 1.0
            _observe(memory, plant, residual, METROLOGY_VARIANCE)
        _calibrate(memory, plant, residuals[row], signals[row])


@kernel
def sense(memory: Filter, signals: FloatArray) -> None:
    """Take in the signals of the newest run in the ring."""
    at, weights, outputs = memory.at, memory.scratch[0], memory.sensor_gain.shape[2]
    for plant, mean in enumerate(memory.mean):
        spare = memory.calibrations[plant] - outputs
        if spare < LEAST_CALIBRATIONS:
            continue
        newest = _pending(at, memory.runs[plant] - 1)
        expected = mean[newest :: at.size]
        # A signal says less while the gains are in doubt, and the more so for a large residual.
        doubt = 1.0 + _spread(memory.sensor_doubt[plant], expected, memory.scratch[1])
        for sensor, gains in enumerate(memory.sensor_gain[plant]):
            unexplained, total = memory.sensor_squares[plant, sensor]
            noise = unexplained / (spare - 2)  # the posterior's mean
            if total - unexplained < LEAST_F_RATIO * outputs * noise:
                continue
            _clear(weights)
            for output, gain in enumerate(gains):
                weights[output * at.size + newest] = gain
            _observe(memory, plant, signals[plant, sensor], doubt * noise + METROLOGY_VARIANCE)


@routine
def _calibrate(memory: Filter, plant: int, residuals: FloatArray, signals: FloatArray) -> None:
    """One step of recursive least squares for signals = gains @ residuals."""
    doubt, pull = memory.sensor_doubt[plant], memory.scratch[1, : len(residuals)]
    total = 1.0 + _spread(doubt, residuals, pull)
    for sensor, gains in enumerate(memory.sensor_gain[plant]):
        error = signals[sensor] - dot(gains, residuals)
        memory.sensor_squares[plant, sensor, 0] += error * error / total
        memory.sensor_squares[plant, sensor, 1] += signals[sensor] ** 2
        _add(gains, pull, error / total)
    for output, row in enumerate(doubt):
        _add(row, pull, -pull[output] / total)
    memory.calibrations[plant] += 1


@routine
def _replace(memory: Filter, plant: int, term: int, variance: float) -> None:
    """A term becomes the weighted sum of all, plus noise. The weights are in the scratch."""
    weights, links, covariance = memory.scratch[0], memory.scratch[1], memory.covariance[plant]
    variance += _spread(covariance, weights, links)
    memory.mean[plant, term] = dot(weights, memory.mean[plant])
    for other, link in enumerate(links):
        covariance[term, other] = covariance[other, term] = link
    covariance[term, term] = variance


@routine
def _observe(memory: Filter, plant: int, value: float, variance: float) -> None:
    """Kalman's update, for a noisy `value` of the weighted sum."""
    weights, links, covariance = memory.scratch[0], memory.scratch[1], memory.covariance[plant]
    variance += _spread(covariance, weights, links)
    _add(memory.mean[plant], links, (value - dot(weights, memory.mean[plant])) / variance)
    for term, row in enumerate(covariance):
        _add(row, links, -links[term] / variance)


@routine
def _spread(covariance: FloatArray, weights: FloatArray, links: FloatArray) -> float:
    """The variance of a weighted sum. Its covariance with each term goes to `links`."""
    _clear(links)
    for term, weight in enumerate(weights):
        if weight:
            _add(links[: len(weights)], covariance[term], weight)
    return dot(weights, links)


@routine
def _pending(at: Terms, run: int) -> int:
    return at.pending + run % (at.size - at.pending)


@routine
def _clear(values: FloatArray) -> None:
    for place in range(len(values)):
        values[place] = 0.0


@routine
def _add(values: FloatArray, others: FloatArray, factor: float) -> None:
    for place in range(len(values)):
        values[place] += factor * others[place]
