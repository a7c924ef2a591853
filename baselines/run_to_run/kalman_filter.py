"""The compiled filter of the `kalman` controller. All quantities count in the model's `scale`.

    residual = product offset + thread offset + tool level + gain error * applied offset + shock
    tool level <- tool level + drift + persistence * shock

A plant's state vector is (level, drift, persistence) for each tool, (offset, gain error) for
each product, and last the shock of the run at hand. Thread offsets are too many to correlate
with the rest, so each has only a mean and a variance of its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from baselines.run_to_run.loops import Run
from fabgym.compiled import kernel, routine
from fabgym.toolkit import BoolArray, FloatArray

PRIOR = np.dtype(  # variances
    [
        ("level", float),  # of a tool's level, at the start and after maintenance
        ("offset", float),  # of a new product's offset
        ("gain", float),  # of a new product's gain error
        ("thread", float),  # of a new thread's own offset
        ("thread_walk", float),  # of that offset's step between two measurements
    ]
)
TOOL = np.dtype(
    [
        ("seen_at", np.int64),  # the latest of its runs that has been measured
        ("maintained_at", np.int64),  # the last run before that one's maintenance
        ("measurements", np.int64),
        ("noise", float),  # the variance of its shocks
    ]
)
THREAD = np.dtype([("offset", float), ("variance", float)])

LEAST_RATIO = 0.2
LEAST_NOISE = 1e-6
NOISE_PRIOR_RUNS = 10
NOISE_MEMORY = 200
SURPRISING = 9.0  # a squared error of three standard deviations


class FilterArrays(NamedTuple):
    scale: float
    intercepts: FloatArray  # (products,) of the model
    priors: Any  # (plants,)
    means: FloatArray  # (plants, states)
    covariances: FloatArray  # (plants, states, states)
    tools: Any  # (plants, tools)
    threads: Any  # (plants, tools, products)
    known_products: BoolArray  # (plants, products)
    thread_reversions: FloatArray  # (plants,)
    cross: FloatArray  # (states,) scratch: each state's covariance with the residual


@routine
def _reset_state(mean: FloatArray, covariance: FloatArray, state: int, variance: float) -> None:
    """Replace a state by a fresh one of mean 0."""
    mean[state] = 0.0
    for other in range(len(mean)):
        covariance[state, other] = covariance[other, state] = 0.0
    covariance[state, state] = variance


@routine
def _add_scaled(covariance: FloatArray, state: int, factor: float, source: int) -> None:
    """The covariance after state += factor * source."""
    own = covariance[state, state]
    own += factor * (2 * covariance[state, source] + factor * covariance[source, source])
    for other in range(len(covariance)):
        covariance[state, other] += factor * covariance[source, other]
        covariance[other, state] = covariance[state, other]
    covariance[state, state] = own


@routine
def _advance_level(
    mean: FloatArray, covariance: FloatArray, level: int, runs: int, noise: float
) -> None:
    """Carry a tool's level over `runs` runs, of which only the last was measured."""
    drift, persistence = level + 1, level + 2
    mean[level] += runs * mean[drift]
    _add_scaled(covariance, level, float(runs), drift)
    wander = mean[persistence] ** 2 + covariance[persistence, persistence]
    covariance[level, level] += max(runs - 1, 0) * wander * noise


@routine
def _residual_variance(
    covariance: FloatArray, cross: FloatArray, level: int, offset: int, applied: float
) -> float:
    """Set `cross` to each state's covariance with the residual, and return the variance of that."""
    gain, shock = offset + 1, len(cross) - 1
    for state in range(len(cross)):
        cross[state] = covariance[level, state] + covariance[offset, state]
        cross[state] += applied * covariance[gain, state] + covariance[shock, state]
    return cross[level] + cross[offset] + applied * cross[gain] + cross[shock]


@routine
def _carry_shock(mean: FloatArray, covariance: FloatArray, level: int) -> None:
    """level += persistence * shock, linearised about the estimates of both."""
    persistence, shock = level + 2, len(mean) - 1
    mean[persistence] = min(max(mean[persistence], 0.0), 1.5)
    mean[level] += mean[persistence] * mean[shock]
    _add_scaled(covariance, level, mean[persistence], shock)
    _add_scaled(covariance, level, mean[shock], persistence)
    covariance[level, level] += covariance[persistence, persistence] * covariance[shock, shock]


