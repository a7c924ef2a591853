"""A fitted fab's simulated cycle times beside those of its lot history."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fabgym.core.arrays import Array, FloatArray, IntArray
from fabgym.fab.logs.history import LotHistory
from fabgym.fab.logs.operations import order_by
from fabgym.fab.model import Fab
from fabgym.fab.results import Simulation
from fabgym.fab.simulation import OverloadWarning, simulate

_OPERATIONS = 1_000_000  # to simulate, unless a few cycle times take more
_FILLING = 8  # cycle times in which a busy fab fills up
_MOST_SPANS, _ENOUGH_SPANS = 400, 20  # stretches as long as the history


@dataclass(frozen=True)
class ProductCheck:
    """Mean cycle times, from a lot's first start (or arrival, if logged) to its last departure."""

    lots: int
    """The lots that the history shows from start to end."""
    observed_days: float
    simulated_days: float
    usual_days: tuple[float, float] | None
    """Where the mean of 95% of simulated histories of this length lies, if enough were run."""


@dataclass(frozen=True)
class StationCheck:
    """The days that an average lot spends on its way to a station, waiting and in process."""

    observed_days: float
    simulated_days: float
    load: float


def cycle_time_error(product: ProductCheck) -> float:
    """The simulated cycle time's relative error, or NaN."""
    return product.simulated_days / product.observed_days - 1 if product.observed_days else np.nan


def extra_days(station: StationCheck) -> float:
    """How much longer a simulated lot spends at the station than an observed one."""
    return float(np.nan_to_num(station.simulated_days - station.observed_days))


def check_fit(
    fab: Fab, history: LotHistory, seed: int, progress: Callable[[float, float], None] | None
) -> tuple[dict[str, ProductCheck], dict[str, StationCheck]]:
    """Simulate the fab for many times the history's span, and compare the two."""
    log, loads = history.log, fab.loads()
    observed = [history.cycle_time(index) for index in range(len(fab.products))]
    span = history.exit.max() - history.entry.min()
    longest = max((time for time, lots in observed if lots), default=span)
    stable = max(loads.values()) < 1
    # If much of the history was idle, a span of the fitted fab holds far more operations than it.
    fitted_operations = span * sum(fab.release_rates().values()) * sum(_visits(fab).values())
    operations = fitted_operations if fitted_operations > 2 * len(log) else len(log)
    spans = (
        min(_OPERATIONS / operations, _MOST_SPANS) if stable else min(2 * len(log) / operations, 1)
    )
    length = max(spans * span, longest)
    warmup = max(2 * longest, length / 20)
    runs = [(warmup + length, warmup)]
    if stable and warmup < (filled := _FILLING * longest):  # too long to keep its events
        runs.append((filled + max(length, filled), filled))
    results = _simulate(fab, runs, seed, progress)
    logged, steady = results[0], results[-1]
    assert logged.events is not None
    order = order_by(logged.events["lot"].to_numpy())

    def column(name: str) -> Array:
        assert logged.events is not None
        values = logged.events[name]
        return (values.cat.codes if values.dtype == "category" else values).to_numpy()[order]

    opens = np.diff(column("lot"), prepend=-1) != 0  # each lot's first row
    begin = "arrival" if "arrival" in log else "start"
    departure = column("end")
    entry, exit = column(begin)[opens], departure[np.roll(opens, -1)]
    unseen = entry - column("arrival")[opens]  # the first wait, if the history does not show it
    product = column("product")[opens]
    names, products = list(logged.events["product"].cat.categories), {}
    for name, (time, lots) in zip(fab.products, observed, strict=True):
        simulated, usual = np.nan, None
        if name in names and (own := (product == names.index(name)) & (entry > warmup / 2)).any():
            simulated = steady.lots[name].cycle_time_days - unseen[own].mean() / fab.day
            stretch = ((entry[own] - warmup) // span).astype(np.int64)
            usual = _usual(stretch, (exit - entry)[own] / fab.day, int(spans) - 1)
        products[name] = ProductCheck(lots, time / fab.day, float(simulated), usual)

    count, counted = len(fab.stations), departure > warmup
    stays = departure - np.where(opens, column(begin), np.roll(departure, 1))
    simulated_stay = _means(column("station")[counted], stays[counted], count)
    for index, name in enumerate(fab.stations):
        longer = steady.stations[name].wait_days - logged.stations[name].wait_days
        simulated_stay[index] += longer * fab.day
    stays = log["departure"] - np.where(np.isnan(history.left), log[begin], history.left)
    observed_stay, visits = _means(log["station"], stays, count), _visits(fab)
    return products, {
        name: StationCheck(
            float(visits[name] * observed_stay[index] / fab.day),
            float(visits[name] * simulated_stay[index] / fab.day),
            loads[name],
        )
        for index, name in enumerate(fab.stations)
    }


def _simulate(
    fab: Fab,
    runs: list[tuple[float, float]],
    seed: int,
    progress: Callable[[float, float], None] | None,
) -> list[Simulation]:
    """A run for each length and warm-up, under one progress bar. The first keeps its events."""
    days = [length / fab.day for length, _ in runs]

    def report(before: float, done: float, _: float) -> None:
        if progress:
            progress(before + done, sum(days))

    with warnings.catch_warnings(action="ignore", category=OverloadWarning):  # the fit says so
        return [
            simulate(
                fab,
                days[index],
                warmup=warmup / fab.day,
                seed=seed,
                events=index == 0,
                progress=partial(report, sum(days[:index])),
            )
            for index, (_, warmup) in enumerate(runs)
        ]


def _visits(fab: Fab) -> dict[str, float]:
    """How often an average lot visits each station."""
    visits = dict.fromkeys(fab.stations, 0.0)
    for product, share in fab.mix().items():
        for step, count in zip(fab.products[product].route, fab.visits(product), strict=True):
            visits[step.station] += share * count
    return visits


def _means(group: IntArray, values: FloatArray, count: int) -> FloatArray:
    with np.errstate(invalid="ignore"):
        return np.bincount(group, values, count) / np.bincount(group, minlength=count)


def _usual(stretch: IntArray, days: FloatArray, stretches: int) -> tuple[float, float] | None:
    """The range of 95% of the stretches' mean cycle times, if there are enough stretches."""
    inside = (stretch >= 0) & (stretch < stretches)
    means = _means(stretch[inside], days[inside], max(stretches, 0))
    if np.isfinite(means).sum() < _ENOUGH_SPANS:
        return None
    low, high = np.nanquantile(means, [0.025, 0.975], method="weibull")
    return float(low), float(high)
