"""What a simulated run of a fab shows, as means over its replications."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fabgym.core.arrays import FloatArray, Records
from fabgym.core.errors import unknown
from fabgym.fab.engine import Engine, tables
from fabgym.fab.model import Fab

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

PERCENTILES = (50, 90, 95, 99)

Interval = tuple[float, float]


@dataclass(frozen=True)
class LotResult:
    """One lot type. Lots that were in the fab at time 0 count only toward `wip`."""

    released: float
    finished: float
    scrapped: float
    throughput_per_day: float
    cycle_time_days: float
    cycle_time_percentiles_days: dict[int, float]
    on_time: float
    wip: float
    ci95: dict[str, Interval]
    """Student's t intervals over the replications, by field; empty for a single run."""


@dataclass(frozen=True)
class StationResult:
    """One station. `utilisation` is a share of available time, the other shares of all time."""

    utilisation: float
    availability: float
    breakdown: float
    maintenance: float
    setup: float
    blocked: float
    batch_fill: float
    """The mean share of a full batch that a job held; 1 without batching."""
    wait_days: float
    queue_limits_checked: float
    queue_limits_missed: float
    ci95: dict[str, Interval]


@dataclass(frozen=True)
class Simulation:
    """The result of `simulate`. Figures cover the days from `warmup` to `days`."""

    fab: Fab
    days: float
    warmup: float
    seeds: tuple[int, ...]
    lots: dict[str, LotResult]
    stations: dict[str, StationResult]
    wip: float
    wip_history: FloatArray
    """(samples, 2): the day and the lots in the fab, warm-up included."""
    events: "pandas.DataFrame | None"
    """The first replication's event table, in the fab's time unit, if it was asked for."""

    @property
    def bottleneck(self) -> str:
        """The highest utilisation times batch fill: a furnace of half-empty runs has room."""
        used = {name: each.utilisation * each.batch_fill for name, each in self.stations.items()}
        return max(used, key=lambda name: np.nan_to_num(used[name]))

    def to_pandas(self, table: Literal["lots", "stations"] = "lots") -> "pandas.DataFrame":
        import pandas

        if table not in ("lots", "stations"):
            raise unknown("table", table, ("lots", "stations"))
        results = getattr(self, table)
        frame = pandas.json_normalize([asdict(result) for result in results.values()])
        return frame.set_axis(pandas.Index(list(results), name=table[:-1]))

    def plot(self) -> "Figure":
        """WIP over time, cycle times, and the busiest stations."""
        from fabgym.fab.plot import plot_simulation

        return plot_simulation(self)

    def gantt(self, start: float | None = None, end: float | None = None) -> "Figure":
        """The jobs on each machine between two days. It needs the event table."""
        from fabgym.fab.plot import plot_gantt

        return plot_gantt(self, start, end)


def ratio(top: Any, bottom: Any) -> FloatArray:
    """NaN where nothing was counted."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.asarray(bottom) > 0, np.divide(top, bottom), np.nan)


def lot_figures(totals: Records, length: float, day: float) -> dict[str, FloatArray]:
    return {
        "released": totals["released"].astype(float),
        "finished": totals["counted"].astype(float),
        "scrapped": totals["scrapped"].astype(float),
        "throughput_per_day": ratio(totals["counted"] * day, length),
        "cycle_time_days": ratio(totals["cycle_time"] / day, totals["counted"]),
        "on_time": ratio(totals["on_time"], totals["counted"]),
        "wip": ratio(totals["wip_time"], length),
    }


def station_figures(stations: Records, day: float) -> dict[str, FloatArray]:
    account = stations["account"]
    time = account.sum(axis=-1)
    available = time - account[..., tables.REPAIR] - account[..., tables.MAINTENANCE]
    return {
        "utilisation": ratio(account[..., tables.BUSY], available),
        "availability": ratio(available, time),
        "breakdown": ratio(account[..., tables.REPAIR], time),
        "maintenance": ratio(account[..., tables.MAINTENANCE], time),
        "setup": ratio(stations["setup_time"], time),
        "blocked": ratio(account[..., tables.BLOCKED], time),
        "batch_fill": ratio(stations["fill"], stations["jobs_started"]),
        "wait_days": ratio(stations["wait"] / day, stations["lots_started"]),
        "queue_limits_checked": 1.0 * stations["limits_kept"] + stations["limits_missed"],
        "queue_limits_missed": 1.0 * stations["limits_missed"],
    }


def summarise_lots(
    engine: Engine, totals: Records, histogram: FloatArray, length: float
) -> dict[str, LotResult]:
    """`totals` has a row per replication, and `histogram` pools them."""
    day = engine.fab.day
    figures = lot_figures(totals, length, day)
    bins = histogram.reshape(len(engine.lot_types), tables.HISTOGRAM_BINS)
    raw_times = engine.template["types"]["raw_time"]
    return {
        kind.name: LotResult(
            **_averaged(figures, column),
            cycle_time_percentiles_days={
                level: _percentile(bins[column], level, raw_times[column], totals[:, column]) / day
                for level in PERCENTILES
            },
        )
        for column, kind in enumerate(engine.lot_types)
        if kind.name is not None
    }


def summarise_stations(fab: Fab, stations: Records) -> dict[str, StationResult]:
    figures = station_figures(stations, fab.day)
    return {
        name: StationResult(**_averaged(figures, column))
        for column, name in enumerate(fab.stations)
    }


def _percentile(counts: Sequence[float], level: int, raw_time: float, totals: Records) -> float:
    """From logarithmic bins, which are 0.27% wide and take no more memory as the run goes on."""
    seen = totals[totals["counted"] > 0]
    if not len(seen):
        return math.nan
    cumulative = np.cumsum(counts)
    middle = np.searchsorted(cumulative, cumulative[-1] * level / 100) + 0.5
    time = raw_time * 2 ** (middle / tables.BINS_PER_OCTAVE - tables.OCTAVES_BELOW)
    return float(np.clip(time, seen["shortest"].min(), seen["longest"].max()))


def _averaged(figures: Mapping[str, FloatArray], column: int) -> dict[str, Any]:
    fields: dict[str, Any] = {"ci95": {}}
    for name, table in figures.items():
        values = table[:, column][~np.isnan(table[:, column])]
        fields[name] = mean = float(values.mean()) if len(values) else math.nan
        if len(values) > 1:
            from scipy.special import stdtrit

            half = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values))
            fields["ci95"][name] = (float(mean - half), float(mean + half))
    return fields
