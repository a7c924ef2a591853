"""When a run's start is forgotten, and whether the fab settles at all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.fab.loads import HIGHEST_LOAD, StationLoad, bottlenecks, part_ends, station_loads
from fabgym.fab.replications import Runs

LEAST_WARMUP_SHARE = 0.1
WARMUP_CYCLE_TIMES = 3
# WIP drifts if its mean changes between the halves of the counted days by this share of it:
DRIFT = 0.05  # and by more than the noise
EVEN_DRIFT = 0.1  # and every sixth of the days adds to the change
PLAIN_DRIFT = 0.5  # in every replication
DRIFT_CONFIDENCE = 0.998

_ROUNDING = 1e-9
_SATURATED = 0.97  # the utilisation times batch fill of a station that has no time to spare
_LEAST_BACKLOG = 5  # lots by which a queue or the WIP must grow to show an overload
_FILLING_RAW_TIMES = 20  # raw process times, after which an empty fab has surely filled
_MOST_NAMED = 20


@dataclass(frozen=True)
class Verdict:
    """What the replications of one fab show of its capacity."""

    loads: dict[str, StationLoad]
    problem: str | None = None
    """Why the metrics are not those of a steady state, and the cure."""
    overloaded: bool = False
    """Whether the fab cannot keep up. Any other problem is a deadlock, or too short a run."""
    missing_machines: dict[str, int] = field(default_factory=dict)
    """What an overloaded fab lacks, by station. It is empty if no station is the cause."""

    @property
    def bottlenecks(self) -> dict[str, float]:
        return bottlenecks(self.loads, self.missing_machines)


def judge(runs: Runs, warmup: float) -> Verdict:
    """The one test of steady state, for the days from the stop `warmup` to the end."""
    loads = station_loads(runs, warmup)
    if runs.deadlock:  # the loads are then the nominal ones
        return Verdict(loads, f"no steady state: {runs.deadlock}")
    drift = _drift(runs, warmup)
    wip = _wip_by_part(runs, warmup, 3)
    keeps_rising = drift > 0 and _keeps_rising(runs, warmup, wip)
    full = [
        name
        for name, station in loads.items()
        if _nominally_full(runs, station) or _shown_full(station, wip[-1] - wip[0], keeps_rising)
    ]
    if full or keeps_rising:
        return _overload(runs, warmup, loads, full)
    return Verdict(loads, _too_short(runs, warmup, drift))


def choose_warmup(all_runs: Sequence[Runs]) -> float:
    """One warm-up for all these fabs, of at most half of the run."""
    stops = all_runs[0].stops
    half = len(stops) // 2
    days = LEAST_WARMUP_SHARE * stops[-1]
    for runs in all_runs:
        loads = station_loads(runs, stops[half]).values()
        if runs.deadlock or any(_nominally_full(runs, station) for station in loads):
            continue
        if _drift(runs, stops[half]):  # it may only be slow to settle
            days = stops[half]
        else:
            wip = np.diff(runs.lots["wip_time"].mean(axis=0))
            days = max(days, stops[_mser(wip)], WARMUP_CYCLE_TIMES * _mean_stay(runs, stops[half]))
    first_long_enough = int(np.searchsorted(stops, days * (1 - _ROUNDING)))
    return float(stops[min(first_long_enough, half)])


def _mser(series: FloatArray) -> int:
    """White's (1997) rule: drop the start whose absence makes the mean's standard error least."""
    errors = [series[cut:].var() / len(series[cut:]) for cut in range(len(series) // 2 + 1)]
    return int(np.argmin(errors))


def _mean_stay(runs: Runs, warmup: float) -> float:
    """Days in the fab by Little's law, which also counts the lots that have not finished."""
    departures = runs.departures_per_day(warmup)
    return float(runs.mean_wip(warmup, runs.days).mean()) / departures if departures else 0.0


def _nominally_full(runs: Runs, station: StationLoad) -> bool:
    """At a load of exactly 1, only a fab without any randomness keeps its queues bounded."""
    if abs(station.nominal - 1) > _ROUNDING:
        return station.nominal > 1
    runs_differ = bool(np.ptp(runs.lots["wip_time"][:, -1]) > 0)
    return runs_differ or abs(float(_changes(runs, runs.nearest_stop(runs.days / 2)).mean())) > 0.01


def _shown_full(station: StationLoad, wip_growth: float, wip_keeps_rising: bool) -> bool:
    """Whether the runs show that this station cannot do all its work."""
    if station.late_use < _SATURATED:
        # Minimum runs and dedications can leave machines idle beside a queue that grows.
        return station.falls_behind and wip_keeps_rising and station.queue_growth > wip_growth / 4
    # Under a WIP limit or behind a small buffer, the lots pile up elsewhere.
    backlog = max(station.queue_growth, wip_growth)
    return station.falls_behind or (station.firm_load > 1 and backlog >= _LEAST_BACKLOG)


def _keeps_rising(runs: Runs, warmup: float, thirds: FloatArray) -> bool:
    """Whether WIP still rises at the end of a run that is too long for the fab to be filling."""
    early_gain, late_gain = np.diff(thirds)
    departures = runs.departures_per_day(warmup) * (runs.days - warmup)
    still_rising = early_gain > 0 and late_gain > max(early_gain / 2, _LEAST_BACKLOG)
    longest = max(map(runs.fab.raw_process_time, runs.fab.products)) / runs.fab.day
    has_filled = departures > thirds[-1] or runs.days > _FILLING_RAW_TIMES * longest
    return bool(still_rising and has_filled)


