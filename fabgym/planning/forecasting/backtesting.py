"""`backtest`: how well a forecast would have foretold the last days of a lot history."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.parameters import checked_number
from fabgym.core.tables.units import SECONDS
from fabgym.core.text_table import TextTable
from fabgym.fab.fitting import trace_history
from fabgym.fab.logs import snapshot
from fabgym.fab.logs.capacity import measure_capacity
from fabgym.fab.logs.description import describe
from fabgym.fab.logs.history import LotHistory, trace_lots
from fabgym.fab.logs.reading import LogSource
from fabgym.fab.model import Fab
from fabgym.planning.forecasting.entry_point import MAX_DAYS, forecast
from fabgym.tables import Layout

_FEW_LOTS = 30


@dataclass(frozen=True, repr=False)
class Backtest:
    """A forecast of a history's last days, made from the days before, against what happened."""

    days: float
    lots: int
    """In the fab when those days began."""
    lots_judged: int
    """Those whose 90th percentile lay within the days. The three shares and errors are theirs."""
    within_10_90: float
    """The share whose true out date lay between the 10th and 90th percentiles. 0.8 is right."""
    median_error_days: float
    """Of the median out date, without its sign."""
    median_bias_days: float
    """The true out date less the forecast one. Above 0, lots came later than forecast."""
    x_factor_error_days: float
    """The median error of "remaining process time times the X-factor", for comparison."""
    outs_observed: int
    """Of all lots in those days, also of those released in them."""
    outs_forecast: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()

    def _table(self) -> TextTable:
        rows = [
            ("lots in the fab at their start", f"{self.lots:,}"),
            ("of which forecast to be out within them", f"{self.lots_judged:,}"),
        ]
        if self.lots_judged:
            rows += [
                ("out between the 10th and 90th percentiles", f"{self.within_10_90:.0%}"),
                ("median error, in days", _days(self.median_error_days)),
                ("the same for process time x X-factor", _days(self.x_factor_error_days)),
                ("median of true less forecast, in days", _days(self.median_bias_days)),
            ]
        rows.append(("all outs, observed", f"{self.outs_observed:,}"))
        rows.append(("all outs, forecast", f"{self.outs_forecast:,.0f}"))
        title = f"Backtest of the last {self.days:g} days, with a fab fitted to the days before"
        return TextTable(title, ("", "value"), rows, self.notes)


def backtest(
    history: LogSource,
    days: float,
    *,
    replications: int = 100,
    time_unit: str | None = None,
    columns: Mapping[str, str] | None = None,
    layout: Layout | None = None,
    working_time: bool | None = None,
    seed: int = 0,
    progress: Callable[[float, float], None] | None = None,
) -> Backtest:
    """Fit a fab to all but the last days of a history, forecast those, and compare.

    Parameters
    ----------
    history, time_unit, columns, layout, working_time
        As in `fabgym.fab.fitting.fit_fab`.
    days
        How many of the history's last days are held back. About one cycle time tests most lots.
    replications, seed, progress
        As in `fabgym.forecast`.

    Returns
    -------
    Backtest
        How many true out dates lay within the percentiles, and how far off the medians were.

    Examples
    --------
    >>> from fabgym.planning.forecasting import backtest
    >>> result = backtest("examples/data/track-history.csv", days=3)
    >>> result.lots_judged == result.lots, result.median_error_days < 0.1
    (True, True)
    """
    days = checked_number("the backtest's days", days, above=0, high=MAX_DAYS)
    whole, unit, _ = trace_history(history, time_unit, columns, layout, working_time)
    fab, earlier, now = _fit_before(whole, unit, days)
    lots = snapshot.lots_in_fab(earlier, fab, now)
    if not lots:
        raise InputError(f"no lot was under way {days:g} days before the end. Try other days.")
    wip = snapshot.snapshot_frame(lots, fab, now, None)
    result = forecast(fab, wip, days=days, replications=replications, seed=seed, progress=progress)

    # Chosen by the forecast alone: choosing the lots that did come out would favour the quick.
    judged = [index for index, lot in enumerate(result.lots) if lot.out_days["90"] is not None]
    outs = [list(result.lots[index].out_days.values()) for index in judged]
    low, median, high = np.reshape(np.array(outs, float), (-1, 3)).T
    true = (_true_outs(whole, [lots[index] for index in judged]) - now) / fab.day
    x_factor = _x_factor(earlier, fab)
    simple = [x_factor * remaining_time(fab, lots[at].product, lots[at].step) for at in judged]
    within = (low - 1e-9 <= true) & (true <= high + 1e-9)
    share = float(within.mean()) if judged else math.nan
    return Backtest(
        days=days,
        lots=len(lots),
        lots_judged=len(judged),
        within_10_90=share,
        median_error_days=_median(np.abs(true - median)),
        median_bias_days=_median(true - median),
        x_factor_error_days=_median(np.abs(true - np.divide(simple, fab.day))),
        outs_observed=int(np.sum(whole.finished & (whole.exit > now))),
        outs_forecast=sum(sum(week.outs.values()) for week in result.weeks),
        notes=tuple(_notes(len(judged), share, int(np.isinf(true).sum()))),
    )


