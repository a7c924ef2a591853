"""One surface per product over all mixes and utilisations, fitted to all runs at once.

Equation 8 of Yang et al. is a sum over stations, and the capacity analysis already gives each
term's denominator. So the terms serve as regressors, and only their weights are unknown. What
they miss is left to a smooth Gaussian process. How much each part may contribute, and how noisy
a run is, are chosen by marginal likelihood.
"""

from functools import cached_property
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize, nnls
from scipy.spatial.distance import cdist

from fabgym.core.arrays import FloatArray
from fabgym.core.scenario import Frozen
from fabgym.cycle_time.capacity import Capacity
from fabgym.cycle_time.queueing import congestion

SIGNALS, NOISES = 7, 3
MAIN_STATIONS = 30  # those that can get busiest; only they get a term for each product
LENGTHS = (1.0, 0.3)  # of the two smooth parts, in square roots of shares
# A weak prior on the logarithm of each relative variance, so that none is ever ruled out.
PRIOR_CENTRE, PRIOR_SPREAD = np.log(0.02**2), 3.0
BOUNDS = (np.log(1e-9), np.log(100.0))

Amount = Annotated[float, Field(ge=0, le=1e100)]


class Observed(Frozen):
    """The runs at one point: each product's mean, and its sum of squared deviations."""

    mix: list[Annotated[float, Field(ge=0, le=1.001)]]
    utilisation: float = Field(gt=0, lt=1)
    runs: int = Field(ge=1, le=10**9)
    mean: list[Annotated[float, Field(ge=1e-100, le=1e100)]]
    squares: list[Amount]


class PooledRecord(Frozen):
    """All that defines the surfaces. It is what the model file holds."""

    method: Literal["pooled"] = "pooled"
    batches: bool
    points: list[Observed] = Field(min_length=1, max_length=3000)
    variances: list[
        Annotated[
            list[Annotated[float, Field(ge=1e-10, le=1e3)]],
            Field(min_length=SIGNALS + NOISES, max_length=SIGNALS + NOISES),
        ]
    ]


class _Terms(NamedTuple):
    """What queueing theory says of some points, relative to `level`. Rows are points."""

    level: FloatArray
    trend: FloatArray
    regressors: list[FloatArray]
    position: FloatArray
    rarity: FloatArray
    noise: FloatArray  # (NOISES, points)


