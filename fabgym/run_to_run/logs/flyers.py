"""Gross flyers in a log, judged by looking both ways along their thread."""

import math

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray, IntArray
from fabgym.run_to_run.logs.log import INDEX, Groups, Log

GROSS = 10.0  # robust sigmas; the good runs of a real polishing log reach 6
ALWAYS_GROSS = 50.0  # robust sigmas, even if the tool's other threads were as far out
WINDOW = 9
FEW_RUNS = 20  # with fewer, a thread's own sigma is not to be trusted
_CHUNK = 100_000


def find_flyers(log: Log, values: FloatArray) -> BoolArray:
    """Which `values` are far from the median of the nine runs of their thread around them.

    A step that lasts five runs moves that median with it, and so is no flyer.
    """
    rows = np.flatnonzero(~np.isnan(values)).astype(INDEX)
    flyers, values, thread = np.zeros(len(log), bool), values[rows], log.thread[rows]
    threads = Groups(thread)
    with np.errstate(all="ignore"):
        sigma = _robust_sigmas(values, threads)
        distance = np.abs(values - _local_medians(values, threads)) / sigma
        gross = distance > GROSS
        if (gross & (distance < ALWAYS_GROSS)).any():
            # A thread that seldom runs may catch its tool in a state that the others confirm.
            centred = values - _medians(values, thread)
            on_tool = np.abs(centred - _local_medians(centred, Groups(log.tool[rows]))) / sigma
            gross &= (on_tool > GROSS) | (distance >= ALWAYS_GROSS)

    # Of two runs that disagree, only the rest of their product can tell which is wrong.
    pairs = threads.order[threads.starts[threads.sizes == 2, None] + np.arange(2)]
    if len(pairs := pairs[gross[pairs].any(axis=1)]):
        away = np.abs(values - _medians(values, log.product[rows]))[pairs]
        gross[pairs] = away > 2 * away.min(axis=1, keepdims=True)
    flyers[rows[gross]] = True
    return flyers


def find_flyers_within_runs(rows: Log, run: IntArray) -> BoolArray:
    """Which `rows` are far from the median of their `run`.

    Sites of a wafer may always differ, so the yardstick is how far a run's farthest row usually
    lies. It is at least the sigma from run to run, since a coarse gauge may show no spread.
    """
    values = rows.disturbance()
    medians = _medians(values, run)
    distance = np.nan_to_num(np.abs(values - medians))
    farthest = np.zeros(run.max() + 1)
    np.maximum.at(farthest, run, distance)
    first_rows = np.unique(run, return_index=True)[1]
    several = np.bincount(run, ~np.isnan(values)) > 1
    usual = _medians(np.where(several, farthest, np.nan), rows.thread[first_rows])
    with np.errstate(all="ignore"):
        between = _robust_sigmas(medians[first_rows], Groups(rows.thread[first_rows]))
    yardstick = np.fmax(usual, between)[run]
    return (distance > GROSS * yardstick) & (yardstick > 0)


def _medians(values: FloatArray, labels: IntArray) -> FloatArray:
    """For each value, the median of those with its label. NaN does not count."""
    import pandas as pd

    return pd.Series(values).groupby(labels).transform("median").to_numpy()


def _robust_sigmas(values: FloatArray, threads: Groups) -> FloatArray:
    """For each run, its thread's 1.4826 * median absolute step / sqrt(2); NaN if nothing moves."""
    steps = np.where(threads.opens, np.nan, np.abs(np.diff(values[threads.order], prepend=0.0)))
    group = np.cumsum(threads.opens, dtype=INDEX)
    typical = _medians(steps, group)
    if (typical == 0).any():  # a coarse gauge mostly repeats itself
        typical = np.where(typical, typical, _medians(np.where(steps, steps, np.nan), group))
    few = (threads.sizes < FEW_RUNS).repeat(threads.sizes)
    if few.any() and (steps > 0).any():  # chance may shrink their steps, and a flyer spoils two
        pooled = np.median(steps[steps > 0])
        typical = np.where(few, np.clip(typical, pooled, 5 * pooled), typical)
    return threads.scattered(1.4826 / math.sqrt(2) * typical)


def _local_medians(values: FloatArray, groups: Groups) -> FloatArray:
    """Of the window around each value within its group, which is mirrored at its ends."""
    values, half, long = values[groups.order], WINDOW // 2, groups.sizes >= WINDOW
    medians = np.empty(len(values))
    if long.any():
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, half), WINDOW)
        for first in range(0, len(values), _CHUNK):
            medians[first : first + _CHUNK] = np.sort(windows[first : first + _CHUNK])[:, half]
        mirrored = np.abs(np.arange(half)[:, None] + np.arange(-half, half + 1))
        for ends, inward in ((groups.starts, 1), (groups.starts + groups.sizes - 1, -1)):
            around = values[ends[long, None, None] + inward * mirrored]
            medians[ends[long, None] + inward * np.arange(half)] = np.median(around, axis=-1)
    if not long.all():
        short = ~long.repeat(groups.sizes)
        medians[short] = _medians(values[short], np.cumsum(groups.opens)[short])
    return groups.scattered(medians)
