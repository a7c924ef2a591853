"""Gross flyers in a log, judged by looking both ways along their thread."""

import math

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray, IntArray
from fabgym.run_to_run.logs.log import Groups, Log

GROSS = 10.0  # robust sigmas; the good runs of a real polishing log reach 6
WINDOW = 9
FEW_RUNS = 20  # with fewer, a thread's own sigma is not to be trusted
_CHUNK = 100_000


def find_flyers(log: Log, values: FloatArray) -> BoolArray:
    """Which `values` are far from the median of the nine runs of their thread around them.

    A step that lasts five runs moves that median with it, and so is no flyer.
    """
    import pandas as pd

    rows = np.flatnonzero(~np.isnan(values))
    threads = Groups(log.thread[rows])
    rows, sizes = rows[threads.order], threads.sizes
    values, group = values[rows], np.repeat(np.arange(len(sizes)), sizes)

    steps = np.where(threads.opens, np.nan, np.abs(np.diff(values, prepend=0.0)))
    typical = pd.Series(steps).groupby(group).median().to_numpy()
    moving = steps > 0
    if not moving.any():
        return np.zeros(len(log), bool)
    if (typical == 0).any():  # a coarse gauge mostly repeats itself
        coarse = pd.Series(np.where(moving, steps, np.nan)).groupby(group).median().to_numpy()
        typical = np.where(typical == 0, coarse, typical)
    if (sizes < FEW_RUNS).any():  # chance may shrink their steps, and one flyer spoils two
        pooled = np.median(steps[moving])
        typical = np.where(sizes < FEW_RUNS, np.clip(typical, pooled, 5 * pooled), typical)
    limit = (GROSS * 1.4826 * typical / math.sqrt(2))[group]

    centre = _running_median(values, threads.starts, sizes, group)
    short = (sizes < WINDOW)[group]
    if short.any():
        centre[short] = pd.Series(values[short]).groupby(group[short]).transform("median")
    gross = np.abs(values - centre) > limit
    # Of two runs that disagree, only the rest of their product can tell which is wrong.
    for first in threads.starts[(sizes == 2) & gross[threads.starts]].tolist():
        usual = np.median(values[log.product[rows] == log.product[rows[first]]])
        distances = np.abs(values[first : first + 2] - usual)
        gross[first : first + 2] = distances > 2 * distances.min()

    flyers = np.zeros(len(log), bool)
    flyers[rows[gross]] = True
    return flyers


def _running_median(
    values: FloatArray, starts: IntArray, sizes: IntArray, group: IntArray
) -> FloatArray:
    """Within each group of at least `WINDOW` values, which is mirrored at its ends."""
    half = WINDOW // 2
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, half), WINDOW)
    medians = np.empty(len(values))
    for first in range(0, len(values), _CHUNK):
        medians[first : first + _CHUNK] = np.sort(windows[first : first + _CHUNK])[:, half]
    opening = starts[sizes >= WINDOW]
    mirrored = np.abs(np.arange(half)[:, None] + np.arange(-half, half + 1))
    for ends, inward in ((opening, 1), (opening + sizes[group[opening]] - 1, -1)):
        around = values[ends[:, None, None] + inward * mirrored]
        medians[ends[:, None] + inward * np.arange(half)] = np.median(around, axis=-1)
    return medians
