"""The range that a fit covers, narrowed to where the fab keeps up with its releases.

Setups, operators and batching rules can hold a fab below the capacity that its workload gives.
"""

import math
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError
from fabgym.cycle_time.capacity import Capacity
from fabgym.cycle_time.limits import share_limit
from fabgym.cycle_time.simulator import Point, Runs

MARGIN = 0.04  # of utilisation; nearer to overload than this, no run is long enough to settle
BISECTIONS = 6
RETREAT = 0.75  # the part of the way from the usual mix to an overloaded one that is kept
NEAR = 0.08  # an overloaded mix this near to the usual one lowers the capacity instead
LOWERING = 0.94


class Scope(NamedTuple):
    """The mixes that `capacity` allows, at utilisations from `low` to `high`."""

    capacity: Capacity
    low: float
    high: float
    efficiency: float = 1.0
    """The share of the workload's capacity that `capacity` has kept."""

    def point(self, mix: FloatArray, utilisation: float) -> Point:
        return Point(tuple(mix.tolist()), float(utilisation * self.capacity.rate(mix)))

    def utilisation(self, at: Point) -> float:
        return round(at.rate / float(self.capacity.rate(at.mix)), 12)

    def holds(self, at: Point) -> bool:
        inside = self.low - 1e-9 <= self.utilisation(at) <= self.high + 1e-9
        return inside and bool(self.capacity.allows(np.array(at.mix)))

    def derated(self, factor: float) -> "Scope":
        if self.efficiency * factor < 0.01:
            raise InputError(
                "the fab does not keep up with its releases at any rate that was tried. "
                "Run `fabgym simulate` on it to see where the lots stay."
            )
        capacity = self.capacity.scaled(factor)
        return self._replace(capacity=capacity, efficiency=self.efficiency * factor)


def screened(scope: Scope, usual: FloatArray, runs: Runs, budget: int) -> Scope:
    """Narrow `scope` until the fab keeps up, a little above it, at the usual and extreme mixes."""

    def keeps_up(*points: Point) -> list[bool]:
        require(len(points), runs, budget, "to find where the fab keeps up")
        return [bool(np.isfinite(times).all()) for times in runs.attempt(points)]

    above = scope.high + min(MARGIN, (1 - scope.high) / 3)
    if not all(keeps_up(scope.point(usual, above))):
        kept, step = 0.0, above
        for _ in range(BISECTIONS):
            step /= 2
            if all(keeps_up(scope.point(usual, kept + step))):
                kept += step
        scope = scope.derated(round(kept, 2))
    passed = {scope.point(usual, above)}
    while True:
        extremes = (scope.point(scope.capacity.richest(k), above) for k in range(len(usual)))
        if not (points := [at for at in dict.fromkeys(extremes) if at not in passed]):
            return scope
        passed.update(at for at, kept_up in zip(points, keeps_up(*points), strict=True) if kept_up)
        scope = narrowed(scope, usual, [at for at in points if at not in passed])


def narrowed(scope: Scope, usual: FloatArray, overloaded: list[Point]) -> Scope:
    """`scope` without these points. It narrows the mix if it can, or else lowers the capacity."""
    capacity = scope.capacity
    for at in overloaded:
        mix = np.array(at.mix)
        product = int(np.argmax(mix - usual))
        excess = mix[product] - usual[product]
        if excess < NEAR:
            return scope.derated(LOWERING)
        if capacity.allows(mix):
            share = math.floor(100 * (usual[product] + RETREAT * excess)) / 100
            capacity = capacity.limited([share_limit(len(mix), product, share, upper=True)])
    return scope._replace(capacity=capacity)


def require(count: int, runs: Runs, budget: int, purpose: str) -> None:
    if runs.count + count > budget:
        raise InputError(
            f"the budget is too small: after {runs.count} runs, {count} more are needed {purpose}. "
            "Raise the budget, or narrow the mixes and the utilisation."
        )
