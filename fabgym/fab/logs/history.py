"""A lot history, with each operation placed on its product's route."""

from dataclasses import dataclass

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray, IntArray
from fabgym.fab.logs.lot_order import previous_departures, sort_by_lot
from fabgym.fab.logs.operations import ONE_PRODUCT, Operations, pairs
from fabgym.fab.logs.routes import Paths, Route, learn_route

_FEW_LOTS = 20


@dataclass(frozen=True)
class LotHistory:
    log: Operations  # product by product, and lot by lot
    routes: list[Route]  # by product
    step: IntArray  # (operations,) numbered through all the routes, or -1
    left: FloatArray  # (operations,) when the lot left its previous operation, or NaN
    product: IntArray  # (lots,) as are the rest
    entry: FloatArray  # when it was first seen
    exit: FloatArray
    entered: BoolArray  # the log shows its start
    counted: BoolArray  # it entered at a time when the log shows every lot that did
    finished: BoolArray  # the log shows its end
    early: BoolArray  # it was seen so near the log's start that it may have been under way
    late: BoolArray  # it was seen so near the log's end that it may still be under way

    @property
    def lost(self) -> BoolArray:
        """The lots that stop in mid-route, long before the log does."""
        return ~self.finished & ~self.late

    @property
    def last_rows(self) -> IntArray:
        """(lots,) each one's latest operation."""
        return np.append(np.flatnonzero(np.isnan(self.left))[1:], len(self.log)) - 1

    def latest(self, column: str) -> FloatArray:
        """(lots,) each one's latest value in a column that may be blank or absent, or NaN."""
        values = np.full(len(self.entry), np.nan)
        if column in self.log:
            rows = np.flatnonzero(~np.isnan(self.log[column]))
            rows = rows[np.diff(self.log["lot"][rows], append=-1) != 0]
            values[self.log["lot"][rows]] = self.log[column][rows]
        return values

    def cycle_time(self, product: int) -> tuple[float, int]:
        """The mean by Kaplan and Meier, and the number of whole lots.

        Whole lots alone would give too little, since the log's end cuts off the slow ones.
        """
        lots = (self.product == product) & self.counted & ~self.lost
        finished = self.finished[lots]
        if not finished.any():
            return np.nan, 0
        times = np.where(finished, self.exit[lots], self.exit.max()) - self.entry[lots]
        order = np.lexsort((~finished, times))
        still_inside = np.arange(len(order), 0, -1)
        surviving = np.cumprod(np.where(finished[order], 1 - 1 / still_inside, 1))
        mean = np.diff(times[order], prepend=0) @ np.append(1, surviving[:-1])
        return float(mean), int(finished.sum())


def trace_lots(log: Operations) -> LotHistory:
    """Learn each product's route, and place every lot's operations on it."""
    if "product" not in log:
        log.warn("there is no product column, so all lots are taken to follow one route.")
        log.columns["product"], log.names["product"] = np.zeros(len(log), np.int64), [ONE_PRODUCT]
    sort_by_lot(log)
    left = previous_departures(log)
    bounds = np.append(np.flatnonzero(np.isnan(left)), len(log))
    first_seen = log["arrival" if "arrival" in log else "start"]
    entry, exit = first_seen[bounds[:-1]], log["departure"][bounds[1:] - 1]

    # A lot that is under way shows in the log at least this often.
    gaps, end = log["departure"] - np.fmin(left, first_seen), exit.max()
    quiet = min(gaps.max(), max(np.quantile(gaps, 0.99), (end - entry.min()) / 10))
    early = log["departure"][bounds[:-1]] < log["departure"].min() + quiet
    late = exit > end - quiet

    symbols = pairs(log["station"], log["step"]) if "step" in log else log["station"]
    times, product = log["departure"] - log["start"], log["product"][bounds[:-1]]
    routes, step, count = [], np.full(len(log), -1), 0
    for index, name in enumerate(log.names["product"]):
        first, last = np.searchsorted(product, [index, index + 1])
        rows, lots = slice(bounds[first], bounds[last]), slice(first, last)
        own = bounds[first : last + 1] - bounds[first]
        route = learn_route(name, Paths(symbols[rows], times[rows], own, early[lots], late[lots]))
        step[rows] = np.where(route.step >= 0, route.step + count, -1)
        routes.append(route)
        count += len(route.done)
    entered = np.concatenate([route.entered for route in routes])
    finished = np.concatenate([route.finished for route in routes])
    # An export lacks some operations that were running at either of its ends.
    first_time = np.quantile(gaps[bounds[:-1]], 0.99)
    counted = (
        entered & (entry >= log["departure"].min()) & (entry <= log["start"].max() - first_time)
    )
    if counted.sum() < _FEW_LOTS:
        counted = entered
    return LotHistory(
        log, routes, step, left, product, entry, exit, entered, counted, finished, early, late
    )
