"""The 95% interval that every table states. docs/background/statistics.md has the method."""

import math

import numpy as np

from fabgym.core.arrays import FloatArray

Interval = tuple[float, float]
NO_INTERVAL: Interval = (math.nan, math.nan)


def half_width(standard_error: float, freedom: float = math.inf) -> float:
    """Half of a 95% interval, from a standard error with these degrees of freedom."""
    from scipy.special import stdtrit  # slow to load

    return float(stdtrit(freedom, 0.975) * standard_error)


def interval(values: FloatArray, *, least: float = -math.inf, most: float = math.inf) -> Interval:
    """A 95% interval for the mean of independent values, or two NaNs if there is only one.

    It is Student's, widened on the side to which the values lean. The widening is Hall's cubic
    transformation, which removes the skew of the t statistic.

    Parameters
    ----------
    values
        One number from each episode or replication.
    least, most
        What the true mean cannot pass, such as 0 and 1 for a share. The interval stops there,
        which costs no coverage.

    Returns
    -------
    tuple
        The lower and the upper end.

    Examples
    --------
    >>> import numpy as np
    >>> from fabgym.toolkit import interval
    >>> low, high = interval(np.array([1.0, 2.0, 3.0]), least=0.0)
    >>> low, round(high, 2)  # 2 + 4.303 / sqrt(3)
    (0.0, 4.48)
    """
    count = len(values)
    if count < 2:
        return NO_INTERVAL
    with np.errstate(all="ignore"):
        mean = float(np.mean(values))
    if not math.isfinite(mean):
        return NO_INTERVAL
    if np.all(values == values[0]):  # whose mean may still differ from them, by rounding
        return mean, mean
    scale = float(np.max(np.abs(values - mean)))
    deviations = (values - mean) / scale  # so that no power of a huge value overflows
    spread = float(np.std(deviations, ddof=1))
    quantile = half_width(1.0, count - 1)
    lean = float(np.mean(deviations**3)) / spread**3 / (6 * math.sqrt(count))
    below = above = quantile
    if abs(lean) > 1e-9:
        below = max(below, (math.cbrt(1 + 6 * lean * (quantile - lean)) - 1) / (2 * lean))
        above = max(above, (1 - math.cbrt(1 - 6 * lean * (quantile + lean))) / (2 * lean))
    error = scale * spread / math.sqrt(count)
    return max(mean - below * error, least), min(mean + above * error, most)
