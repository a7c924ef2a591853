"""Random counts for compiled code, each from one uniform number."""

import math

from fabgym.core.arrays import Record
from fabgym.core.jit import routine
from fabgym.core.streams import uniform


@routine
def poisson(stream: Record, mean: float) -> int:
    position = uniform(stream)
    if mean <= 0.0:
        return 0
    mode = int(mean)
    peak = math.exp(mode * math.log(mean) - mean - math.lgamma(mode + 1.0))
    return _search(position, mode, peak, mean, 0.0)


@routine
def binomial(stream: Record, trials: int, chance: float) -> int:
    position = uniform(stream)
    if trials == 0 or chance <= 0.0:
        return 0
    if chance >= 1.0:
        return trials
    mode = min(int((trials + 1) * chance), trials)
    ways = math.lgamma(trials + 1.0) - math.lgamma(mode + 1.0) - math.lgamma(trials - mode + 1.0)
    peak = math.exp(ways + mode * math.log(chance) + (trials - mode) * math.log1p(-chance))
    odds = chance / (1.0 - chance)
    return min(_search(position, mode, peak, trials * odds, odds), trials)


@routine
def _search(position: float, mode: int, peak: float, level: float, slope: float) -> int:
    """Invert a law with P(k + 1) / P(k) = (level - slope k) / (k + 1), outward from its mode."""
    low = high = mode
    below = above = peak
    position -= peak
    while position > 0.0 and below + above > 1e-18:
        above *= max(level - slope * high, 0.0) / (high + 1)
        high += 1
        position -= above
        if position <= 0.0:
            return high
        if low == 0:
            below = 0.0
            continue
        below *= low / (level - slope * (low - 1))
        low -= 1
        position -= below
        if position <= 0.0:
            return low
    return mode
