"""Which terms beyond IMA(1,1) a tool's measurements support, and their values.

Terms are added and dropped one at a time, by the Bayesian information criterion: a term must lower
the deviance by ln(the log's measurements) for each of its parameters.
"""

import itertools
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.run_to_run.logs.likelihood import Likelihood, Shape

REVERSION, THREADS, SENSITIVITY = "reversion", "thread_noise", "sensitivity"
TERMS = REVERSION, THREADS, SENSITIVITY

_LOG_REVERSIONS = math.log(1e-5), 0.0
_LOG_SENSITIVITIES = -3.0, 3.0
_THREAD_SHARES = 1e-4, 0.999
_STEP = 1e-3  # of the differences that give the standard errors
_LEAST_CURVATURE = 0.01  # of the deviance, along a direction that the log does not tell


class _Search:
    """The shapes that have some terms, as points for an optimiser.

    A point holds theta, then for each term that is present: ln(reversion); the square root of the
    thread's share and ln(thread reversion); ln(sensitivity) of all threads but the first.
    """

    def __init__(self, likelihood: Likelihood, terms: Collection[str]) -> None:
        self.likelihood, self.terms = likelihood, frozenset(terms)
        self.bounds = [(0.0, 1.0)]
        if REVERSION in terms:
            self.bounds.append(_LOG_REVERSIONS)
        if THREADS in terms:
            least, most = np.sqrt(_THREAD_SHARES)
            self.bounds += [(least, most), _LOG_REVERSIONS]
        if SENSITIVITY in terms:
            self.bounds += [_LOG_SENSITIVITIES] * (len(likelihood.products) - 1)

    def shape(self, point: FloatArray) -> Shape:
        values = iter(point.tolist())
        shape = Shape(theta=next(values))
        if REVERSION in self.terms:
            shape = shape._replace(reversion=math.exp(next(values)))
        if THREADS in self.terms:
            share, reversion = min(next(values) ** 2, 1 - 1e-6), math.exp(next(values))
            shape = shape._replace(thread_share=share, thread_reversion=reversion)
        if SENSITIVITY in self.terms:
            logs = np.array([0.0, *values])
            logs -= np.average(logs, weights=self.likelihood.counts)  # the typical run has 1
            shape = shape._replace(sensitivity=tuple(np.exp(logs).tolist()))
        return shape

    def deviance(self, point: FloatArray) -> float:
        return self.likelihood.solve(self.shape(point)).deviance

    def starts(self, near: Shape) -> list[FloatArray]:
        """Points with the values of `near`, and a few guesses for each term that it lacks."""
        choices = [[near.theta, 0.5]]
        if REVERSION in self.terms:
            reversions = [near.reversion] if near.reversion else [0.01, 0.1, 0.4]
            choices.append(np.log(reversions).tolist())
        if THREADS in self.terms and near.thread_share:
            choices += [[math.sqrt(near.thread_share)], [math.log(near.thread_reversion)]]
        elif THREADS in self.terms:
            choices += [[0.15, 0.5], np.log([0.01, 0.2]).tolist()]
        if SENSITIVITY in self.terms:
            first, *others = self.likelihood.sensitivities(near)
            choices += [[math.log(other / first)] for other in others]
        return [np.array(point) for point in itertools.product(*choices)]


class Candidate(NamedTuple):
    """The best shape that has some terms."""

    search: _Search
    point: FloatArray
    criterion: float  # the deviance plus the penalty

    @property
    def terms(self) -> frozenset[str]:
        return self.search.terms

    @property
    def shape(self) -> Shape:
        return self.search.shape(self.point)


def choose_terms(likelihood: Likelihood, theta: float, log_measurements: int) -> Candidate:
    """Starting from IMA(1,1) with `theta`, change one term at a time while the criterion falls."""
    penalty = math.log(log_measurements)
    possible = TERMS if len(likelihood.products) > 1 else (REVERSION,)
    best = _fitted(_Search(likelihood, ()), Shape(theta), penalty)
    tried = {best.terms}
    while True:
        neighbours = [best.terms ^ {term} for term in possible]
        candidates = [
            _fitted(_Search(likelihood, terms), best.shape, penalty)
            for terms in neighbours
            if terms not in tried
        ]
        tried.update(neighbours)
        winner = min([best, *candidates], key=lambda each: each.criterion)
        if winner is best:
            return best
        best = winner


def _fitted(search: _Search, near: Shape, penalty: float) -> Candidate:
    from scipy.optimize import minimize

    start = min(search.starts(near), key=search.deviance)
    at_start = search.deviance(start)
    found = minimize(
        lambda point: search.deviance(point) - at_start,  # since the tolerance is a relative one
        start,
        method="L-BFGS-B",
        bounds=search.bounds,
        options={"eps": 1e-6, "ftol": 1e-4, "maxiter": 100},
    )
    return Candidate(search, found.x, at_start + found.fun + penalty * len(start))


def standard_errors(candidate: Candidate) -> dict[str, float]:
    """Of theta, and of the logarithms of the noises and reversions, by the delta method."""
    from scipy.optimize import approx_fprime

    search = candidate.search
    names = "theta", "noise", "thread_noise", "reversion", "thread_reversion"

    def values(point: FloatArray) -> FloatArray:
        shape = search.shape(point)
        solution = search.likelihood.solve(shape)
        positive = solution.noise, solution.thread_noise, shape.reversion, shape.thread_reversion
        return np.array([shape.theta, *np.log(np.maximum(positive, 1e-300))])

    def slope(point: FloatArray) -> FloatArray:
        return approx_fprime(point, search.deviance, _STEP)

    # Both differences step forward, so they begin one step back.
    hessian = np.atleast_2d(approx_fprime(candidate.point - _STEP, slope, _STEP))
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    changes = approx_fprime(candidate.point, values, -_STEP) @ directions
    variances = changes**2 @ (2 / np.maximum(curvatures, _LEAST_CURVATURE))
    variances[1:3] += 1 / (2 * search.likelihood.freedom)  # of the noises, at a known shape
    return dict(zip(names, np.sqrt(variances).tolist(), strict=True))
