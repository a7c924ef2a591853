"""What a simulated run of a fab shows, as means over its replications."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray, Records
from fabgym.core.display import fields_html, short_repr
from fabgym.core.errors import unknown
from fabgym.core.intervals import interval
from fabgym.core.text_table import TextTable
from fabgym.fab.engine import Engine, tables
from fabgym.fab.model import Fab
from fabgym.fab.release_rules import ReleaseRule
from fabgym.fab.summary import lot_table, station_table
from fabgym.fab.workloads import settled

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
    cycle_time_sd_days: float = math.nan
    """The standard deviation from lot to lot."""
    x_factor: float = math.nan
    """The mean cycle time over the mean raw process time."""
    tardiness_days: float = math.nan
    """The mean time past the due date, in which a punctual lot counts as 0."""
    wait_outside_days: float = math.nan
    """The part of the cycle time that a WIP limit or a release rule kept a lot out of the fab."""

    _repr_html_ = fields_html

    __repr__ = short_repr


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
    queue_length: float = math.nan
    """The time average of the lots that wait here."""
    tied_queue_length: float = math.nan
    """Those of them that wait for one certain machine."""
    lots_on_machines: float = math.nan
    """The time average, also while a machine is being repaired."""
    lots_started: float = math.nan
    lots_per_job: float = math.nan

    _repr_html_ = fields_html

    __repr__ = short_repr


def _no_lots() -> LotResult:
    unknown_times = dict.fromkeys(PERCENTILES, math.nan)
    return LotResult(0, 0, 0, 0, math.nan, unknown_times, math.nan, 0, {})


@dataclass(frozen=True, repr=False)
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
    all_lots: LotResult = field(default_factory=_no_lots)
    """All lot types together."""
    rule: str = ""
    """The name of the dispatching rule, or the names if the stations differ."""

    def __repr__(self) -> str:
        return (
            f"Simulation(days {self.warmup:g} to {self.days:g}, runs={len(self.seeds)}, "
            f"rule={self.rule!r}, cycle_time_days={self.all_lots.cycle_time_days:.4g}, "
            f"wip={self.wip:.4g}, bottleneck={self.bottleneck!r})"
        )

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def table(self, table: Literal["lots", "stations"] = "lots") -> TextTable:
        """The main figures as `fabgym simulate` prints them; also as Markdown or LaTeX."""
        if table not in ("lots", "stations"):
            raise unknown("table", table, ("lots", "stations"))
        return lot_table(self) if table == "lots" else station_table(self)

    @property
    def release_rule(self) -> ReleaseRule | None:
        """The fab's release rule, with the values that were chosen for it."""
        return self.fab.release_rule and settled(self.fab, self.fab.release_rule)

    @property
    def bottleneck(self) -> str:
        """The highest utilisation times batch fill: a furnace of half-empty runs has room."""
        used = {name: each.utilisation * each.batch_fill for name, each in self.stations.items()}
        return max(used, key=lambda name: np.nan_to_num(used[name]))

    def to_pandas(self, table: Literal["lots", "stations"] = "lots") -> "pandas.DataFrame":
        """Every figure, with a row for each lot type or station."""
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


def reported_types(engine: Engine) -> dict[str, list[int]]:
    """The columns of `engine.totals` that each reported lot type takes: one for each size."""
    columns: dict[str, list[int]] = {}
    for column, kind in enumerate(engine.lot_types):
        if kind.name is not None:
            columns.setdefault(kind.name, []).append(column)
    return columns


def pool(totals: Records, columns: Sequence[int] | slice = slice(None)) -> dict[str, FloatArray]:
    """Totals (..., lot types) summed over some lot types or all, for `lot_figures`."""
    return {name: totals[name][..., columns].sum(axis=-1) for name in totals.dtype.names}