class ProductSurface:
    """The posterior of one product's cycle time. Without `variances`, they are estimated."""

    def __init__(
        self,
        capacity: Capacity,
        product: int,
        points: list[Observed],
        batches: bool,
        variances: list[float] | None = None,
    ) -> None:
        self._capacity, self._product, self._batches = capacity, product, batches
        mixes = np.array([each.mix for each in points])
        utilisations = np.array([each.utilisation for each in points])
        mean = np.array([each.mean[product] for each in points])
        self._runs = np.array([each.runs for each in points])

        # A rough, positive fit sets the scale, so that all errors below are relative ones.
        self._weights = None
        trend = self._terms(mixes, utilisations).trend / mean[:, None]
        self._trend_scale = np.sqrt(np.mean(trend**2, axis=0))
        self._trend_scale[1] = max(self._trend_scale[1], 1e-3)  # a product may never queue
        self._weights = nnls(trend / self._trend_scale, np.ones(len(mean)))[0] / self._trend_scale
        self._weights[0] = max(self._weights[0], 0.05 * mean.min())
        self._known = self._terms(mixes, utilisations)
        self._excess = mean / self._known.level - 1
        self._squares = np.array([each.squares[product] for each in points]) / self._known.level**2
        self._signal_scale = self._own_signals(self._known).mean(axis=1).clip(1e-6)
        self._noise_scale = self._known.noise.mean(axis=1).clip(1e-6)

        self._trend = self._trend_covariance(self._known, self._known)
        signals = self._signals(self._known, self._known)
        self.variances = np.array(variances) if variances else self._estimate(signals)
        self._factor = self._factorise(signals, self.variances)
        self._solution = cho_solve((self._factor, True), self._excess)

    def predict(self, mixes: FloatArray, utilisations: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean cycle times and their standard errors."""
        terms = self._terms(mixes, utilisations)
        cross = self._covariance(self._known, terms)
        explained = solve_triangular(self._factor, cross, lower=True, check_finite=False)
        prior = (self.variances[:SIGNALS] / self._signal_scale) @ self._own_signals(terms)
        prior += ((terms.trend / self._trend_scale) ** 2).sum(axis=1)
        error = np.sqrt((prior - (explained**2).sum(axis=0)).clip(0))
        return terms.level * (1 + self._solution @ cross).clip(0.05), terms.level * error

    def uncertainty(
        self, mixes: FloatArray, utilisations: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The covariance of the relative errors at these points, and that of one more run."""
        terms = self._terms(mixes, utilisations)
        cross = self._covariance(self._known, terms)
        explained = solve_triangular(self._factor, cross, lower=True)
        ratio = (1 + self._solution @ cross).clip(0.05)
        covariance = self._covariance(terms, terms) - explained.T @ explained
        return covariance / np.outer(ratio, ratio), self._noise(terms, self.variances) / ratio**2

    def _terms(self, mixes: FloatArray, utilisations: FloatArray) -> _Terms:
        capacity, product = self._capacity, self._product
        visited = capacity.workload[product] > 0
        workload = capacity.workload[:, visited]
        rate = utilisations * capacity.rate(mixes)
        busy = rate[:, None] * (mixes @ workload)  # (points, stations)
        queue = congestion(busy, capacity.machines[visited])
        wait = queue * workload[product]
        share = mixes[:, product].clip(1e-3)
        columns = [np.ones(len(mixes)), wait.sum(axis=1)]
        if self._batches:  # the time between lots, of any kind and of this one
            columns += [1 / rate, 1 / (rate * share)]
        trend = np.column_stack(columns)
        level = np.ones(len(mixes)) if self._weights is None else trend @ self._weights
        wait, trend = wait / level[:, None], trend / level[:, None]
        steep = wait / (1 - busy)
        # In an M/G/1 queue the wait is linear in the products' shares of the station's work.
        peak = (capacity.workload / capacity.workload.max(axis=1, keepdims=True)).max(axis=0)
        main = np.argsort(-peak[visited], kind="stable")[:MAIN_STATIONS]
        work = mixes[:, :, None] * workload[:, main]
        work /= work.sum(axis=1, keepdims=True).clip(1e-300)
        by_work = work * (queue * workload.max(axis=0) / level[:, None])[:, None, main]
        regressors = [wait, by_work.reshape(len(mixes), -1), steep, wait * (1 - busy)]
        position = np.column_stack([np.sqrt(mixes), -0.5 * np.log1p(-utilisations)])
        noise = np.array([(steep**2).sum(axis=1), 1 / share.clip(0.01), np.ones(len(mixes))])
        # Where a product is too rare to fill its batches, the surface can turn wild. A part of
        # its own for that keeps that uncertainty away from the other mixes.
        rarity = np.zeros(len(mixes))
        if self._batches:
            rarity = (1 / mixes.clip(1e-3)).sum(axis=1) - mixes.shape[1] ** 2
        return _Terms(level, trend, regressors, position, rarity, noise)

    @staticmethod
    def _own_signals(terms: _Terms) -> FloatArray:
        squares = [(each**2).sum(axis=1) for each in terms.regressors]
        return np.array(squares + [np.ones(len(terms.level))] * len(LENGTHS) + [terms.rarity**2])

    def _signals(self, left: _Terms, right: _Terms) -> FloatArray:
        parts = [a @ b.T for a, b in zip(left.regressors, right.regressors, strict=True)]
        distance = np.sqrt(5) * cdist(left.position, right.position)
        for scaled in (distance / length for length in LENGTHS):
            parts.append((1 + scaled + scaled**2 / 3) * np.exp(-scaled))  # Matern 5/2
        parts.append(parts[-1] * np.outer(left.rarity, right.rarity))
        return np.array(parts) / self._signal_scale[:, None, None]

    def _trend_covariance(self, left: _Terms, right: _Terms) -> FloatArray:
        return (left.trend / self._trend_scale**2) @ right.trend.T

    def _covariance(self, left: _Terms, right: _Terms) -> FloatArray:
        signal = np.tensordot(self.variances[:SIGNALS], self._signals(left, right), 1)
        return signal + self._trend_covariance(left, right)

    def _noise(self, terms: _Terms, variances: FloatArray) -> FloatArray:
        return (variances[SIGNALS:] / self._noise_scale) @ terms.noise

    def _factorise(self, signals: FloatArray, variances: FloatArray) -> FloatArray:
        covariance = self._trend + np.tensordot(variances[:SIGNALS], signals, 1)
        noise = self._noise(self._known, variances) / self._runs + 1e-10 * covariance.diagonal()
        return cholesky(covariance + np.diag(noise), lower=True)

    def _estimate(self, signals: FloatArray) -> FloatArray:
        shapes = self._known.noise / self._noise_scale[:, None]
        flat = signals.reshape(SIGNALS, -1)

        def deviance(logs: FloatArray) -> tuple[float, FloatArray]:
            variances = np.exp(logs)
            factor = self._factorise(signals, variances)
            inverse = cho_solve((factor, True), np.eye(len(factor)), check_finite=False)
            solution, noise = inverse @ self._excess, self._noise(self._known, variances)
            offset = (logs - PRIOR_CENTRE) / PRIOR_SPREAD
            value = self._excess @ solution + 2 * np.log(factor.diagonal()).sum() + offset @ offset
            value += ((self._runs - 1) * np.log(noise) + self._squares / noise).sum()
            slope = inverse - np.outer(solution, solution)
            within = (self._runs - 1 - self._squares / noise) / noise
            by_noise = shapes @ (slope.diagonal() / self._runs + within)
            gradient = variances * np.concatenate([flat @ slope.ravel(), by_noise])
            return value, gradient + 2 * offset / PRIOR_SPREAD

        start = np.full(SIGNALS + NOISES, np.log(np.mean(self._excess**2) / 4 + 1e-8))
        bounds, options = [BOUNDS] * len(start), {"ftol": 1e-5, "maxiter": 60}
        return np.exp(
            minimize(deviance, start.clip(*BOUNDS), jac=True, bounds=bounds, options=options).x
        )


class PooledSurface:
    """Every product's surface, rebuilt from a record."""

    def __init__(self, capacity: Capacity, record: PooledRecord) -> None:
        count = len(capacity.products)
        lists = [part for at in record.points for part in (at.mix, at.mean, at.squares)]
        if {len(record.variances), *map(len, lists)} != {count}:
            raise ValueError(f"its lists must have {count} entries, one per product")
        if any(abs(sum(at.mix) - 1) > 1e-6 for at in record.points):
            raise ValueError("its mixes must sum to 1")
        self._capacity, self.record = capacity, record

    @cached_property
    def _products(self) -> list[ProductSurface]:
        points, batches = self.record.points, self.record.batches
        return [
            ProductSurface(self._capacity, product, points, batches, variances)
            for product, variances in enumerate(self.record.variances)
        ]

    @property
    def mixes(self) -> FloatArray:
        return np.unique([each.mix for each in self.record.points], axis=0)

    def predict(self, mixes: FloatArray, utilisations: FloatArray) -> FloatArray:
        """(2, points, products): the means and their standard errors."""
        return np.stack([each.predict(mixes, utilisations) for each in self._products], axis=-1)
