"""The range that a fit covers, narrowed to where the fab keeps up with its releases.

Setups, operators and batching rules can hold a fab below the capacity that its workload gives.
"""

import math
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError
from fabgym.cycle_time.capacity import TOLERANCE, Capacity
from fabgym.cycle_time.limits import share_limit
from fabgym.cycle_time.simulator import Point, Runs, point

MARGIN = 0.04  # of utilisation; nearer to overload than this, no run is long enough to settle
RETREAT = 0.75  # the part of the way from the usual mix to an overloaded one that is kept
NEAR = 0.08  # an overloaded mix this near to the usual one lowers the utilisation instead


class Scope(NamedTuple):
    """The mixes that `capacity` allows, at utilisations from `low` to `high`."""

    capacity: Capacity
    low: float
    high: float

    def holds(self, at: Point) -> bool:
        inside = self.low - TOLERANCE <= at.utilisation <= self.high + TOLERANCE
        return inside and bool(self.capacity.allows(np.array(at.mix)))


def screened(scope: Scope, usual: FloatArray, runs: Runs, budget: int) -> Scope:
    """Narrow `scope` until the fab keeps up, a little above it, at the usual and extreme mixes."""
    count = len(usual)
    passed: set[Point] = set()
    while True:
        above = scope.high + min(MARGIN, (1 - scope.high) / 3)
        points = [point(usual, above)]
        if points[0] in passed:
            extremes = (point(scope.capacity.richest(k), above) for k in range(count))
            points = [at for at in dict.fromkeys(extremes) if at not in passed]
        if not points:
            return scope
        require(len(points), runs, budget, "to find where the fab keeps up")
        stable = np.isfinite(runs.attempt(points)).all(axis=1)
        passed.update(at for at, kept_up in zip(points, stable, strict=True) if kept_up)
        scope = narrowed(scope, usual, [at for at in points if at not in passed])


def narrowed(scope: Scope, usual: FloatArray, overloaded: list[Point]) -> Scope:
    """`scope` without these points. The mix gives way before the utilisation does."""
    capacity, low, high = scope
    for at in overloaded:
        mix = np.array(at.mix)
        product = int(np.argmax(mix - usual))
        excess = mix[product] - usual[product]
        if excess < NEAR:
            return Scope(scope.capacity, _lower(low), _lower(high))
        if capacity.allows(mix):
            share = math.floor(100 * (usual[product] + RETREAT * excess)) / 100
            capacity = capacity.limited([share_limit(len(mix), product, share, upper=True)])
    return Scope(capacity, low, high)


def _lower(utilisation: float) -> float:
    if utilisation < 0.02:
        raise InputError(
            "the fab does not keep up with its releases at any utilisation that was tried. "
            "Run `fabgym simulate` on it to see where the lots stay."
        )
    return round(utilisation - 0.05, 6) if utilisation > 0.2 else round(0.75 * utilisation, 6)


def require(count: int, runs: Runs, budget: int, purpose: str) -> None:
    if runs.count + count > budget:
        raise InputError(
            f"the budget is too small: after {runs.count} runs, {count} more are needed {purpose}. "
            "Raise the budget, or narrow the mixes and the utilisation."
        )
