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


def check_fit(
    fab: Fab, history: LotHistory, seed: int, progress: Callable[[float, float], None] | None
) -> tuple[dict[str, ProductCheck], dict[str, StationCheck]]:
    log, loads = history.log, fab.loads()
    observed = [history.cycle_time(index) for index in range(len(fab.products))]
    span = history.exit.max() - history.entry.min()
    longest = max((time for time, lots in observed if lots), default=span)
    stable = max(loads.values()) < 1
    spans = min(_OPERATIONS / len(log), _MOST_SPANS) if stable else 1
    length = max(spans * span, longest)
    warmup = max(2 * longest, length / 20)
    with warnings.catch_warnings(action="ignore", category=OverloadWarning):  # the fit says so
        run = partial(simulate, fab, seed=seed, progress=progress)
        logged = steady = run((warmup + length) / fab.day, warmup=warmup / fab.day, events=True)
        if stable and warmup < (filled := _FILLING * longest):  # too long to keep its events
            steady = run((filled + max(length, filled)) / fab.day, warmup=filled / fab.day)
    assert logged.events is not None
    order = order_by(logged.events["lot"].to_numpy())

    def column(name: str) -> Array:
        assert logged.events is not None
        values = logged.events[name]
        return (values.cat.codes if values.dtype == "category" else values).to_numpy()[order]

    opens = np.diff(column("lot"), prepend=-1) != 0
    begin, departure = "arrival" if "arrival" in log else "start", column("end")
    entry, exit = column(begin)[opens], departure[np.roll(opens, -1)]
    unseen, product = entry - column("arrival")[opens], column("product")[opens]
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


def _visits(fab: Fab) -> dict[str, float]:
    visits = dict.fromkeys(fab.stations, 0.0)
    for product, share in fab.mix().items():
        for step, count in zip(fab.products[product].route, fab.visits(product), strict=True):
            visits[step.station] += share * count
    return visits


def _means(group: IntArray, values: FloatArray, count: int) -> FloatArray:
    with np.errstate(invalid="ignore"):
        return np.bincount(group, values, count) / np.bincount(group, minlength=count)


def _usual(stretch: IntArray, days: FloatArray, stretches: int) -> tuple[float, float] | None:
    inside = (stretch >= 0) & (stretch < stretches)
    means = _means(stretch[inside], days[inside], max(stretches, 0))
    if np.isfinite(means).sum() < _ENOUGH_SPANS:
        return None
    low, high = np.nanquantile(means, [0.025, 0.975], method="weibull")
    return float(low), float(high)