def _fit_before(whole: LotHistory, unit: str, days: float) -> tuple[Fab, LotHistory, float]:
    """The fab and the history as they were known so many days before the end, and that time."""
    day = SECONDS["day"] / SECONDS[unit]
    end = float(whole.exit.max())
    if days * day > end / 2:
        raise InputError(
            f"{whole.log.source} covers {end / day:.3g} days. Hold back at most half of them, so "
            "that enough are left for the fit."
        )
    now = end - days * day
    with warnings.catch_warnings(action="ignore", category=FabgymWarning):  # said already
        earlier = trace_lots(whole.log.until(now))
        fab, _ = describe(earlier, measure_capacity(earlier), unit)
    return fab, earlier, now


def _true_outs(whole: LotHistory, lots: list[snapshot.LotInFab]) -> FloatArray:
    """Infinite for a lot that had not finished by the history's end."""
    log, rows = whole.log, whole.last_rows[whole.finished].tolist()
    outs = {(log.name("product", row), log.name("lot", row)): log["departure"][row] for row in rows}
    return np.array([outs.get((lot.product, lot.lot), math.inf) for lot in lots])


def _x_factor(history: LotHistory, fab: Fab) -> float:
    """The history's cycle time over the fab's raw process time."""
    observed = raw = 0.0
    for index, name in enumerate(fab.products):
        time, lots = history.cycle_time(index)
        if lots:
            observed += lots * time
            raw += lots * fab.raw_process_time(name)
    return observed / raw if raw else math.nan


def remaining_time(fab: Fab, product: str, step: int) -> float:
    """The raw process time from the start of a step to the end of the route, without rework."""
    total = 0.0
    for number, each in enumerate(fab.products[product].route[step:]):
        station = fab.stations[each.station]
        time = each.process_time(fab.products[product].wafers)
        share = each.probability if number else 1  # the lot is at the first already
        total += share * (station.load_time + time + station.unload_time)
    return total


def _notes(judged: int, share: float, unfinished: int) -> Iterator[str]:
    if not judged:
        yield "No lot is forecast to be out so soon. Hold back more days."
        return
    yield (
        "A right forecast has 80% between the percentiles on average. The lots of one snapshot "
        "share their luck, so one backtest may be far from that by chance: try several lengths."
    )
    if judged < _FEW_LOTS:
        yield "So few lots say little."
    elif share < 0.6:
        yield "If other lengths agree with this one, take the percentiles as too narrow."
    if unfinished:
        yield f"Lots that were not out by the history's end, and count as misses: {unfinished:,}."


def _median(values: FloatArray) -> float:
    return float(np.median(values)) if len(values) else math.nan


def _days(value: float) -> str:
    return f"{value:.3g}" if math.isfinite(value) else "-"
