"""Estimates from the costs of independent episodes. See docs/background/statistics.md."""

import math
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.intervals import Interval, half_width, interval

# Measured on the mini-fab: from this many episodes on, `interval` keeps its 95% unaided.
ENOUGH_FOR_HEAVY_TAILS = 500
_HEAVY_TAIL_SHARE = 0.3  # calibrated with benchmarks/coverage.py


class Difference(NamedTuple):
    """One policy's cost minus another's, on the episodes that both ran."""

    mean: float
    ci95: Interval
    win_chance: float  # that the first costs less in an episode
    episodes: int

    @property
    def within_noise(self) -> bool:
        """Whether the episodes fail to show a difference, as a single one always does."""
        return not (self.ci95[0] > 0 or self.ci95[1] < 0)


def mean(values: FloatArray) -> float:
    with np.errstate(all="ignore"):
        return float(np.mean(values)) if len(values) else math.nan


def training_half_width(*parts: FloatArray) -> float:
    """What training seeds add, in quadrature, to the half-width of a 95% interval over episodes.

    A part is (training seeds, episodes), and several stand for the sum of independent ones. The
    seeds' means also differ by the episodes' noise, which that interval holds already, so the
    residual's share is taken out.
    """
    usable = [values for values in parts if min(values.shape) > 1 and np.isfinite(values).all()]
    scale = max((float(np.abs(values).max()) for values in usable), default=0.0)
    if not scale:
        return 0.0
    between, within = [], []
    for values in usable:
        seeds, episodes = values.shape
        relative = (values - values.mean(axis=0)) / scale  # so that no square overflows
        means, freedom = relative.mean(axis=1), (seeds - 1) * (episodes - 1)
        between.append((means.var(ddof=1) / seeds, seeds - 1))
        within.append((np.sum((relative - means[:, None]) ** 2) / freedom / values.size, freedom))
    return scale * math.sqrt(max(_squared_half_width(between) - _squared_half_width(within), 0))


def _squared_half_width(variances: list[tuple[float, int]]) -> float:
    """For a sum of variances with their degrees of freedom, by Welch and Satterthwaite."""
    if not (total := sum(variance for variance, _ in variances)):
        return 0.0
    freedom = 1 / sum((variance / total) ** 2 / own for variance, own in variances)
    return half_width(math.sqrt(total), freedom) ** 2


def widened(values: FloatArray, *half_widths: float) -> Interval:
    """`interval`, with the half-widths of independent uncertainties added in quadrature."""
    low, high = interval(values)
    if not any(half_widths):
        return low, high
    centre = mean(values)
    below = math.hypot(centre - low, *half_widths)
    above = math.hypot(high - centre, *half_widths)
    return centre - below, centre + above


def far_below(values: FloatArray, limit: float) -> bool:
    """Whether the mean is below `limit` by over three times its interval's half-width.

    The interval alone would accuse a policy that attains its bound once in forty times.
    """
    centre = mean(values)
    return centre + 3 * (interval(values)[1] - centre) < limit - 1e-9 * abs(limit)


def unseen_tail(costs: FloatArray, count: int) -> float:
    """How much of the mean of `costs` lies in a tail that `count` episodes may wholly miss.

    That tail is the largest one that they miss with a chance of 2.5%.
    """
    threshold = np.quantile(costs, 0.025 ** (1 / count))
    return mean(np.maximum(costs - threshold, 0))


def unseen_share(count: int) -> float:
    """The share of the mini-fab's mean cost that `count` episodes may miss."""
    return _HEAVY_TAIL_SHARE * max(1 - math.sqrt(count / ENOUGH_FOR_HEAVY_TAILS), 0)


def win_chance(differences: FloatArray) -> float:
    """The share of episodes with a negative difference in cost. A tie counts as half."""
    return mean((1 - np.sign(differences)) / 2)


def worst_decile(costs: FloatArray) -> float:
    """The mean cost of the worst tenth of the episodes, rounded up to a whole episode."""
    return mean(np.sort(costs)[-math.ceil(len(costs) / 10) :])
