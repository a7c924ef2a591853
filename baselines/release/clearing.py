"""Clearing functions: how much a workstation puts out, given its WIP (Tolboom 2004, App. A)."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

Capacity: TypeAlias = Literal["clearing", "mrp-c", "mrp"]

# A tangent is followed until it is this much too high.
TANGENT_ERROR = 0.1
# The last tangent gains at most this many lots per shift from a lot of WIP: 1e-4 per minute.
LAST_GAIN = 1e-4 * 720
_ALMOST_ONE = 1 - 1e-12


class Line(NamedTuple):
    """The bound `utilisation <= slope * wip + intercept`."""

    slope: float
    intercept: float


CEILING = Line(0.0, 1.0)


class Workstation(NamedTuple):
    """A G/G/m queue with batches, as the planner sees it."""

    machines: int
    batch: int
    te: float  # mean effective process time of a job
    ce2: float  # its squared coefficient of variation
    ca2: float  # that of the gaps between arriving lots
    storage: float = math.inf  # lots, waiting or in process

    @property
    def variability(self) -> float:
        # Without any, the curve has a corner and no tangents.
        return max((self.ca2 / self.batch + self.ce2) / 2, 1e-3)

    def capacity(self, period: float) -> float:
        """Lots per period at full utilisation."""
        return period * self.machines * self.batch / self.te

    def wip(self, utilisation: Any) -> Any:
        """The mean WIP that sustains a utilisation: batch forming, queue and lots in process."""
        queue = self.variability * utilisation**self._exponent / (1 - utilisation)
        return (self.batch - 1) / 2 + self.batch * (queue + self.machines * utilisation)

    def tangent(self, utilisation: float) -> Line:
        idle, power = 1 - utilisation, self._exponent
        queue = power * utilisation ** (power - 1) / idle + utilisation**power / idle**2
        slope = 1 / (self.batch * (self.variability * queue + self.machines))
        return Line(slope, utilisation - slope * self.wip(utilisation))

    def tangents(self, period: float) -> list[Line]:
        """Tangents from utilisation 0 upward, each where the last has become 10 % too high."""

        def excess(utilisation: float) -> float:
            slope, intercept = lines[-1]
            return slope * self.wip(utilisation) + intercept - (1 + TANGENT_ERROR) * utilisation

        point, lines = 0.0, [self.tangent(0.0)]
        while lines[-1].slope * self.capacity(period) > LAST_GAIN and excess(_ALMOST_ONE) > 0:
            point = _root_above(excess, max(point, 1e-9))
            lines.append(self.tangent(point))
        return lines

    def lines(self, capacity: Capacity, period: float, *, through_origin: bool) -> list[Line]:
        """One planner's bounds: all tangents, the first or none, and the ceiling.

        A batch station's first tangents demand negative output of an empty queue.
        `through_origin` replaces those by one line that demands none.
        """
        if capacity == "mrp":
            return [CEILING]
        lines = self.tangents(period) if capacity == "clearing" else [self.tangent(0.0)]
        if through_origin and self.batch > 1:
            if capacity == "clearing":
                point = _root_above(lambda u: self.tangent(u).intercept, 0.0)
                slope = self.tangent(point).slope
            else:  # to the corner that the tangent makes with the ceiling
                slope = lines[0].slope / (1 - lines[0].intercept)
            lines = [Line(slope, 0.0), *(line for line in lines if line.intercept > 0)]
        return [*lines, CEILING]

    @property
    def _exponent(self) -> float:
        return math.sqrt(2 * (self.machines + 1))


def _root_above(function: Callable[[float], float], utilisation: float) -> float:
    from scipy.optimize import brentq  # slow to load, and policies without a plan never need it

    return float(brentq(function, utilisation, _ALMOST_ONE, xtol=1e-14))
