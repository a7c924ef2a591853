"""Random counts for compiled code, each from one uniform number."""

import math

import numpy as np

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.core.streams import uniform

_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(1024)])


@inline_routine
def _log_factorial(count: int) -> float:
    return _LOG_FACTORIALS[count] if count < len(_LOG_FACTORIALS) else math.lgamma(count + 1.0)


@routine
def poisson(stream: Record, mean: float) -> int:
    position = uniform(stream)
    if mean <= 0.0:
        return 0
    mode = int(mean)
    peak = math.exp(mode * math.log(mean) - mean - _log_factorial(mode))
    return _search(position, mode, peak, mean, 0.0)


@routine
def binomial(stream: Record, trials: int, chance: float) -> int:
    position = uniform(stream)
    if trials == 0 or chance <= 0.0:
        return 0
    if chance >= 1.0:
        return trials
    mode = min(int((trials + 1) * chance), trials)
    ways = _log_factorial(trials) - _log_factorial(mode) - _log_factorial(trials - mode)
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
