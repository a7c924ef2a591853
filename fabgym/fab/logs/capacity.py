"""What a lot history tells of the machines: their number, and the time that each job cost them."""

from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.fab.logs.history import LotHistory
from fabgym.fab.logs.jobs import Jobs, find_jobs
from fabgym.fab.logs.operations import order_by

_BATCHING = 0.02  # of a station's jobs hold several lots; fewer are coincidences
_PLACES = 2.0  # jobs at a time, on average, above which a machine counts as several


class Capacity(NamedTuple):
    jobs: Jobs
    transport: float
    ept: FloatArray  # (jobs,)
    machines: IntArray  # (stations,) as are the rest
    batching: BoolArray
    in_places: BoolArray  # `machines` counts the places in machines that hold many jobs
    part_time: BoolArray  # a machine of a busy station shows in only a part of the history


def measure_capacity(history: LotHistory) -> Capacity:
    log, left = history.log, history.left
    ready = log["arrival"] if "arrival" in log else np.fmin(left, log["start"])
    jobs = find_jobs(log, ready, second=None)
    start, count = jobs.latest(log["start"]), len(log.names["station"])
    if "arrival" in log:
        arrival = np.minimum(log["arrival"], log["start"])
        moves = np.maximum(arrival - left, 0)[~np.isnan(left)]
        transport = float(moves.mean()) if len(moves) else 0.0
    else:
        # A lot that goes to a free machine is held up by nothing but its move.
        free = (jobs.lots[jobs.of_row] == 1) & (jobs.free[jobs.of_row] <= left)
        transport = float(np.median((log["start"] - left)[free])) if free.any() else 0.0
        arrival = np.fmin(left + transport, log["start"])
    jobs = jobs._replace(ready=jobs.latest(arrival))

    def total(values: FloatArray | BoolArray) -> Array:
        return np.bincount(jobs.station, values, count)

    busy = jobs.departure - np.fmax(start, jobs.free)
    batching = total(jobs.lots > 1) > _BATCHING * total(jobs.lots > 0)
    in_places = total(jobs.departure - start) > _PLACES * total(busy)
    machines, part_time = _count_machines(jobs, total(busy))
    ept = jobs.departure - jobs.effective_start
    by_station = np.split(order_by(log["station"]), np.cumsum(np.bincount(log["station"]))[:-1])
    bounds = np.searchsorted(jobs.station, np.arange(count + 1))
    for station, rows in enumerate(by_station):
        own = slice(bounds[station], bounds[station + 1])
        if in_places[station]:
            ept[own] = jobs.departure[own] - start[own]
            machines[station] = _count_at(start[own], start[own], jobs.departure[own]).max()
        elif not batching[station]:
            lost = _lost_time(arrival[rows], log["start"][rows], jobs.free[own], start[own])
            # A machine that takes a lot on arrival was up: those that waited were not for it.
            was_down = (start[own] - jobs.ready[own] > transport + 1e-9) & ~np.isnan(jobs.free[own])
            ept[own] = np.where(was_down, busy[own] + lost, ept[own]) / jobs.lots[own]
    return Capacity(jobs, transport, ept, machines, batching, in_places, part_time)


def _count_machines(jobs: Jobs, busy: FloatArray) -> tuple[IntArray, BoolArray]:
    """Where there was work for it, a machine that shows for under half the time does not count."""
    first = np.isnan(jobs.free)
    station, span = jobs.station[first], np.ptp(jobs.departure)
    present = (jobs.departure[np.roll(first, -1)] - jobs.departure[first]) / (span or 1)
    full_time = np.bincount(station, present >= 0.5)
    in_demand = (full_time > 0) & (busy > 0.3 * span * full_time) & (np.bincount(jobs.station) > 50)
    machines = np.where(in_demand, full_time, np.bincount(station)).astype(np.int64)
    return machines, in_demand & (np.bincount(station, present < 0.8) > 0)


def _lost_time(
    arrival: FloatArray, started: FloatArray, free: FloatArray, start: FloatArray
) -> FloatArray:
    """For how long each job's machine stood idle before it, while a lot waited at the station.

    The job's own lot may have come later: others went past a machine that was down. Where more
    machines stand idle than lots wait, they share the loss.
    """
    idle_from = np.fmin(free, start)
    moments = np.unique(np.concatenate([arrival, started, idle_from, start]))
    waiting, idle = _count_at(moments, arrival, started), _count_at(moments, idle_from, start)
    share = np.minimum(waiting, idle) / np.maximum(idle, 1)
    lost = np.append(0, np.cumsum(share[:-1] * np.diff(moments)))
    return lost[np.searchsorted(moments, start)] - lost[np.searchsorted(moments, idle_from)]


def _count_at(moments: FloatArray, begins: FloatArray, ends: FloatArray) -> IntArray:
    """How many of the spans are open just after each moment."""
    opened, closed = (np.searchsorted(np.sort(each), moments, "right") for each in (begins, ends))
    return opened - closed
