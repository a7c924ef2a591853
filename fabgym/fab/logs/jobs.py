"""Which lots of a log were processed together, and when each such job could have begun."""

from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.fab.logs.operations import Operations, order_by

_TOGETHER = 0.15  # of a lot's time on the machine: lots that come and go this close are a batch
_BOOKING = 0.02  # of a job's usual time: the longest that it takes to book a lot out
_LONGEST_BOOKING = 300  # seconds


class Jobs(NamedTuple):
    """Each machine's jobs together, in order of departure."""

    of_row: IntArray  # (operations,)
    station: IntArray  # (jobs,), as are the rest
    machine: IntArray
    lots: IntArray
    ready: FloatArray  # when the last lot was there
    free: FloatArray  # when the machine's previous job left, or NaN
    departure: FloatArray

    def latest(self, times: FloatArray) -> FloatArray:
        """The latest of the operations' `times` in each job."""
        return _latest(self.of_row, times)

    @property
    def effective_start(self) -> FloatArray:
        return np.fmax(self.ready, self.free)


def find_jobs(log: Operations, ready: FloatArray, second: float | None) -> Jobs:
    """`ready` is when each lot could start, and `second` the length of one, if it is known."""
    name = log["job"] if "job" in log else np.full(len(log), -1, np.int8)
    order = order_by(log["machine"], name, log["departure"])
    departure, arrival = log["departure"][order], ready[order]
    gap = np.diff(departure, prepend=-np.inf)
    follows = (np.diff(log["machine"][order], prepend=-1) == 0) & (_changes(name[order]) == 0)
    waited = follows & ~(arrival > np.roll(departure, 1))
    if "start" in log:
        start = log["start"][order]
        close = _TOGETHER * np.minimum(departure - start, np.roll(departure - start, 1))
        joins = follows & (gap <= close) & (np.abs(_changes(start)) <= close)
        # Operations that take no time follow each other within one instant.
        joins &= (departure > start) | (name[order] >= 0)
    else:
        joins = follows & (gap == 0)
        if "job" not in log:
            joins |= _booked_apart(log, order, gap, arrival, follows, second)
    joins |= waited & (name[order] >= 0)  # a name that comes again later is another job
    of_row = np.empty(len(log), np.int64)
    of_row[order] = np.cumsum(~joins) - 1
    firsts = order[~joins]
    del order, departure, arrival, gap

    ready, departure = _latest(of_row, ready), _latest(of_row, log["departure"])
    machine = log["machine"][firsts]
    if np.any((np.diff(departure) <= 0) & (np.diff(machine) == 0)):
        order = order_by(machine, departure, ready)
        firsts, ready, departure = firsts[order], ready[order], departure[order]
        of_row = np.argsort(order)[of_row]
    free = np.where(np.diff(machine, prepend=-1) == 0, np.roll(departure, 1), np.nan)
    return Jobs(
        of_row, log["station"][firsts], machine, np.bincount(of_row), ready, free, departure
    )


def _changes(values: Array) -> Array:
    """Each value less the one before it, and 0 for the first."""
    return np.diff(values, prepend=values[0])


def _latest(job: IntArray, times: FloatArray) -> FloatArray:
    latest = np.full(job.max() + 1, np.nan)
    np.fmax.at(latest, job, times)
    return latest


def _booked_apart(
    log: Operations,
    order: IntArray,
    gap: FloatArray,
    arrival: FloatArray,
    follows: BoolArray,
    second: float | None,
) -> BoolArray:
    """Which lots leave so soon after another that they were one batch, booked out lot by lot.

    Short jobs also leave close together. So a station must show many such gaps, hardly any that
    are somewhat longer, and hardly any job as short from a lot that found its machine idle.
    """
    stay = log["departure"][order] - arrival
    queued = follows & (stay >= gap)
    times, joins = np.where(queued, gap, stay), np.zeros(len(log), bool)
    bounds = np.searchsorted(log["station"][order], np.arange(len(log.names["station"]) + 1))
    named = []
    for name, rows in zip(log.names["station"], map(slice, bounds, bounds[1:]), strict=False):
        own = np.sort(times[rows][times[rows] > 0])
        if not len(own):
            continue
        limit = _BOOKING * own[np.searchsorted(own.cumsum(), own.sum() / 2)]
        if second:
            limit = min(limit, _LONGEST_BOOKING * second)
        short = (times[rows] > 0) & (times[rows] <= limit)
        booked = short & queued[rows] & (stay[rows] > 10 * limit)
        against = np.sum(own <= 5 * limit) - booked.sum()
        if booked.sum() >= max(2, 0.15 * len(own), 10 * against):
            joins[rows] = booked
            named.append(str(name))
    if named:
        log.warn(
            f"at {', '.join(named):.200}, lots that leave a machine within moments of each other "
            "are taken as one batch. If they are not, add a job column."
        )
    return joins
