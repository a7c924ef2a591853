"""Cycle time against the mix in one region (Yang et al. 2011, section 5).

    mu(a) = tau + sum over r of (b_r . a) / (b0_r + d_r . a)

Here `a` is the mix without its last share. Terms are added for as long as the data ask for them.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtri

from fabgym.core.arrays import FloatArray

CLEARANCE = 1e-5  # of a denominator from zero
POLE_DISTANCES = np.geomspace(1e-3, 100, 60)
COLLINEAR, FLAT = 0.98, 0.02


class Ratios(NamedTuple):
    """The model above. `parameters` holds tau, then b0 and b of each term."""

    parameters: FloatArray
    directions: FloatArray  # (terms, products - 1)

    def __call__(self, shares: FloatArray) -> FloatArray:
        numerators, denominators = self._fractions(shares)
        return self.parameters[0] + (numerators / denominators).sum(axis=1)

    def jacobian(self, shares: FloatArray) -> FloatArray:
        numerators, denominators = self._fractions(shares)
        by_offset = -(numerators / denominators**2)[:, :, None]
        by_term = np.concatenate([by_offset, shares[:, None] / denominators[:, :, None]], axis=2)
        return np.column_stack([np.ones(len(shares)), by_term.reshape(len(shares), -1)])

    def _fractions(self, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
        terms = self.parameters[1:].reshape(len(self.directions), shares.shape[1] + 1)
        return shares @ terms[:, 1:].T, terms[:, 0] + shares @ self.directions.T


class MixSurface(NamedTuple):
    ratios: Ratios
    spread: FloatArray  # a square root of the parameters' covariance

    def predict(self, mixes: FloatArray) -> FloatArray:
        """(2, mixes): the cycle times and their standard errors."""
        shares = mixes[:, :-1]
        errors = np.linalg.norm(self.ratios.jacobian(shares) @ self.spread, axis=1)
        return np.array([self.ratios(shares), errors])


def fit_surface(
    mixes: FloatArray, times: FloatArray, sigma: float, cover: FloatArray
) -> MixSurface:
    """Fit `times`, whose errors are `sigma`. `cover` spans the region, vertices included."""
    shares, region = mixes[:, :-1], cover[:, :-1]
    count, products = mixes.shape
    if products == 1:
        return _with_errors(Ratios(times.mean(keepdims=True), np.empty((0, 0))), shares, sigma)
    direction, curvature, quadratic = curvature_direction(shares, times)
    reference, curvatures = _monomials(region) @ quadratic, [abs(curvature)]
    model = Ratios(_one_term(shares, times, direction, region, constant=True), direction[None])
    model = _refined(model, shares, times, region)
    while count >= len(model.parameters) + products:
        residuals = times - model(shares)
        direction, curvature, _ = curvature_direction(shares, residuals)
        is_old = np.abs(model.directions @ direction).max() > COLLINEAR
        if is_old or abs(curvature) < FLAT * max(curvatures):
            break
        term = _one_term(shares, residuals, direction, region, constant=False)
        added = shares / (term[0] + shares @ direction)[:, None]
        gain = _explained(model.jacobian(shares), added, residuals)
        if gain <= sigma**2 * chdtri(products - 1, 0.05):
            break
        larger = Ratios(np.append(model.parameters, term), np.vstack([model.directions, direction]))
        larger = _refined(larger, shares, times, region)
        if np.any(np.abs(larger(region) - reference) > np.abs(reference)):
            break
        model, curvatures = larger, [*curvatures, abs(curvature)]
    return _with_errors(model, shares, sigma)


def curvature_direction(
    shares: FloatArray, values: FloatArray
) -> tuple[FloatArray, float, FloatArray]:
    """The direction in which a quadratic fit bends most, its eigenvalue, and that fit."""
    size = shares.shape[1]
    quadratic = np.linalg.lstsq(_monomials(shares), values)[0]
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = quadratic[1 + size :]
    eigenvalues, directions = np.linalg.eigh((upper + upper.T) / 2)
    most = np.abs(eigenvalues).argmax()
    return directions[:, most], eigenvalues[most], quadratic


def _monomials(shares: FloatArray) -> FloatArray:
    first, second = np.triu_indices(shares.shape[1])
    return np.column_stack([np.ones(len(shares)), shares, shares[:, first] * shares[:, second]])


def _one_term(
    shares: FloatArray,
    values: FloatArray,
    direction: FloatArray,
    region: FloatArray,
    constant: bool,
) -> FloatArray:
    """Scan the pole's distance from the region, on both sides; the rest is linear."""
    reach = region @ direction
    offsets = np.concatenate([POLE_DISTANCES - reach.min(), -POLE_DISTANCES - reach.max()])
    designs = shares / (offsets[:, None] + shares @ direction)[:, :, None]
    if constant:
        designs = np.concatenate([np.ones((*designs.shape[:2], 1)), designs], axis=2)
    solutions = np.linalg.pinv(designs) @ values
    best = ((np.einsum("onp,op->on", designs, solutions) - values) ** 2).sum(axis=1).argmin()
    return np.insert(solutions[best], int(constant), offsets[best])


def _explained(known: FloatArray, added: FloatArray, residuals: FloatArray) -> float:
    """The sum of squares that the `added` columns take from the residuals: Wald's statistic."""
    before, after = (
        ((residuals - design @ np.linalg.lstsq(design, residuals)[0]) ** 2).sum()
        for design in (known, np.hstack([known, added]))
    )
    return before - after


def _refined(model: Ratios, shares: FloatArray, times: FloatArray, region: FloatArray) -> Ratios:
    """Least squares in all parameters, with each pole kept on its side of the region."""
    reach = region @ model.directions.T
    offsets = slice(1, None, shares.shape[1] + 1)
    positive = model.parameters[offsets] + reach[0] > 0
    low, high = np.full((2, len(model.parameters)), [[-np.inf], [np.inf]])
    low[offsets] = np.where(positive, CLEARANCE - reach.min(axis=0), -np.inf)
    high[offsets] = np.where(positive, np.inf, -CLEARANCE - reach.max(axis=0))
    solution = least_squares(
        lambda parameters: Ratios(parameters, model.directions)(shares) - times,
        model.parameters.clip(low, high),
        lambda parameters: Ratios(parameters, model.directions).jacobian(shares),
        (low, high),
        x_scale="jac",
        ftol=1e-4,
        max_nfev=40,
    )
    return Ratios(solution.x, model.directions)


def _with_errors(model: Ratios, shares: FloatArray, sigma: float) -> MixSurface:
    jacobian = model.jacobian(shares)
    lengths = np.linalg.norm(jacobian, axis=0).clip(1e-300)
    return MixSurface(model, sigma * np.linalg.pinv(jacobian / lengths, 1e-10) / lengths[:, None])
