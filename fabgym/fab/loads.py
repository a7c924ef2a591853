"""Each station's load as the runs show it, and the machines that it lacks.

The *nominal* load follows from the fab's description, and leaves out setups and people. The
utilisation has them, but stops at 100%, and is low behind a station that holds lots back. The
*simulated* load has them too, and is the share of its available time that a station would need
for all the lots that are released.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.fab.engine import tables
from fabgym.fab.metrics import ratio
from fabgym.fab.replications import Runs

HIGHEST_LOAD = 0.99  # that advice plans for; nearer to 1, a queue takes years to settle
TIE = 0.03  # loads this close to the highest are bottlenecks too
_FEWEST_LOTS = 30  # that a station must start before its time per lot is trusted
_MORE_THAN_ASKED = 1.1  # a flow that the releases do not explain, as of initial lots
_BLOCKED = 0.02  # of its time; the queue of such a station is due to the next one
# A queue grows if it gains this many lots, and its gains from part to part are no accident.
_LEAST_GROWTH, _GROWTH_PARTS, _GROWTH_CONFIDENCE = 10, 10, 0.995


@dataclass(frozen=True)
class StationLoad:
    """One station over the counted days of all replications."""

    machines: int
    nominal: float
    """The nominal load, less what scrapped lots no longer ask for."""
    load: float
    """The simulated load."""
    firm_load: float
    """The part of it that a longer queue cannot shrink. A station that avoids setups then makes
    fewer, and a cascading one overlaps more jobs. So theirs has no setups."""
    late_use: float
    """The utilisation times the batch fill, in the later half of the days."""
    queue: float
    """The mean number of lots that wait."""
    queue_growth: float
    """Lots, from the first third of the days to the last."""
    asked_over_started: float
    """The lots that are released for it over those that it starts, and at least 1."""
    falls_behind: bool
    """Whether it starts fewer lots than are released for it, and its queue grows steadily."""

    def machines_needed(self, highest_load: float = HIGHEST_LOAD) -> int:
        """In all, to bring the load down to `highest_load`."""
        return max(math.ceil(self.machines * self.firm_load / highest_load - 1e-9), 1)


def station_loads(runs: Runs, warmup: float) -> dict[str, StationLoad]:
    fab, end = runs.fab, runs.days
    nominal_loads = fab.loads(end * fab.day)
    sums = runs.station_sums(warmup, end)
    use, asked = _use(sums), _lots_asked_for(runs, warmup)
    late_use = _use(runs.station_sums(runs.nearest_stop((warmup + end) / 2), end))
    setups = np.nan_to_num(ratio(sums["setup_time"], _available_time(sums)))
    blocked = ratio(sums["account"][:, tables.BLOCKED], _available_time(sums)) > _BLOCKED
    thirds, grows = _queues(runs, warmup, 3), _grows_steadily(_queues(runs, warmup, _GROWTH_PARTS))
    lots = runs.lot_sums(warmup, end)
    scrapped = lots["scrapped"].sum()
    survivors = 1 - scrapped / (scrapped + lots["finished"].sum()) if scrapped > 0 else 1.0
    with_people = {name for crew in fab.crew.values() for name in crew.operates + crew.maintains}
    limits = (step.queue_limit for product in fab.products.values() for step in product.route)
    reworks_misses = any(limit and limit.missed == "rework" for limit in limits)

    loads = {}
    for column, (name, station) in enumerate(fab.stations.items()):
        started, nominal = sums["lots_started"][column], nominal_loads[name]
        flow = started / asked[column] if asked[column] > 0 else math.inf
        # Lots that are scrapped on the way ask nothing of the later stations.
        arriving = min(max(flow, survivors), 1.0) if survivors < 1 else 1.0
        nominal *= arriving
        growth = thirds[-1, column] - thirds[0, column]
        repeats = 1.0
        if reworks_misses and asked[column] > 0:  # the routes do not say how often lots come back
            left_waiting = (
                1.5 * growth * runs.count
            )  # the thirds' middles are 2/3 of the days apart
            repeats = max((started + left_waiting) / asked[column], 1.0)
        # What the station did, times this, is what it has to do.
        scale = max(arriving * repeats / flow, 1.0) if started >= _FEWEST_LOTS else 1.0

        work = nominal * repeats
        load = work + setups[column] * scale
        held = use[column] * scale  # all the time in which its machines have a job
        if station.cascade:  # its setups overlap other jobs
            load = max(min(load, held), work)
        if name in with_people:  # their delays show only in that time
            load = max(load, held)
        firm_load = work if station.setup.avoid or station.cascade else load
        if flow > _MORE_THAN_ASKED:
            load = max(load, use[column])
        loads[name] = StationLoad(
            machines=station.machines,
            nominal=float(nominal),
            load=float(load),
            firm_load=float(firm_load),
            late_use=float(late_use[column]),
            queue=float(thirds[:, column].mean()),
            queue_growth=float(growth),
            asked_over_started=float(scale),
            falls_behind=bool(grows[column] and scale > 1 and not blocked[column]),
        )
    return loads


def bottlenecks(loads: dict[str, StationLoad], overloaded: dict[str, int]) -> dict[str, float]:
    """The loads of the overloaded stations, or else of all that tie for the highest, in order."""
    ranked = sorted(loads, key=lambda name: -loads[name].load)
    highest = loads[ranked[0]].load
    if overloaded:
        return {name: loads[name].load for name in ranked if name in overloaded}
    return {name: loads[name].load for name in ranked if not loads[name].load < highest - TIE}


def part_ends(runs: Runs, start: float, parts: int) -> FloatArray:
    """The stops that cut the days from `start` into nearly equal parts."""
    stops = runs.stops[runs.stops >= start]
    return stops[np.unique(np.linspace(0, len(stops) - 1, parts + 1).round().astype(int))]


def _available_time(sums: dict[str, FloatArray]) -> FloatArray:
    return sums["account"][:, [tables.IDLE, tables.BUSY, tables.BLOCKED]].sum(axis=1)


def _use(sums: dict[str, FloatArray]) -> FloatArray:
    """The utilisation times the batch fill, since a furnace of half-empty runs has room."""
    utilisation = np.nan_to_num(ratio(sums["account"][:, tables.BUSY], _available_time(sums)))
    return utilisation * np.nan_to_num(ratio(sums["fill"], sums["jobs_started"]), nan=1.0)


def _lots_asked_for(runs: Runs, warmup: float) -> FloatArray:
    """The visits to each station that the lots released after the warm-up will make."""
    fab = runs.fab
    released = runs.released[-1] - runs.released[runs.stops.searchsorted(warmup)]
    visits = dict.fromkeys(fab.stations, 0.0)
    for (name, product), lots in zip(fab.products.items(), released, strict=True):
        for step, count in zip(product.route, fab.visits(name), strict=True):
            visits[step.station] += lots * count
    return np.array(list(visits.values()))


def _queues(runs: Runs, start: float, parts: int) -> FloatArray:
    """(parts, stations): the mean queue in each part of the days from `start`."""
    ends = part_ends(runs, start, parts)
    waiting = np.diff(runs.stations["queue_time"][runs.stops.searchsorted(ends)], axis=0)
    return waiting / (np.diff(ends)[:, np.newaxis] * runs.fab.day * runs.count)


def _grows_steadily(queues: FloatArray) -> Any:
    """By station, whether Student's test finds that the mean gain from part to part is above 0."""
    from scipy.special import stdtrit

    gains = np.diff(queues, axis=0)
    error = gains.std(axis=0, ddof=1) / math.sqrt(len(gains))
    no_accident = gains.mean(axis=0) > stdtrit(len(gains) - 1, _GROWTH_CONFIDENCE) * error
    return no_accident & (queues[-1] - queues[0] >= _LEAST_GROWTH)
