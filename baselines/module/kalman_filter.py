"""The compiled steps of the module's Kalman filter, in scales and the inputs' units.

The residuals of the runs whose measurement may still come are part of the state. So a late
measurement and a sensor's signal are each an exact update, in whatever order they arrive.
"""

from typing import NamedTuple, Self

import numpy as np

from fabgym.compiled import dot, kernel, routine
from fabgym.run_to_run.module import ModuleModel, Run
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


class Units(NamedTuple):
    """The model's numbers that turn engineering units into the filter's."""

    scale: FloatArray  # (outputs,)
    knob: FloatArray  # (knobs,)
    incoming: FloatArray  # (incoming,)
    nominal_recipe: FloatArray  # (knobs,)
    model_gain: FloatArray  # (outputs, knobs)

    @classmethod
    def of(cls, model: ModuleModel) -> Self:
        return cls(model.scale, model.knob_unit, model.incoming_unit, model.recipe, model.gain)


class FilterArrays(NamedTuple):
    at: Terms
    mean: FloatArray  # (plants, outputs * terms)
    covariance: FloatArray  # (plants, outputs * terms, outputs * terms)
    runs: IntArray  # (plants,)
    sensor_gain: FloatArray  # (plants, sensors, outputs)
    sensor_covariance: FloatArray  # (plants, outputs, outputs): of a sensor's gains, over its noise
    sensor_squares: FloatArray  # (plants, sensors, 2): sums of squares, unexplained and total
    calibrations: IntArray  # (plants,)
    weights: FloatArray  # (outputs * terms,) scratch: a weighted sum of the terms
    cross: FloatArray  # (outputs * terms,) scratch: each term's covariance with that sum


@kernel
def age_tools(
    first: int,
    last: int,
    arrays: FilterArrays,
    variances: Variances,
    tools: IntArray,
    maintained: BoolArray,
) -> None:
    """Bring each plant's upcoming tool to its next run."""
    at, weights = arrays.at, arrays.weights
    for plant in range(first, last):
        for start in range(0, len(weights), at.size):
            level = start + at.levels + tools[plant]
            _clear(weights)
            weights[start + at.slopes + tools[plant]] = 1.0
            if maintained[plant]:
                _replace(arrays, plant, level, variances.step)
            else:
                weights[level] = 1.0
                _replace(arrays, plant, level, variances.wander)


@kernel
def add_runs(
    first: int,
    last: int,
    arrays: FilterArrays,
    units: Units,
    variances: Variances,
    run: Run,
    made: BoolArray,
) -> None:
    """Put the residuals of the runs just made into the ring."""
    at, weights, knobs = arrays.at, arrays.weights, len(units.knob)
    for plant in range(first, last):
        if not made[plant]:
            continue
        for start in range(0, len(weights), at.size):
            _clear(weights)
            for term in _offset_terms(at, run.tool[plant], run.product[plant]):
                weights[start + term] = 1.0
            gains = start + _first_gain(at, units, run.product[plant])
            for knob, unit in enumerate(units.knob):
                move = run.recipe[plant, knob] - units.nominal_recipe[knob]
                weights[gains + knob] = move / unit
            for place, unit in enumerate(units.incoming):
                weights[gains + knobs + place] = run.incoming[plant, place] / unit
            _replace(arrays, plant, start + _pending(at, arrays.runs[plant]), variances.noise)
        arrays.runs[plant] += 1


@kernel
def measure(
    first: int,
    last: int,
    arrays: FilterArrays,
    units: Units,
    run: Run,
    measured: BoolArray,
    scaled: FloatArray,  # (outputs,) scratch
) -> None:
    """Update the estimates with the measurement of the oldest run in the ring."""
    at, weights = arrays.at, arrays.weights
    for plant in range(first, last):
        if not measured[plant]:
            continue
        for output, scale in enumerate(units.scale):
            scaled[output] = run.residual[plant, output] / scale
            _clear(weights)
            weights[output * at.size + _pending(at, arrays.runs[plant])] = 1.0
            _observe(arrays, plant, scaled[output], METROLOGY_VARIANCE)
        _calibrate(arrays, plant, scaled, run.sensors[plant])


