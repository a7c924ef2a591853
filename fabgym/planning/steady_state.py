"""How long to run, when the start is forgotten, and whether a case settles at all."""

import math
from collections.abc import Sequence

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.fab.model import Fab
from fabgym.planning.runs import CaseRuns

OPERATIONS_PER_RUN = 200_000  # at a load of up to 0.75
MOST_STRETCH = 10
RAW_TIMES_PER_RUN = 20
LEAST_WARMUP_SHARE, WARMUP_CYCLE_TIMES = 0.1, 3
# The change of WIP between the halves of the counted days, over its mean, that is a drift: if it is
# beyond the noise, if every sixth of the days adds to it, and if every replication shows it.
DRIFT, EVEN_DRIFT, PLAIN_DRIFT = 0.05, 0.1, 0.5
DRIFT_CONFIDENCE = 0.998


def operations_per_day(fab: Fab) -> float:
    rates = fab.release_rates()
    return fab.day * float(sum(rate * fab.visits(name).sum() for name, rate in rates.items()))


def default_days(fab: Fab, warmup: float | None) -> float:
    """A round length that holds many operations and many whole routes, while releases last."""
    longest = max(fab.raw_process_time(name) for name, r in fab.release_rates().items() if r)
    spare = 1 - max(fab.loads().values())  # a queue settles in a time of 1 / spare^2
    stretch = min(max((0.25 / spare) ** 2, 1), MOST_STRETCH) if spare > 1e-9 else 1
    days = max(
        stretch * OPERATIONS_PER_RUN / operations_per_day(fab),
        RAW_TIMES_PER_RUN * longest / fab.day,
    )
    days = float(f"{max(days, 3 * (warmup or 0)):.2g}")
    end = _last_release(fab) / fab.day
    return end if (warmup or 0) < end < days else days


def _last_release(fab: Fab) -> float:
    ends = [max(lots.release) for lots in fab.lot_lists.values()]
    for order in fab.orders.values():
        repeats = math.inf if order.repeats is None else order.repeats
        ends.append(order.first + (repeats - 1) * order.every.average)
    return math.inf if fab.release else max(ends)


def choose_warmup(cases: Sequence[CaseRuns]) -> float:
    """One warm-up for all cases, of at most half of the run."""
    stops = cases[0].stops
    half = len(stops) // 2
    days = LEAST_WARMUP_SHARE * stops[-1]
    for runs in cases:
        if runs.deadlock is None and not _overload(runs) and not _drift(runs, stops[half]):
            wip = np.diff(runs.sums["wip_time"].mean(axis=0))
            stay = mean_stay(runs, stops[half])
            days = max(days, stops[_mser(wip)], WARMUP_CYCLE_TIMES * stay)
        elif runs.deadlock is None and not _overload(runs):  # it may only be slow to settle
            days = stops[half]
    return float(stops[min(int(np.searchsorted(stops, days * (1 - 1e-9))), half)])


def _mser(series: FloatArray) -> int:
    """White's (1997) rule: drop the start whose absence makes the mean's standard error least."""
    errors = [series[cut:].var() / len(series[cut:]) for cut in range(len(series) // 2 + 1)]
    return int(np.argmin(errors))


def mean_stay(runs: CaseRuns, warmup: float) -> float:
    """Days in the fab by Little's law, which also counts the lots that have not finished."""
    departures = runs.departures_per_day(warmup)
    return float(runs.figures(warmup)["wip"].mean()) / departures if departures else 0.0


def problem(runs: CaseRuns, warmup: float) -> str | None:
    """Why this case's figures are not those of a steady state, if they are not."""
    if runs.deadlock:
        return f"no steady state: {runs.deadlock}"
    if _overload(runs):
        station, load = runs.case.bottleneck()
        return (
            f"no steady state: {station} is overloaded ({load:.1%}), so cycle times grow with the "
            "length of the run."
        )
    if np.isnan(runs.figures(warmup)["cycle_time_days"]).any():
        return "no steady state: in some runs no released lot finished after the warm-up."
    if drift := _drift(runs, warmup):
        cause = (
            "Setups, people, transport or a release limit may overload it, or the run is too short."
            if drift > 0
            else "Lengthen the run and the warm-up, unless the releases end."
        )
        return (
            f"no steady state: WIP {'rose' if drift > 0 else 'fell'} by {abs(drift):.0%} of its "
            f"mean between the halves of the counted days. {cause}"
        )
    if warmup < (stay := mean_stay(runs, warmup)) and stay > 0.02 * runs.stops[-1]:
        return (
            f"no steady state yet: lots stay {stay:.3g} days, which is longer than the warm-up. "
            "Lengthen the run and the warm-up."
        )
    return None


def _overload(runs: CaseRuns) -> bool:
    """At a load of exactly 1, only a fab without any randomness keeps its queues bounded."""
    fab, end = runs.case.fab, runs.stops[-1]
    load = max(fab.loads(end * fab.day).values())
    if abs(load - 1) > 1e-9:
        return load > 1
    return (
        abs(_changes(runs, runs.nearest_stop(end / 2)).mean()) > 0.01
        or np.ptp(runs.sums["wip_time"][:, -1]) > 0
    )


def _changes(runs: CaseRuns, warmup: float) -> FloatArray:
    """Per replication, the later half's WIP minus the earlier half's, over the mean WIP."""
    end = runs.stops[-1]
    middle = runs.nearest_stop((warmup + end) / 2)
    early, late = runs.wip(warmup, middle), runs.wip(middle, end)
    return (late - early) / max(float(np.mean(early + late)) / 2, 1e-300)


def _drift(runs: CaseRuns, warmup: float) -> float:
    """The mean of `_changes` if it is large and no accident, else 0."""
    from scipy.special import stdtrit

    changes = _changes(runs, warmup)
    mean, count = float(changes.mean()), len(changes)
    noise = math.inf
    if count > 1:
        noise = stdtrit(count - 1, DRIFT_CONFIDENCE) * changes.std(ddof=1) / math.sqrt(count)
    plain = (changes * np.sign(mean) > PLAIN_DRIFT).all()
    wip = np.diff(runs.sums["wip_time"].mean(axis=0)[runs.stops >= warmup])
    sixths = np.array([part.mean() for part in np.array_split(wip, 6)])
    even = abs(mean) > EVEN_DRIFT and (np.diff(sixths) * mean > 0).all()
    return mean if plain or even or abs(mean) > max(noise, DRIFT) else 0.0
