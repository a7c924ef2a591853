"""Whether one series of squared errors is worse than another by more than the noise.

The errors of neighbouring runs are correlated, so the means of long stretches are paired.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from fabgym.toolkit import FloatArray, interval

Stretches: TypeAlias = Sequence[float] | FloatArray  # the mean squared error of each

STRETCHES = 20
LEAST_STRETCHES = 8  # with fewer, nothing is told apart
NEGLIGIBLE = 0.01  # of the error: two nearly equal controllers may differ by it very steadily
SMALL = 0.05  # of the error
LARGE = 0.5  # of the error: while so large a difference is possible, more runs are needed


def stretch_means(squared_errors: FloatArray) -> FloatArray:
    stretches = np.array_split(squared_errors, min(STRETCHES, len(squared_errors)))
    return np.array([stretch.mean() for stretch in stretches])


def is_tied(other: Stretches, best: Stretches) -> bool:
    """Whether the stretches of `other` cannot be shown to be worse than those of `best`."""
    gaps = np.subtract(other, best)
    if len(gaps) < LEAST_STRETCHES:
        return True
    low, _ = interval(gaps)
    return bool(low <= 0 or gaps.mean() <= NEGLIGIBLE * np.mean(best))


def is_as_good(other: Stretches, best: Stretches) -> bool:
    """Tied, and also close: on a short log, even a harmful setting is tied."""
    return is_tied(other, best) and bool(np.mean(other) <= (1 + SMALL) * np.mean(best))


def may_be_far_worse(other: Stretches, best: Stretches) -> bool:
    """Whether the interval of the difference reaches half of the best error."""
    gaps = np.subtract(other, best)
    if len(gaps) < LEAST_STRETCHES:
        return True
    _, high = interval(gaps)
    return bool(high > LARGE * np.mean(best))
