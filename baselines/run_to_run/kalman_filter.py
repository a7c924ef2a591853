"""The compiled filter of the `kalman` controller. All quantities count in the model's `scale`.

    residual = product offset + thread offset + tool level + gain error * applied offset + shock
    tool level <- tool level + drift + persistence * shock

A plant's state vector is (level, drift, persistence) for each tool, (offset, gain error) for
each product, and last the shock of the run at hand. Thread offsets are too many to correlate
with the rest, so each has only a mean and a variance of its own.
"""

import math
from typing import Any

import numpy as np

from fabgym.compiled import kernel, routine
from fabgym.toolkit import FloatArray, IntArray

PRIOR = np.dtype(
    [(name, float) for name in ("level", "offset", "gain", "thread", "thread_walk")]
)  # variances
TOOL = np.dtype([("seen_at", np.int64), ("measurements", np.int64), ("noise", float)])
THREAD = np.dtype([("offset", float), ("variance", float)])

LEAST_RATIO = 0.2
LEAST_NOISE = 1e-6
NOISE_PRIOR_RUNS = 10
NOISE_MEMORY = 200
SURPRISING = 9.0  # a squared error of three standard deviations


@routine
def _renew(mean: FloatArray, covariance: FloatArray, state: int, variance: float) -> None:
    """Replace a state by a fresh one of mean 0."""
    mean[state] = 0.0
    for other in range(len(mean)):
        covariance[state, other] = covariance[other, state] = 0.0
    covariance[state, state] = variance


@routine
def _add(covariance: FloatArray, state: int, factor: float, source: int) -> None:
    """The covariance after state += factor * source."""
    own = covariance[state, state]
    own += factor * (2 * covariance[state, source] + factor * covariance[source, source])
    for other in range(len(covariance)):
        covariance[state, other] += factor * covariance[source, other]
        covariance[other, state] = covariance[state, other]
    covariance[state, state] = own


@routine
def _age(mean: FloatArray, covariance: FloatArray, level: int, runs: int, noise: float) -> None:
    """Carry a tool's level over `runs` runs, of which only the last was measured."""
    drift, persistence = level + 1, level + 2
    mean[level] += runs * mean[drift]
    _add(covariance, level, float(runs), drift)
    wander = mean[persistence] ** 2 + covariance[persistence, persistence]
    covariance[level, level] += max(runs - 1, 0) * wander * noise


@routine
def _project(
    covariance: FloatArray, link: FloatArray, level: int, offset: int, applied: float
) -> float:
    """Set `link` to each state's covariance with the residual, and return the variance of that."""
    gain, shock = offset + 1, len(link) - 1
    for state in range(len(link)):
        link[state] = covariance[level, state] + covariance[offset, state]
        link[state] += applied * covariance[gain, state] + covariance[shock, state]
    return link[level] + link[offset] + applied * link[gain] + link[shock]


@routine
def _carry_shock(mean: FloatArray, covariance: FloatArray, level: int) -> None:
    """level += persistence * shock, linearised about the estimates of both."""
    persistence, shock = level + 2, len(mean) - 1
    mean[persistence] = min(max(mean[persistence], 0.0), 1.5)
    mean[level] += mean[persistence] * mean[shock]
    _add(covariance, level, mean[persistence], shock)
    _add(covariance, level, mean[shock], persistence)
    covariance[level, level] += covariance[persistence, persistence] * covariance[shock, shock]


@kernel
def update(
    plants: IntArray,
    tool_numbers: IntArray,
    product_numbers: IntArray,
    times: IntArray,
    wears: IntArray,
    applied: FloatArray,
    residuals: FloatArray,
    priors: Any,
    means: FloatArray,
    covariances: FloatArray,
    tools: Any,
    threads: Any,
    known_products: Any,
    link: FloatArray,
) -> None:
    """Take in one measurement for each of `plants`. `link` is scratch space."""
    for row, plant in enumerate(plants):
        mean, covariance, prior = means[plant], covariances[plant], priors[plant]
        number, product = tool_numbers[row], product_numbers[row]
        tool, thread = tools[plant, number], threads[plant, number, product]
        level, offset, shock = 3 * number, 3 * tools.shape[1] + 2 * product, len(mean) - 1

        runs = times[row] - tool.seen_at
        if 0 < wears[row] <= runs:
            _renew(mean, covariance, level, prior.level)
            runs = wears[row]
        _age(mean, covariance, level, runs, tool.noise)
        _renew(mean, covariance, shock, tool.noise)
        thread.variance += prior.thread_walk

        error = residuals[row] - mean[level] - mean[offset] - thread.offset
        error -= applied[row] * mean[offset + 1]
        variance = _project(covariance, link, level, offset, applied[row]) + thread.variance
        excess = error * error - SURPRISING * variance
        if excess > 0 and not known_products[plant, product]:
            # The model's intercept is further off than the prior allowed.
            covariance[offset, offset] += error * error * 100
            variance = _project(covariance, link, level, offset, applied[row]) + thread.variance
        variance = max(variance, tool.noise)

        root = math.sqrt(variance)
        for state in range(len(mean)):
            link[state] /= root
            mean[state] += link[state] * error / root
        for state in range(len(mean)):
            factor, line = link[state], covariance[state]
            for other in range(len(mean)):
                line[other] -= factor * link[other]
        thread.offset += thread.variance / variance * error
        thread.variance *= 1 - thread.variance / variance
        _carry_shock(mean, covariance, level)

        tool.seen_at = times[row]
        tool.measurements += 1
        known_products[plant, product] = True
        weight = 1 / min(tool.measurements + NOISE_PRIOR_RUNS, NOISE_MEMORY)
        tool.noise *= 1 + weight * (min(error * error / variance, 100.0) - 1)
        tool.noise = max(tool.noise, LEAST_NOISE)


@kernel
def predict(
    tool_numbers: IntArray,
    product_numbers: IntArray,
    clocks: IntArray,
    wears: IntArray,
    means: FloatArray,
    covariances: FloatArray,
    tools: Any,
    threads: Any,
    offsets: FloatArray,
) -> None:
    """Write the offset with the least expected squared output, given the doubt about the gain."""
    for plant in range(len(means)):
        mean, covariance = means[plant], covariances[plant]
        number, product = tool_numbers[plant], product_numbers[plant]
        level, offset = 3 * number, 3 * tools.shape[1] + 2 * product
        drift, gain = level + 1, offset + 1
        runs = clocks[plant, number] - tools[plant, number].seen_at
        kept = 1.0
        if 0 < wears[plant] <= runs:
            runs, kept = wears[plant], 0.0
        free = kept * mean[level] + runs * mean[drift] + mean[offset]
        free += threads[plant, number, product].offset
        shared = kept * covariance[gain, level] + runs * covariance[gain, drift]
        shared += covariance[gain, offset]
        ratio = max(1 - mean[gain], LEAST_RATIO)
        offsets[plant] = (free * ratio - shared) / (ratio * ratio + covariance[gain, gain])
