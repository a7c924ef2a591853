"""The operating curve, X-factor against load, and the highest release rate under a limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.display import fields_html, short_repr
from fabgym.core.errors import InputError
from fabgym.core.intervals import NO_INTERVAL, Interval, interval
from fabgym.fab.metrics import interval_of_runs, mean_of_runs
from fabgym.fab.steady_state import judge
from fabgym.planning.cases import Case
from fabgym.planning.runs import Study, case_metrics

LOADS = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95)
_LOW_LOADS = (0.05, 0.1, 0.2, 0.3, 0.4)  # tried if the limit holds at none of the others
SEARCH_ROUNDS = 5
_CLOSE = 0.005  # on the X-factor; interpolation does the rest


@dataclass(frozen=True)
class CurvePoint:
    """One case with all its releases scaled, so that its highest nominal load is `load`."""

    load: float
    release_factor: float
    lots_per_day: float
    x_factor: float
    x_factor_ci95: Interval
    cycle_time_days: float
    steady_state: bool
    replications: FloatArray = field(repr=False, compare=False)
    """The X-factor of each."""

    _repr_html_ = fields_html

    __repr__ = short_repr


@dataclass(frozen=True)
class HighestRate:
    """The most that a case can release with its mean X-factor within the limit.

    The numbers are NaN if no rate keeps the limit. If the fab stops settling before it reaches the
    limit, they are those of the highest rate at which it did settle, without an interval.
    """

    lots_per_day: float
    ci95: Interval
    release_factor: float
    load: float
    difference: float
    """In lots per day, from the fab as given."""
    difference_ci95: Interval
    reaches_limit: bool
    replications: FloatArray = field(default_factory=lambda: np.zeros(0), repr=False, compare=False)
    """The lots per day of each."""

    _repr_html_ = fields_html

    __repr__ = short_repr


def measure(case: Case, loads: Sequence[float], study: Study, seeds: range) -> list[CurvePoint]:
    """Each point has a warm-up of its own, unless the user gave one."""
    own_load, own_rate = case.highest_nominal_load(), case.lots_per_day()
    if not own_load > 0:
        raise InputError(f"{case.label}: no station has any load, so there is no operating curve.")
    points = []
    scaled = [case.with_load(load / own_load) for load in loads]
    for load, runs in zip(loads, study.run(scaled, seeds), strict=True):
        warmup = study.warmup_for([runs])
        metrics = case_metrics(runs, warmup)
        points.append(
            CurvePoint(
                load=load,
                release_factor=load / own_load,
                lots_per_day=own_rate * load / own_load,
                x_factor=mean_of_runs(metrics["x_factor"]),
                x_factor_ci95=interval_of_runs("x_factor", metrics["x_factor"]),
                cycle_time_days=mean_of_runs(metrics["cycle_time_days"]),
                steady_state=judge(runs, warmup).problem is None,
                replications=metrics["x_factor"],
            )
        )
    return points


def search(
    case: Case, points: Sequence[CurvePoint], limit: float, study: Study, seeds: range
) -> tuple[list[CurvePoint], FloatArray, bool]:
    """The curve, each replication's highest load, and whether that load reaches the limit.

    The search runs in 1 / X, which is a straight line in the load for one exponential machine.
    """

    def keeps(point: CurvePoint) -> bool:
        return point.steady_state and point.x_factor <= limit

    points = list(points)
    if not any(map(keeps, points)):
        points = [*measure(case, _LOW_LOADS, study, seeds), *points]
    if not any(map(keeps, points)):
        return points, np.full(len(seeds), math.nan), False
    # The highest that keeps it: where lots wait for a batch to fill, less load can be slower.
    low = first_low = max(filter(keeps, points), key=lambda point: point.load)
    high = min((p for p in points if p.load > low.load), key=lambda p: p.load, default=None)
    first_high = high if high and high.steady_state else None
    close = _CLOSE * limit
    for _ in range(SEARCH_ROUNDS):
        share = 0.5
        if high and high.steady_state:
            if min(limit - low.x_factor, high.x_factor - limit) < close:
                break
            share = min(max(_share(low, high, limit), 0.1), 0.9)
        load = low.load + share * ((high.load if high else 1.0) - low.load)
        point = measure(case, [load], study, seeds)[0]
        if keeps(point):
            low = point
        else:
            high = point
            if first_high is None and point.steady_state:
                first_high = point
    if not (high and high.steady_state and first_high):
        return points, np.full(len(seeds), low.load), False

    # A replication's own crossing lies off the mean's by its own X-factor over the curve's slope.
    share = _share(low, high, limit)
    own = (1 - share) * low.replications + share * high.replications
    fall = (1 / first_low.x_factor - 1 / first_high.x_factor) / (first_high.load - first_low.load)
    crossing = low.load + share * (high.load - low.load)
    return points, crossing - (own - own.mean()) / (limit**2 * fall), True


def _share(low: CurvePoint, high: CurvePoint, limit: float) -> float:
    """How far from `low` to `high` the limit is met."""
    return (1 / low.x_factor - 1 / limit) / (1 / low.x_factor - 1 / high.x_factor)


def highest_rates(
    cases: Sequence[Case], loads: Sequence[FloatArray], reached: Sequence[bool]
) -> list[HighestRate]:
    """From each case's highest loads by replication. The first case is the fab as given."""
    factors = [each / case.highest_nominal_load() for case, each in zip(cases, loads, strict=True)]
    rates = [each * case.lots_per_day() for case, each in zip(cases, factors, strict=True)]
    return [
        HighestRate(
            lots_per_day=float(rate.mean()),
            ci95=interval(rate, least=0.0) if reaches else NO_INTERVAL,
            release_factor=float(factor.mean()),
            load=float(load.mean()),
            difference=float((rate - rates[0]).mean()),
            difference_ci95=interval(rate - rates[0]) if reaches and reached[0] else NO_INTERVAL,
            reaches_limit=reaches,
            replications=rate,
        )
        for rate, factor, load, reaches in zip(rates, factors, loads, reached, strict=True)
    ]
