"""Whether a lot history's priorities can be used as they stand."""

import numpy as np

from fabgym.fab.logs.history import LotHistory

_LONGER = 1.25  # times the mean wait of the other lots
_FEW_LOTS = 20
_HIGHEST = 1_000_000
_MOST_LEVELS = 20


def drop_doubtful_priorities(history: LotHistory) -> None:
    """A fab serves the higher number first. Many an MES gives its hot lots the number 1."""
    log = history.log
    if "priority" not in log:
        return
    levels = np.unique(log["priority"][~np.isnan(log["priority"])])
    if not len(levels):
        return
    if len(levels) > _MOST_LEVELS or np.any(np.mod(levels, 1)) or np.abs(levels).max() > _HIGHEST:
        cause = f"They must be whole numbers, with at most {_MOST_LEVELS} different ones."
    elif _higher_waits_longer(history):
        cause = (
            "Lots with a higher number waited longer, and a fab serves the higher number first. "
            "If 1 is your highest priority, negate the column, also in snapshots."
        )
    else:
        return
    log.warn(f"the priorities are left out. {cause}")
    del log.columns["priority"]
    log.open = [each._replace(priority=np.nan) for each in log.open]


def _higher_waits_longer(history: LotHistory) -> bool:
    """Each wait counts against its station's mean, since products may differ in both."""
    log = history.log
    rows = np.flatnonzero(~np.isnan(history.left) & ~np.isnan(log["priority"]))
    if not len(rows):
        return False
    wait, station = (log["start"] - history.left)[rows], log["station"][rows]
    usual = (np.bincount(station, wait) / np.maximum(np.bincount(station), 1))[station]
    higher = log["priority"][rows] > log["priority"][rows].mean()
    if min(len(np.unique(log["lot"][rows[side]])) for side in (higher, ~higher)) < _FEW_LOTS:
        return False
    high = wait[higher].sum() * usual[~higher].sum()
    return bool(high > _LONGER * wait[~higher].sum() * usual[higher].sum())
