"""Cycle time against utilisation at one mix (Yang et al. 2011, section 4)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from fabgym.core.arrays import FloatArray
from fabgym.core.scenario import Frozen
from fabgym.cycle_time.scope import Scope
from fabgym.cycle_time.simulator import Runs

FIRST_REPLICATIONS = 5

Number = Annotated[float, Field(ge=-1e100, le=1e100)]


class Curves(Frozen):
    """c(x) = (c0 + ... + cp x^p) / (1 - x)^p for each product, stored in powers of x / (1 - x)."""

    mix: list[Annotated[float, Field(ge=0, le=1.001)]]
    coefficients: list[list[Number]]
    """(products, p + 1)"""
    covariance: list[list[Number]]
    """Of the coefficients, per unit of `scatter`."""
    scatter: list[Annotated[float, Field(ge=0, le=1e100)]]
    """Each product's weighted residual variance."""

    def at(self, utilisation: float) -> FloatArray:
        """(2, products): the cycle times and their standard errors."""
        basis = _basis(np.array(utilisation), len(self.covariance))
        leverage = max(basis @ self.covariance @ basis, 0)
        return np.array([self.coefficients @ basis, np.sqrt(leverage * np.array(self.scatter))])


def _basis(utilisations: FloatArray, size: int) -> FloatArray:
    return (utilisations / (1 - utilisations))[..., None] ** np.arange(size)


def levels(low: float, high: float) -> FloatArray:
    """Three utilisations for p = 1; five, for p = 2, where the idle time more than doubles."""
    return np.linspace(low, high, 3 if 1 - low <= 2 * (1 - high) else 5)


def fit_curves(mix: FloatArray, utilisations: FloatArray, times: FloatArray) -> Curves:
    """Weighted least squares on `times`, (replications, utilisations, products)."""
    size = (len(utilisations) + 1) // 2
    each = np.tile(utilisations, len(times))
    weight = (1 - each)[:, None] ** 2  # a run's deviation grows as 1 / (1 - x)^2
    design, data = weight * _basis(each, size), weight * times.reshape(len(each), -1)
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ data
    scatter = ((data - design @ coefficients) ** 2).sum(axis=0) / (len(each) - size)
    return Curves(
        mix=mix.tolist(),
        coefficients=coefficients.T.tolist(),
        covariance=(inverse @ inverse.T).tolist(),
        scatter=scatter.tolist(),
    )


class CurveRuns:
    """The replications at one mix, which grow until its curve is precise."""

    def __init__(self, mix: FloatArray, utilisations: FloatArray) -> None:
        self.mix, self.utilisations = mix, utilisations
        self.times = np.empty((0, len(utilisations), len(mix)))

    def curves(self) -> Curves:
        return fit_curves(self.mix, self.utilisations, self.times)

    def wanted(self, product: int, sigma: float) -> int:
        """The replications to add for a standard error of `sigma` in the middle of the range."""
        if not (done := len(self.times)):
            return FIRST_REPLICATIONS
        error = self.curves().at(self.utilisations.mean())[1, product]
        return math.ceil(done * np.clip((error / sigma) ** 2 - 1, 0, 1))


def replicate(design: list[CurveRuns], counts: list[int], scope: Scope, runs: Runs) -> None:
    """Add replications at several mixes in one batch, which an executor can share out."""
    points = [
        scope.point(each.mix, utilisation)
        for each, count in zip(design, counts, strict=True)
        for utilisation in np.tile(each.utilisations, count)
    ]
    times = runs.measure(points).reshape(-1, *design[0].times.shape[1:])
    for each, new in zip(design, np.split(times, np.cumsum(counts)[:-1]), strict=True):
        each.times = np.concatenate([each.times, new])
