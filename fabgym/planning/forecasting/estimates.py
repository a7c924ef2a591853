"""From the replications to what a forecast says of each lot, each week, and a change."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray
from fabgym.core.display import short_repr
from fabgym.core.intervals import Interval, interval
from fabgym.fab.step_names import StepNames
from fabgym.planning.forecasting.runs import Futures

PERCENTILES = (10, 50, 90)
_LONGEST_QUEUES = 3
_FALSE_SHARE = 0.05  # of the lots that are said to become late may be there by chance
_NEVER = 1e300  # in place of infinity, between which NumPy cannot interpolate


@dataclass(frozen=True)
class LotForecast:
    """One lot of the snapshot. Days count from now, and None stands for "not known"."""

    lot: str
    product: str
    step: str
    station: str
    state: str
    """Now: "waiting", "running", "on hold" or "planned"."""
    due_days: float | None
    due_date: datetime | None
    out_days: dict[str, float | None]
    """The percentiles "10", "50" and "90". None if the lot is not out by the forecast's end."""
    out_dates: dict[str, datetime | None]
    """The same as dates, if now is known."""
    late_probability: float | None
    """None if it has no due date, or in some run is neither out nor due by the end."""
    limit_miss_probability: float | None
    """Of missing its next queue-time limit within the forecast. None if it meets no limit."""
    scrap_probability: float
    late_probability_before: float | None
    """Without the outages and the other rule. None also if there are neither."""
    delay_days: float | None
    """By how much they move its median out date."""

    __repr__ = short_repr


@dataclass(frozen=True)
class WeekForecast:
    """Means over the replications. They count all lots, also the fab's own releases."""

    week: int
    """From 1. The last one may be shorter."""
    end_days: float
    outs: dict[str, float]
    """By product."""
    wip: float
    """At the week's end."""
    longest_queues: dict[str, float]
    """The stations at which most lots wait, on average over the week."""
    outs_lost: float | None
    """From now to the week's end, by the outages and the other rule. A gain is negative."""
    outs_lost_ci95: Interval | None

    __repr__ = short_repr


@dataclass(frozen=True)
class Change:
    """The forecast with the outages and the other rule, less that without, paired by seed."""

    become_late: tuple[str, ...]
    """The lots whose chance of being late rises from under a half to a half or more."""
    more_late_lots: float | None
    """The change in the mean number of late lots."""
    more_late_lots_ci95: Interval | None
    outs_lost: float
    """By the forecast's end. The weeks show any earlier loss that was made up."""
    outs_lost_ci95: Interval

    __repr__ = short_repr


def percentiles(out_days: FloatArray) -> FloatArray:
    """(percentiles, lots). A new run falls below each with that very chance, on average."""
    found = np.percentile(np.minimum(out_days, _NEVER), PERCENTILES, axis=0, method="weibull")
    latest = out_days[np.isfinite(out_days)].max(initial=0)
    return np.where(found > latest + 1e-9, np.nan, found)


def lot_forecasts(
    futures: Futures, before: Futures | None, now: datetime | None
) -> list[LotForecast]:
    fab = futures.runs.fab
    outs, late = percentiles(futures.out_days), futures.late().mean(axis=0)
    missed = np.where(futures.limit_checked.any(axis=0), futures.limit_missed.mean(axis=0), np.nan)
    scrapped, due = futures.scrapped.mean(axis=0), futures.due_days
    late_before = delay = np.full(len(late), np.nan)
    if before:
        late_before, delay = before.late().mean(axis=0), (outs - percentiles(before.out_days))[1]
    step_names = {name: StepNames(name, product) for name, product in fab.products.items()}
    lots = []
    for index, lot in enumerate(fab.initial):
        out_days = dict(zip(map(str, PERCENTILES), map(_known, outs[:, index]), strict=True))
        lots.append(
            LotForecast(
                lot=str(lot.name),
                product=lot.product,
                step=step_names[lot.product].label(lot.step),
                station=fab.products[lot.product].route[lot.step].station,
                state=lot.state,
                due_days=_known(due[index]),
                due_date=date_after(now, _known(due[index])),
                out_days=out_days,
                out_dates={name: date_after(now, days) for name, days in out_days.items()},
                late_probability=_known(late[index]),
                limit_miss_probability=_known(missed[index]),
                scrap_probability=float(scrapped[index]),
                late_probability_before=_known(late_before[index]),
                delay_days=_known(delay[index]),
            )
        )
    return lots