def lot_figures(totals: Records, length: Any, day: float) -> dict[str, FloatArray]:
    """The fields of `LotResult`, from totals that were gathered over `length` time units."""
    mean, squares = (
        ratio(totals[k], totals["counted"]) for k in ("cycle_time", "cycle_time_squares")
    )
    variance = ratio((squares - mean**2) * totals["counted"], totals["counted"] - 1)
    # Equal cycle times must not show the rounding of their squares as a deviation.
    variance = np.where(variance < 1e-11 * squares, 0, variance)
    return {
        "released": totals["released"].astype(float),
        "finished": totals["counted"].astype(float),
        "scrapped": totals["scrapped"].astype(float),
        "throughput_per_day": ratio(totals["counted"] * day, length),
        "cycle_time_days": ratio(totals["cycle_time"] / day, totals["counted"]),
        "wait_outside_days": ratio(totals["outside"] / day, totals["counted"]),
        "cycle_time_sd_days": np.sqrt(variance) / day,
        "x_factor": ratio(totals["cycle_time"], totals["raw_time"]),
        "on_time": ratio(totals["on_time"], totals["counted"]),
        "tardiness_days": ratio(totals["tardiness"] / day, totals["counted"]),
        "wip": ratio(totals["wip_time"], length),
    }


def station_figures(stations: Records, day: float) -> dict[str, FloatArray]:
    """The fields of `StationResult`, from stations whose accounts were closed."""
    account = stations["account"]
    time = account.sum(axis=-1)
    length = time / (stations["end_machine"] - stations["first_machine"])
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
        "queue_length": ratio(stations["queue_time"], length),
        "tied_queue_length": ratio(stations["tied_time"], length),
        "lots_on_machines": ratio(stations["machine_time"], length),
        "lots_started": 1.0 * stations["lots_started"],
        "lots_per_job": ratio(stations["lots_started"], stations["jobs_started"]),
    }


def summarise_lots(
    engine: Engine, totals: Records, histogram: IntArray, length: float, columns: list[int]
) -> LotResult:
    """These lot types as one. `totals` has a row per replication, and `histogram` pools them."""
    day = engine.fab.day
    counts = histogram.reshape(len(engine.lot_types), tables.HISTOGRAM_BINS)[columns]
    times = _percentiles(counts, engine.template["types"]["raw_time"][columns], totals[:, columns])
    return LotResult(
        **_averaged(lot_figures(pool(totals, columns), length, day)),
        cycle_time_percentiles_days=dict(zip(PERCENTILES, (times / day).tolist(), strict=True)),
    )


def summarise_stations(fab: Fab, stations: Records) -> dict[str, StationResult]:
    figures = station_figures(stations, fab.day)
    return {
        name: StationResult(**_averaged({key: each[:, column] for key, each in figures.items()}))
        for column, name in enumerate(fab.stations)
    }


def _percentiles(counts: IntArray, raw_times: FloatArray, totals: Records) -> FloatArray:
    """From logarithmic bins, which are 0.27% wide and take no more memory as the run goes on."""
    seen = totals[totals["counted"] > 0]
    if not len(seen):
        return np.full(len(PERCENTILES), math.nan)
    kinds, bins = np.nonzero(counts)
    octaves = (bins + 0.5) / tables.BINS_PER_OCTAVE - tables.OCTAVES_BELOW
    order = np.argsort(raw_times[kinds] * 2**octaves)
    cumulative = np.cumsum(counts[kinds, bins][order])
    chosen = order[np.searchsorted(cumulative, cumulative[-1] * np.array(PERCENTILES) / 100)]
    times = [raw_times[kinds[index]] * 2 ** octaves[index] for index in chosen]
    return np.asarray(np.clip(times, seen["shortest"].min(), seen["longest"].max()))


def _averaged(figures: Mapping[str, FloatArray]) -> dict[str, Any]:
    fields: dict[str, Any] = {"ci95": {}}
    for name, runs in figures.items():
        values = runs[~np.isnan(runs)]
        fields[name] = float(values.mean()) if len(values) else math.nan
        if len(values) > 1:
            fields["ci95"][name] = interval(values)
    return fields