@kernel
def sense(first: int, last: int, arrays: FilterArrays, signals: FloatArray) -> None:
    """Update the estimates with the sensors' signals of the newest run in the ring."""
    at, weights, outputs = arrays.at, arrays.weights, arrays.sensor_gain.shape[2]
    for plant in range(first, last):
        spare = arrays.calibrations[plant] - outputs
        if spare < LEAST_CALIBRATIONS:
            continue
        newest = _pending(at, arrays.runs[plant] - 1)
        expected = arrays.mean[plant, newest :: at.size]
        # A signal says less while its gains are uncertain, and the more so for a large residual.
        inflation = 1.0 + _sum_variance(arrays.sensor_covariance[plant], expected, arrays.cross)
        for sensor, gains in enumerate(arrays.sensor_gain[plant]):
            unexplained, total = arrays.sensor_squares[plant, sensor]
            noise = unexplained / (spare - 2)  # the posterior's mean
            if total - unexplained < LEAST_F_RATIO * outputs * noise:
                continue
            _clear(weights)
            for output, gain in enumerate(gains):
                weights[output * at.size + newest] = gain
            _observe(arrays, plant, signals[plant, sensor], inflation * noise + METROLOGY_VARIANCE)


@kernel
def estimate(
    first: int,
    last: int,
    at: Terms,
    means: FloatArray,
    units: Units,
    run: Run,
    residuals: FloatArray,
) -> None:
    """Write the residuals that `run` would have at the nominal recipe, in engineering units."""
    for plant in range(first, last):
        incoming_gains = _first_gain(at, units, run.product[plant]) + len(units.knob)
        for output, scale in enumerate(units.scale):
            mean, total = means[plant, output * at.size :], 0.0
            for term in _offset_terms(at, run.tool[plant], run.product[plant]):
                total += mean[term]
            for place, unit in enumerate(units.incoming):
                total += mean[incoming_gains + place] * run.incoming[plant, place] / unit
            residuals[plant, output] = total * scale


@kernel
def estimate_gains(
    first: int,
    last: int,
    at: Terms,
    means: FloatArray,
    units: Units,
    products: IntArray,
    gains: FloatArray,
) -> None:
    """Write the knobs' gains for each plant's product, in engineering units."""
    for plant in range(first, last):
        for output, scale in enumerate(units.scale):
            errors = means[plant, output * at.size + _first_gain(at, units, products[plant]) :]
            for knob, unit in enumerate(units.knob):
                error = errors[knob] * (scale / unit)
                gains[plant, output, knob] = units.model_gain[output, knob] + error


@routine
def _offset_terms(at: Terms, tool: int, product: int) -> tuple[int, int, int]:
    """The places of the tool's level, the product's offset and the thread's offset."""
    products = at.threads - at.products
    return at.levels + tool, at.products + product, at.threads + tool * products + product


@routine
def _first_gain(at: Terms, units: Units, product: int) -> int:
    """The place of the product's gain errors: those of the knobs, then of the incoming values."""
    return at.gains + product * (len(units.knob) + len(units.incoming))


@routine
def _calibrate(
    arrays: FilterArrays, plant: int, residuals: FloatArray, signals: FloatArray
) -> None:
    """One step of recursive least squares for signals = gains @ residuals."""
    covariance, cross = arrays.sensor_covariance[plant], arrays.cross[: len(residuals)]
    total = 1.0 + _sum_variance(covariance, residuals, cross)
    for sensor, gains in enumerate(arrays.sensor_gain[plant]):
        error = signals[sensor] - dot(gains, residuals)
        arrays.sensor_squares[plant, sensor, 0] += error * error / total
        arrays.sensor_squares[plant, sensor, 1] += signals[sensor] ** 2
        _add(gains, cross, error / total)
    for output, row in enumerate(covariance):
        _add(row, cross, -cross[output] / total)
    arrays.calibrations[plant] += 1


@routine
def _replace(arrays: FilterArrays, plant: int, term: int, variance: float) -> None:
    """A term becomes the sum of all under `arrays.weights`, plus noise."""
    weights, cross, covariance = arrays.weights, arrays.cross, arrays.covariance[plant]
    variance += _sum_variance(covariance, weights, cross)
    arrays.mean[plant, term] = dot(weights, arrays.mean[plant])
    for other, value in enumerate(cross):
        covariance[term, other] = covariance[other, term] = value
    covariance[term, term] = variance


@routine
def _observe(arrays: FilterArrays, plant: int, value: float, variance: float) -> None:
    """Kalman's update, for a noisy `value` of the weighted sum."""
    weights, cross, covariance = arrays.weights, arrays.cross, arrays.covariance[plant]
    variance += _sum_variance(covariance, weights, cross)
    _add(arrays.mean[plant], cross, (value - dot(weights, arrays.mean[plant])) / variance)
    for term, row in enumerate(covariance):
        _add(row, cross, -cross[term] / variance)


@routine
def _sum_variance(covariance: FloatArray, weights: FloatArray, cross: FloatArray) -> float:
    """The variance of a weighted sum. Its covariance with each term goes to `cross`."""
    _clear(cross)
    for term, weight in enumerate(weights):
        if weight:
            _add(cross[: len(weights)], covariance[term], weight)
    return dot(weights, cross)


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
