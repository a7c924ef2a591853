"""The sequential design of the pooled method: more runs where the surface is least certain."""

import math

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.cycle_time.pooled import Observed, PooledRecord, ProductSurface
from fabgym.cycle_time.scope import Scope, require
from fabgym.cycle_time.simulator import Point, Runs

CANDIDATES = 500
PICKS = 40  # new points in one round, at most


def fewest_runs(products: int) -> int:
    return 8 + 2 * products


def fit_pooled(
    scope: Scope, runs: Runs, budget: int, precision: float, random: np.random.Generator
) -> tuple[PooledRecord, float]:
    """The surfaces, and the largest relative half-width that remains on any of them."""
    capacity, batches = scope.capacity, runs.simulator.batches
    products = len(capacity.products)
    mixes, utilisations = _candidates(scope, random)

    # The first runs go everywhere, so that a misfit can show before the design trusts the model.
    kept = sum(len(times) for at, times in runs.results.items() if scope.holds(at))
    require(fewest_runs(products) - kept, runs, budget, "for a first fit")
    first = max(fewest_runs(products), min(40 * products, (budget - runs.count) // 2, 240)) - kept
    runs.measure(
        [scope.point(mixes[n], utilisations[n]) for n in _spread(mixes, utilisations, first)]
    )

    while True:
        held = filter(scope.holds, runs.results)
        points = [_summary(at, scope.utilisation(at), runs.results[at]) for at in held]
        surfaces = [ProductSurface(capacity, k, points, batches) for k in range(products)]
        uncertainties = [surface.uncertainty(mixes, utilisations) for surface in surfaces]
        covariances, noises = (np.array(part) for part in zip(*uncertainties, strict=True))
        reached = 2 * math.sqrt(max(np.diagonal(covariances, axis1=1, axis2=2).max(), 0))
        if reached <= precision or runs.count >= budget:
            variances = [surface.variances.tolist() for surface in surfaces]
            return PooledRecord(batches=batches, points=points, variances=variances), reached
        growth = np.clip((reached / precision) ** 2 - 1, 0.25, 1)
        more = min(math.ceil(growth * sum(each.runs for each in points)), budget - runs.count)
        chosen = _least_certain(covariances, noises, more)
        runs.measure([scope.point(mixes[n], utilisations[n]) for n in chosen])


def _candidates(scope: Scope, random: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """The regions' vertices at both ends of the range, points between them, and points inside."""
    corners = random.permutation(scope.capacity.corners(random))[: CANDIDATES // 5]
    pairs = corners[random.integers(len(corners), size=(2, CANDIDATES // 5))]
    between = pairs[0] + random.random((CANDIDATES // 5, 1)) * (pairs[1] - pairs[0])
    inside = scope.capacity.sample(CANDIDATES - 2 * len(corners) - len(between), random)
    others = np.linspace(scope.low, scope.high, 9)[
        random.integers(-2, 13, len(between) + len(inside)).clip(0, 8)
    ]
    ends = np.repeat([scope.high, scope.low], len(corners))
    return np.vstack([corners, corners, between, inside]), np.concatenate([ends, others])


def _spread(mixes: FloatArray, utilisations: FloatArray, count: int) -> list[int]:
    """Each next candidate is the farthest from those before. When all are taken, it starts anew."""
    places = np.column_stack([mixes, 0.3 * utilisations / (np.ptp(utilisations) or 1)])
    chosen, nearest = [], np.zeros(len(places))
    for _ in range(count):
        if not nearest.any():
            nearest[:] = np.inf
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return chosen


def _least_certain(covariances: FloatArray, noises: FloatArray, count: int) -> list[int]:
    """Candidates for `count` runs. Each pick allows for what the picks before it will tell."""
    variances = np.diagonal(covariances, axis1=1, axis2=2).copy()  # (products, candidates)
    told = np.zeros((*variances.shape, 0))
    chosen: list[int] = []
    for share in np.array_split(np.arange(count), min(count, PICKS)):
        # The noise is itself an estimate, so no point gets a whole round on its word.
        is_open = np.bincount(chosen, minlength=variances.shape[1]) < count / 6
        pick = int(np.where(is_open, variances.max(axis=0), -np.inf).argmax())
        chosen += [pick] * len(share)
        column = covariances[:, :, pick] - np.einsum("kcp,kp->kc", told, told[:, pick])
        column /= np.sqrt(variances[:, pick].clip(0) + noises[:, pick] / len(share))[:, None]
        told = np.dstack([told, column])
        variances -= column**2
    return chosen


def _summary(at: Point, utilisation: float, times: list[FloatArray]) -> Observed:
    return Observed(
        mix=list(at.mix),
        utilisation=utilisation,
        runs=len(times),
        mean=np.mean(times, axis=0).tolist(),
        squares=(len(times) * np.var(times, axis=0)).tolist(),
    )