def _overload(runs: Runs, warmup: float, loads: dict[str, StationLoad], full: list[str]) -> Verdict:
    """The verdict on a fab that cannot keep up, and whose stations `full` are shown to be so."""
    growth = _describe_growth(runs, warmup)
    if not full:
        problem = (
            f"no steady state: {growth}No station is shown to be overloaded. People, transport, "
            "buffers or a limit on WIP may hold the fab back, or the run is too short."
        )
        return Verdict(loads, problem, overloaded=True)

    for name in full:
        station = loads[name]
        if station.falls_behind and station.firm_load < 1 - _ROUNDING:
            # Its load misses the cause. But with such a queue, it starts all the lots that it can.
            load = station.asked_over_started
            loads = {**loads, name: replace(station, load=load, firm_load=load)}
    # Once these have machines enough, more lots reach the stations behind them. So name those too.
    missing = {}
    for name in sorted(loads, key=lambda name: -loads[name].load):
        lacking = loads[name].machines_needed() - loads[name].machines
        if lacking > 0 or name in full:
            missing[name] = max(lacking, 1)
    named = list(missing)[:_MOST_NAMED]
    others = f" and at {len(missing) - len(named)} more" if len(missing) > len(named) else ""
    shares = {name: f"{loads[name].load:.1%}" for name in named}
    additions = ", ".join(f"{missing[name]} at {name}" for name in named)
    cure = f"Add machines: {additions}{others}."
    highest = max(loads[name].load for name in missing)
    if highest > HIGHEST_LOAD:
        cure += f" Or release at most {math.floor(1000 * HIGHEST_LOAD / highest) / 10}% as much."
    if any(set(missing) & {*crew.operates, *crew.maintains} for crew in runs.fab.crew.values()):
        cure += " These loads include waits for people, so a larger crew may be the cure instead."
    for name in reversed(named):
        if runs.fab.stations[name].availability <= _ROUNDING:
            shares[name] = "outages take all its time"
            cure = f"Shorten the repairs and maintenance of {name}, or make them rarer."
    stations = ", ".join(f"{name} ({share})" for name, share in shares.items())
    problem = f"no steady state: the fab is overloaded at {stations}{others}. {growth}{cure}"
    return Verdict(loads, problem, overloaded=True, missing_machines=missing)


def _describe_growth(runs: Runs, warmup: float) -> str:
    """A sentence with a space after it, or nothing."""
    wip = _wip_by_part(runs, warmup, 10)
    if wip[-1] < wip[0] + 1:
        return ""
    return f"WIP grew from about {wip[0]:.0f} to {wip[-1]:.0f} lots in the counted days. "


def _too_short(runs: Runs, warmup: float, drift: float) -> str | None:
    """Why a fab that is not overloaded has not settled, if it has not."""
    cure = "Lengthen the run and the warm-up"
    if not runs.lot_sums(warmup, runs.days)["counted"].all():
        return f"no steady state: in some runs no released lot finished after the warm-up. {cure}."
    halves = f"by {abs(drift):.0%} of its mean between the halves of the counted days"
    if drift > 0:
        return f"no steady state: WIP rose {halves}. {cure}, to see whether it settles."
    if drift < 0:
        return f"no steady state: WIP fell {halves}. {cure}, unless the releases end."
    stay = _mean_stay(runs, warmup)
    if warmup < stay and stay > 0.02 * runs.days:
        return (
            f"no steady state yet: lots stay {stay:.3g} days, which is longer than the warm-up. "
            f"{cure}."
        )
    return None


def _wip_by_part(runs: Runs, start: float, parts: int) -> FloatArray:
    """The mean over all replications, in each of nearly equal parts of the days from `start`."""
    ends = part_ends(runs, start, parts)
    return np.array([runs.mean_wip(first, last).mean() for first, last in pairwise(ends)])


def _changes(runs: Runs, warmup: float) -> FloatArray:
    """Per replication, the later half's WIP minus the earlier half's, over the mean WIP."""
    middle = runs.nearest_stop((warmup + runs.days) / 2)
    early, late = runs.mean_wip(warmup, middle), runs.mean_wip(middle, runs.days)
    return (late - early) / max(float(np.mean(early + late)) / 2, 1e-300)


def _drift(runs: Runs, warmup: float) -> float:
    """The mean of `_changes` if it is large and no accident, else 0."""
    from scipy.special import stdtrit

    changes = _changes(runs, warmup)
    mean, count = float(changes.mean()), len(changes)
    noise = math.inf
    if count > 1:
        noise = stdtrit(count - 1, DRIFT_CONFIDENCE) * changes.std(ddof=1) / math.sqrt(count)
    wip = np.diff(runs.lots["wip_time"].mean(axis=0)[runs.stops >= warmup])
    sixths = np.array([part.mean() for part in np.array_split(wip, 6)])
    beyond_noise = abs(mean) > max(noise, DRIFT)
    even = abs(mean) > EVEN_DRIFT and (np.diff(sixths) * mean > 0).all()
    plain = (changes * np.sign(mean) > PLAIN_DRIFT).all()
    return mean if beyond_noise or even or plain else 0.0