def week_forecasts(futures: Futures, before: Futures | None) -> list[WeekForecast]:
    runs, fab = futures.runs, futures.runs.fab
    stations, weeks = list(fab.stations), []
    for number, (start, end) in enumerate(pairwise(runs.stops.tolist()), 1):
        outs = {
            name: float(runs.lot_sums(start, end, name)["finished"].mean())
            for name in fab.products
            if name in runs.lot_types
        }
        queue_times = runs.station_sums(start, end)["queue_time"] / runs.count
        queues = queue_times / ((end - start) * fab.day)
        longest = np.argsort(-queues, kind="stable")[:_LONGEST_QUEUES]
        lost = _outs_lost(futures, before, end) if before else None
        weeks.append(
            WeekForecast(
                week=number,
                end_days=end,
                outs=outs,
                wip=float(runs.wip[runs.plan.samples.searchsorted(end)] / runs.count),
                longest_queues={
                    stations[at]: float(queues[at]) for at in longest if queues[at] > 1e-9
                },
                outs_lost=None if lost is None else float(lost.mean()),
                outs_lost_ci95=None if lost is None else interval(lost),
            )
        )
    return weeks


def paired_change(futures: Futures, before: Futures) -> Change:
    late, late_before = futures.late(), before.late()
    # A lot that is still open in a run has not been late so far.
    changes = np.nan_to_num(late) - np.nan_to_num(late_before)
    crossed = np.nan_to_num(late_before).mean(axis=0) < 0.5
    crossed &= np.nan_to_num(late).mean(axis=0) >= 0.5
    chosen = np.flatnonzero(crossed & _rises_beyond_noise(changes))
    more = None if np.isnan(futures.due_days).all() else changes.sum(axis=1)
    lost = _outs_lost(futures, before, futures.runs.days)
    return Change(
        become_late=tuple(str(futures.runs.fab.initial[index].name) for index in chosen),
        more_late_lots=None if more is None else float(more.mean()),
        more_late_lots_ci95=None if more is None else interval(more),
        outs_lost=float(lost.mean()),
        outs_lost_ci95=interval(lost),
    )


def _rises_beyond_noise(changes: FloatArray) -> BoolArray:
    """By a sign test for each lot, with Benjamini and Hochberg's allowance for their number.

    Any change reshuffles a large fab, so that some lots near their due date fare worse by chance.
    """
    from scipy.stats import binom, false_discovery_control  # slow to load

    worse, moved = (changes > 0).sum(axis=0), (changes != 0).sum(axis=0)
    rises: BoolArray = worse == len(changes)  # in every run, however few those are
    tested = moved > 0
    if tested.any():
        chances = binom.sf(worse[tested] - 1, moved[tested], 0.5)
        rises[tested] |= false_discovery_control(chances) <= _FALSE_SHARE
    return rises


def _outs_lost(futures: Futures, before: Futures, day: float) -> FloatArray:
    return before.runs.lot_sums(0, day)["finished"] - futures.runs.lot_sums(0, day)["finished"]


def date_after(now: datetime | None, days: float | None) -> datetime | None:
    """To the second. None also for a date that no calendar has."""
    if now is None or days is None:
        return None
    try:
        return (now + timedelta(days=days, seconds=0.5)).replace(microsecond=0)
    except OverflowError:
        return None


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
