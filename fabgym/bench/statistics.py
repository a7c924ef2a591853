"""Estimates from the costs of independent episodes. docs/statistics.md has the evidence."""

import math

import numpy as np

from fabgym.core.arrays import FloatArray

Interval = tuple[float, float]
NO_INTERVAL: Interval = (math.nan, math.nan)


def mean(values: FloatArray) -> float:
    with np.errstate(all="ignore"):
        return float(np.mean(values)) if len(values) else math.nan


def interval(values: FloatArray) -> Interval:
    """A 95% interval for the mean that allows for skew."""
    from scipy.special import stdtrit

    count, centre = len(values), mean(values)
    if count < 2 or not math.isfinite(centre):
        return NO_INTERVAL
    scale = float(np.max(np.abs(values - centre)))
    if scale == 0:
        return centre, centre
    deviations = (values - centre) / scale  # so that no power of a huge cost overflows
    spread = float(np.std(deviations, ddof=1))
    quantile = float(stdtrit(count - 1, 0.975))
    lean = float(np.mean(deviations**3)) / spread**3 / (6 * math.sqrt(count))
    below = above = quantile
    if abs(lean) > 1e-9:
        below = max(below, (math.cbrt(1 + 6 * lean * (quantile - lean)) - 1) / (2 * lean))
        above = max(above, (1 - math.cbrt(1 - 6 * lean * (quantile + lean))) / (2 * lean))
    error = scale * spread / math.sqrt(count)
    return centre - below * error, centre + above * error


def win_chance(differences: FloatArray) -> float:
    """The share of episodes with a negative difference in cost. A tie counts as half."""
    return mean((1 - np.sign(differences)) / 2)


def worst_decile(costs: FloatArray) -> float:
    """The mean cost of the worst tenth of the episodes, rounded up to a whole episode."""
    return mean(np.sort(costs)[-math.ceil(len(costs) / 10) :])
