"""One tool's disturbance, fitted by restricted maximum likelihood.

The fit begins with IMA(1,1) and drift, and then adds the extra terms that the log supports.
"""

import math
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.intervals import half_width
from fabgym.run_to_run.logs.likelihood import Likelihood, Shape, Solution, ToolRuns
from fabgym.run_to_run.logs.log import Estimate
from fabgym.run_to_run.logs.terms import Candidate, choose_terms, standard_errors

# The fit takes the first measurements of the busiest threads. Other runs count as not measured.
MOST_RUNS, MOST_THREADS = 20_000, 100
# The search for extra terms solves the model hundreds of times, so it takes fewer.
MOST_RUNS_FOR_TERMS, MOST_THREADS_FOR_TERMS = 4000, 8
LEAST_THREAD_RUNS_FOR_TERMS = 15
LEAST_FREEDOM = 20
_CHI_SQUARE = 3.841  # at 95%, for one parameter


class ToolFit(NamedTuple):
    """A tool's fields of the scenario, and what its threads and maintenances show."""

    estimates: dict[str, Estimate]  # by field; an extra term that the log lacks is left out
    products: IntArray  # (threads,)
    sensitivities: FloatArray  # (threads,)
    offsets: FloatArray  # (threads,) the undisturbed value, on a freshly maintained tool
    offset_errors: FloatArray  # (threads,) their standard errors, roughly
    starts: FloatArray  # the level after each maintenance, as measured, about their mean
    start_variances: FloatArray  # of the errors of those measurements


def fit_tool(runs: ToolRuns, log_measurements: int) -> ToolFit | None:
    """None if the measurements are too few. The whole log's number sets the price of a term."""
    products, counts = _busiest(runs)
    if not len(products):
        return None
    likelihood = Likelihood(runs, products[:MOST_THREADS], MOST_RUNS)
    if likelihood.freedom < LEAST_FREEDOM:
        return None
    theta = _best_theta(likelihood)
    busy = products[counts >= LEAST_THREAD_RUNS_FOR_TERMS][:MOST_THREADS_FOR_TERMS]
    candidate = _with_extra_terms(runs, busy, theta, log_measurements)
    shape = candidate.shape if candidate else Shape(theta)
    solution = likelihood.solve(shape)
    if candidate:
        estimates = _extended_estimates(likelihood, candidate, solution)
    else:
        estimates = _basic_estimates(likelihood, theta, solution)

    if len(solution.starts):
        fresh_level = solution.starts.mean()
    elif shape.reversion:
        fresh_level = 0.0  # to which the tool reverts
    else:
        fresh_level = solution.first_level
    sensitivities = likelihood.sensitivities(shape)
    return ToolFit(
        estimates,
        likelihood.products,
        sensitivities,
        solution.offsets + sensitivities * fresh_level,
        _offset_errors(likelihood.counts, shape, solution),
        solution.starts - fresh_level,
        solution.start_variances,
    )


def _busiest(runs: ToolRuns) -> tuple[IntArray, IntArray]:
    """The measured products and their numbers of measurements, the largest first."""
    measured = runs.product[~np.isnan(runs.values)][:MOST_RUNS]
    products, counts = np.unique(measured, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    return products[order], counts[order]


def _best_theta(likelihood: Likelihood) -> float:
    from scipy.optimize import minimize_scalar

    def deviance(theta: float) -> float:
        return likelihood.solve(Shape(theta)).deviance

    rough = min(np.linspace(0, 1, 11), key=deviance)
    bounds = max(rough - 0.1, 0), min(rough + 0.1, 1)
    found = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-4})
    return float(min(rough, found.x, key=deviance))


def _with_extra_terms(
    runs: ToolRuns, products: IntArray, theta: float, log_measurements: int
) -> Candidate | None:
    """None if the measurements of these products support no extra term."""
    if not len(products):
        return None
    likelihood = Likelihood(runs, products, MOST_RUNS_FOR_TERMS)
    if likelihood.freedom < LEAST_FREEDOM or not likelihood.has_noise(theta):
        return None
    candidate = choose_terms(likelihood, theta, log_measurements)
    return candidate if candidate.terms else None


def _basic_estimates(likelihood: Likelihood, theta: float, best: Solution) -> dict[str, Estimate]:
    """Of IMA(1,1) with drift. Theta's interval comes from the profile likelihood."""
    from scipy.optimize import brentq

    def excess(theta: float) -> float:
        return likelihood.solve(Shape(theta)).deviance - best.deviance - _CHI_SQUARE

    low = brentq(excess, theta, 0, xtol=1e-3) if excess(0) > 0 else 0
    high = brentq(excess, theta, 1, xtol=1e-3) if excess(1) > 0 else 1
    # A theta near 1 makes the drift look surer than it is, so its error is taken halfway down.
    cautious = likelihood.solve(Shape((low + theta) / 2))
    return {
        "noise": Estimate.around(best.noise, best.noise / math.sqrt(2 * likelihood.freedom)),
        "theta": Estimate(theta, float(low), float(high)),
        "drift": Estimate.around(best.drift, cautious.drift_error * best.noise / cautious.noise),
    }


def _extended_estimates(
    likelihood: Likelihood, candidate: Candidate, best: Solution
) -> dict[str, Estimate]:
    """With extra terms. The intervals come from the likelihood's curvature."""
    shape, errors = candidate.shape, standard_errors(candidate)
    theta = Estimate.around(shape.theta, errors["theta"])
    estimates = {"theta": Estimate(theta.value, max(theta.low, 0), min(theta.high, 1))}
    for name, value, most in (
        ("noise", best.noise, math.inf),
        ("reversion", shape.reversion, 1),
        ("thread_noise", best.thread_noise, math.inf),
        ("thread_reversion", shape.thread_reversion, 1),
    ):
        if value:
            factor = math.exp(min(half_width(errors[name]), 30))
            estimates[name] = Estimate(value, value / factor, min(value * factor, most))
    # As in the basic fit, the drift's error is taken where the tool wanders somewhat more.
    wandering = shape._replace(
        theta=max(shape.theta - errors["theta"], 0),
        reversion=shape.reversion * math.exp(-errors["reversion"]),
    )
    estimates["drift"] = Estimate.around(best.drift, likelihood.solve(wandering).drift_error)
    return estimates


def _offset_errors(counts: IntArray, shape: Shape, solution: Solution) -> FloatArray:
    # The mean of an AR(1) has a standard error of its shock / (reversion * sqrt(count)).
    averaging = np.maximum(shape.thread_reversion * np.sqrt(counts), 1 / np.sqrt(counts))
    return np.hypot(solution.noise / np.sqrt(counts), solution.thread_noise / averaging)
