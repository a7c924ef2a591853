"""Each lot's operations in the order in which they happened."""

import re

import numpy as np

from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.fab.logs.operations import Operations, order_by

_MOSTLY = 0.8  # of a lot's moves go to a higher step number, if the steps are numbered in order
_ALWAYS = 0.99


def sort_by_lot(log: Operations) -> None:
    """Put each lot's operations together and in order of time, and drop repeated rows."""
    if "product" in log:  # lots may be numbered anew for each product
        log.number_within("lot", "product")
    moments = [log[name] for name in ("lot", "departure", "start")]
    keys = [*moments, log["machine"]]
    order = order_by(*keys)
    if "step" in log and _same_as_previous(keys, order).any():
        # Two steps can take no time on one machine. A row that takes time counts once.
        keys.append(np.where(log["start"] == log["departure"], log["step"], 0))
        order = order_by(*keys)
    repeated = _same_as_previous(keys, order)
    if repeated.any():
        log.warn(f"left out {repeated.sum()} of {len(log)} rows, which repeat another row.")
    order = order[~repeated]
    if (at_once := _same_as_previous(moments, order)).any():
        order = _order_within_instants(log, order, at_once)
    del keys, moments  # so that no column is held twice
    log.keep(order)


def _same_as_previous(keys: list[Array], order: IntArray) -> BoolArray:
    return np.all([np.diff(key[order], prepend=-1) == 0 for key in keys], axis=0)


def _order_within_instants(log: Operations, order: IntArray, at_once: BoolArray) -> IntArray:
    """Operations with the same times go by their steps' numbers, or else as in the file.

    Either counts only if it also gives the order of the operations whose times differ.
    """
    moves = np.flatnonzero((np.diff(log["lot"][order], prepend=-1) == 0) & ~at_once)
    lines: IntArray = np.arange(len(log))
    # A file may also run from new to old.
    candidates: list[tuple[IntArray, float]] = [(lines, _ALWAYS), (-lines, _ALWAYS)]
    if "step" in log:
        candidates.insert(0, (_step_ranks(log), _MOSTLY))
    for rank, share in candidates:
        if np.sum(rank[order[moves]] > rank[order[moves - 1]]) >= share * len(moves):
            return order[np.lexsort((rank[order], np.cumsum(~at_once)))]
    log.warn(
        f"{at_once.sum()} operations have the same times as another of their lot, and the file "
        "does not tell which came first. Add a step column that numbers them in order."
    )
    return order


def _step_ranks(log: Operations) -> IntArray:
    """Each row's place among the steps' names, where "op 9" comes before "op 10"."""

    def natural(code: int) -> list[str | float]:
        parts = re.split(r"(\d+(?:\.\d+)?)", str(log.names["step"][code]).casefold())
        return [float(part) if index % 2 else part for index, part in enumerate(parts)]

    ranks = np.argsort(sorted(range(len(log.names["step"])), key=natural))
    return np.append(ranks, -1)[log["step"]]  # a data frame's blank has the code -1


def previous_departures(log: Operations) -> FloatArray:
    """When each lot left its previous operation, or NaN. The log is sorted by lot."""
    left = np.where(np.diff(log["lot"], prepend=-1) == 0, np.roll(log["departure"], 1), np.nan)
    overlaps = left - log["start"] > (log["departure"] - log["start"]) / 2
    if overlaps.any():
        log.warn(
            f"{overlaps.sum()} of {len(log)} operations run while the lot is still at another. "
            "If lots were split or their names used twice, give each a name of its own."
        )
    return np.minimum(left, log["start"])