@routine
def reset_product(arrays: FilterArrays, plant: int, product: int) -> None:
    """Set the prior of a product that has never run."""
    mean, covariance, prior = arrays.means[plant], arrays.covariances[plant], arrays.priors[plant]
    offset = 3 * arrays.tools.shape[1] + 2 * product
    # A wrong gain also misplaces the nominal recipe, in proportion to the intercept.
    _reset_state(
        mean, covariance, offset, prior.offset + prior.gain * arrays.intercepts[product] ** 2
    )
    _reset_state(mean, covariance, offset + 1, prior.gain)
    for tool in range(arrays.tools.shape[1]):
        thread = arrays.threads[plant, tool, product]
        thread.offset, thread.variance = 0.0, prior.thread
    arrays.known_products[plant, product] = False


@kernel
def reset_all_products(arrays: FilterArrays) -> None:
    for plant in range(len(arrays.means)):
        for product in range(len(arrays.intercepts)):
            reset_product(arrays, plant, product)


@routine
def update(arrays: FilterArrays, run: Run, applied: float, residual: float) -> None:
    """Update the estimates with one measurement."""
    plant, cross = run.plant, arrays.cross
    mean, covariance, prior = arrays.means[plant], arrays.covariances[plant], arrays.priors[plant]
    tool, thread = arrays.tools[plant, run.tool], arrays.threads[plant, run.tool, run.product]
    level, offset, shock = 3 * run.tool, 3 * arrays.tools.shape[1] + 2 * run.product, len(mean) - 1
    applied, residual = applied / arrays.scale, residual / arrays.scale

    if run.number <= tool.maintained_at:
        return  # it was made before the last maintenance, which reset the level
    runs = run.number - tool.seen_at  # negative if a later run has overtaken it in metrology
    if 0 < run.wear <= runs:
        _reset_state(mean, covariance, level, prior.level)
        runs, tool.maintained_at = run.wear, run.number - run.wear
    _advance_level(mean, covariance, level, runs, tool.noise)
    wandered = max(-runs, 0) * mean[level + 2] ** 2
    _reset_state(mean, covariance, shock, tool.noise * (1 + wandered))
    thread.variance += prior.thread_walk

    error = residual - mean[level] - mean[offset] - thread.offset
    error -= applied * mean[offset + 1]
    variance = _residual_variance(covariance, cross, level, offset, applied) + thread.variance
    if error * error > SURPRISING * variance and not arrays.known_products[plant, run.product]:
        # The model's intercept is further off than the prior allowed.
        covariance[offset, offset] += error * error * 100
        variance = _residual_variance(covariance, cross, level, offset, applied) + thread.variance
    variance = max(variance, tool.noise)

    root = math.sqrt(variance)
    for state in range(len(mean)):
        cross[state] /= root
        mean[state] += cross[state] * error / root
    for state in range(len(mean)):
        factor, line = cross[state], covariance[state]
        for other in range(len(mean)):
            line[other] -= factor * cross[other]
    thread.offset += thread.variance / variance * error
    thread.variance *= 1 - thread.variance / variance
    kept = 1 - arrays.thread_reversions[plant]  # until its next measurement
    thread.offset *= kept
    thread.variance *= kept * kept
    if runs < 0:
        mean[level] -= runs * mean[level + 1]
        _add_scaled(covariance, level, float(-runs), level + 1)
    else:
        _carry_shock(mean, covariance, level)
        tool.seen_at = run.number

    tool.measurements += 1
    arrays.known_products[plant, run.product] = True
    weight = 1 / min(tool.measurements + NOISE_PRIOR_RUNS, NOISE_MEMORY)
    tool.noise *= 1 + weight * (min(error * error / variance, 100.0) - 1)
    tool.noise = max(tool.noise, LEAST_NOISE)


@routine
def predict(arrays: FilterArrays, run: Run) -> float:
    """The offset with the least expected squared output, given the variance of the gain."""
    mean, covariance = arrays.means[run.plant], arrays.covariances[run.plant]
    level, offset = 3 * run.tool, 3 * arrays.tools.shape[1] + 2 * run.product
    drift, gain = level + 1, offset + 1
    runs = run.number - arrays.tools[run.plant, run.tool].seen_at
    last_level, level_with_gain = mean[level], covariance[gain, level]
    if 0 < run.wear <= runs:  # maintenance has reset the level since it was measured
        runs, last_level, level_with_gain = run.wear, 0.0, 0.0
    expected = last_level + runs * mean[drift] + mean[offset]
    expected += arrays.threads[run.plant, run.tool, run.product].offset
    with_gain = level_with_gain + runs * covariance[gain, drift]  # the covariance of the two
    with_gain += covariance[gain, offset]
    ratio = max(1 - mean[gain], LEAST_RATIO)
    return (expected * ratio - with_gain) / (ratio * ratio + covariance[gain, gain]) * arrays.scale
