"""Rows with a time that cannot be right: a mistyped month or year, or 2099 for "still running"."""

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray, IntArray
from fabgym.fab.logs.operations import order_by

_FEW = 0.02  # of the times
# The gap that sets times apart, in lengths of the middle half of the log. Many times may be the
# work after a holiday, so they must lie much further off than a few.
_GAP_TO_FEW, _GAP_TO_MANY = 0.5, 10
_GAP_IN_OPERATIONS = 50  # usual operations; a short log may well end in one long job
_GAP_IN_PAUSES = 5  # the longest pauses in the middle half, such as nights or weekends
_OVERLONG = 10  # times as long as all but a few operations of the station
_MEANWHILE = 5  # other operations that the machine does in that time


def overlong_rows(
    station: IntArray, machine: IntArray, start: FloatArray, end: FloatArray
) -> BoolArray:
    """The operations that last far too long, while their machine goes on with other lots.

    A breakdown makes an operation long too, but then its machine does nothing else.
    """
    order = order_by(machine, start)
    rows, later = order[:-_MEANWHILE], order[_MEANWHILE:]
    is_overtaken = np.zeros(len(start), bool)
    is_overtaken[rows] = (machine[later] == machine[rows]) & (end[later] < end[rows])
    overlong, lengths = np.zeros(len(start), bool), end - start
    for each in np.unique(station[is_overtaken]):
        own = station == each
        usual_limit = np.quantile(lengths[own], 1 - _FEW, method="lower")
        if usual_limit > 0:
            overlong |= own & is_overtaken & (lengths > _OVERLONG * usual_limit)
    return overlong


def far_rows(columns: list[FloatArray], stays: FloatArray) -> BoolArray:
    """The rows with a time that a long, empty gap parts from most others.

    `columns` are the log's time columns, and `stays` each row's time from its first to its last.
    """
    times = np.concatenate([column[~np.isnan(column)] for column in columns])
    times.sort()
    quarter = len(times) // 4
    middle = times[quarter : len(times) - quarter]
    length = middle[-1] - middle[0]
    far = np.zeros(len(stays), bool)
    if length == 0:
        return far
    usual_stay, longest_pause = float(np.median(stays)), float(np.diff(middle).max())
    least_gap = max(_GAP_IN_OPERATIONS * usual_stay, _GAP_IN_PAUSES * longest_pause)
    # Both tails, from the middle outwards.
    first = _edge(times[quarter::-1], length, least_gap, len(times))
    last = _edge(times[len(times) - quarter - 1 :], length, least_gap, len(times))
    for column in columns:
        far |= (column < first) | (column > last)
    if far.all():  # such as a whole column in another year, which is no slip of single rows
        far[:] = False
    return far


def _edge(tail: FloatArray, length: float, least_gap: float, count: int) -> float:
    """The last time of a tail before the first gap that is too long."""
    gaps = np.abs(np.diff(tail))
    for index in np.flatnonzero(gaps > max(least_gap, _GAP_TO_FEW * length)).tolist():
        beyond = len(tail) - index - 1
        if beyond <= _FEW * count or gaps[index] > _GAP_TO_MANY * length:
            return float(tail[index])
    return float(tail[-1])
