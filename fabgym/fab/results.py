"""What a simulated run of a fab shows, as means over its replications."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray, Records
from fabgym.core.display import fields_html, short_repr
from fabgym.core.errors import unknown
from fabgym.core.intervals import Interval
from fabgym.core.text_table import TextTable
from fabgym.fab.engine import Engine, tables
from fabgym.fab.loads import StationLoad
from fabgym.fab.metrics import (
    interval_of_runs,
    known,
    lot_metrics,
    mean_of_runs,
    pool,
    station_metrics,
)
from fabgym.fab.model import Fab
from fabgym.fab.release_rules import ReleaseRule
from fabgym.fab.summary import lot_table, station_table
from fabgym.fab.workloads import settled

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

PERCENTILES = (50, 90, 95, 99)


@dataclass(frozen=True)
class LotResult:
    """One lot type. Lots in the fab at time 0 count only toward `wip` and the throughput."""

    released: float
    finished: float
    scrapped: float
    throughput_per_day: float
    cycle_time_days: float
    cycle_time_percentiles_days: dict[int, float]
    on_time: float
    wip: float
    ci95: dict[str, Interval]
    """95% intervals over the replications, by field; empty for a single run."""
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
    load: float = math.nan
    """The share of its available time that it needs for all the lots that are released, with full
    batches and with the setups and the waits for people that the runs showed. It can pass 1."""

    _repr_html_ = fields_html

    __repr__ = short_repr


def _no_lots() -> LotResult:
    unknown_times = dict.fromkeys(PERCENTILES, math.nan)
    return LotResult(0, 0, 0, 0, math.nan, unknown_times, math.nan, 0, {})


@dataclass(frozen=True, repr=False)
class Simulation:
    """The result of `simulate`. Metrics cover the days from `warmup` to `days`."""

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
    bottlenecks: tuple[str, ...] = ()
    """The overloaded stations, or else all that tie for the highest load, in order of load."""
    problem: str | None = None
    """Why the metrics are not those of a steady state, and the cure, if they are not."""
    missing_machines: dict[str, int] = field(default_factory=dict)
    """By station, the machines that an overloaded fab lacks."""

    def __repr__(self) -> str:
        return (
            f"Simulation(days {self.warmup:g} to {self.days:g}, runs={len(self.seeds)}, "
            f"rule={self.rule!r}, cycle_time_days={self.all_lots.cycle_time_days:.4g}, "
            f"wip={self.wip:.4g}, bottleneck={self.bottleneck!r})"
        )

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def table(self, table: Literal["lots", "stations"] = "lots") -> TextTable:
        """The main metrics as `fabgym simulate` prints them; also as Markdown or LaTeX."""
        if table not in ("lots", "stations"):
            raise unknown("table", table, ("lots", "stations"))
        return lot_table(self) if table == "lots" else station_table(self)

    @property
    def release_rule(self) -> ReleaseRule | None:
        """The fab's release rule, with the values that were chosen for it."""
        return self.fab.release_rule and settled(self.fab, self.fab.release_rule)

    @property
    def steady_state(self) -> bool:
        return self.problem is None

    @property
    def bottleneck(self) -> str:
        """The first of `bottlenecks`. Without them, the highest utilisation times batch fill."""
        if self.bottlenecks:
            return self.bottlenecks[0]
        used = {name: each.utilisation * each.batch_fill for name, each in self.stations.items()}
        return max(used, key=lambda name: np.nan_to_num(used[name]))

    def to_pandas(self, table: Literal["lots", "stations"] = "lots") -> "pandas.DataFrame":
        """Every metric, with a row for each lot type or station."""
        import pandas

        if table not in ("lots", "stations"):
            raise unknown("table", table, ("lots", "stations"))
        results = getattr(self, table)
        frame = pandas.json_normalize([asdict(result) for result in results.values()])
        return frame.set_axis(pandas.Index(list(results), name=table.removesuffix("s")))

    def plot(self) -> "Figure":
        """WIP over time, cycle times, and the busiest stations."""
        from fabgym.fab.plot import plot_simulation

        return plot_simulation(self)

    def gantt(self, start: float | None = None, end: float | None = None) -> "Figure":
        """The jobs on each machine between two days. It needs the event table."""
        from fabgym.fab.plot import plot_gantt

        return plot_gantt(self, start, end)


def summarise_lots(
    engine: Engine, totals: Records, histogram: IntArray, length: float, columns: list[int]
) -> LotResult:
    """These lot types as one. `totals` has a row per replication, and `histogram` pools them."""
    day = engine.fab.day
    counts = histogram.reshape(len(engine.lot_types), tables.HISTOGRAM_BINS)[columns]
    times = _percentiles(counts, engine.template["types"]["raw_time"][columns], totals[:, columns])
    return LotResult(
        **_averaged(lot_metrics(pool(totals, columns), length, day)),
        cycle_time_percentiles_days=dict(zip(PERCENTILES, (times / day).tolist(), strict=True)),
    )


def summarise_stations(
    fab: Fab, stations: Records, loads: Mapping[str, StationLoad]
) -> dict[str, StationResult]:
    """`stations` has a row per replication."""
    metrics = station_metrics(stations, fab.day)
    results = {}
    for column, name in enumerate(fab.stations):
        own = {metric: values[:, column] for metric, values in metrics.items()}
        results[name] = StationResult(**_averaged(own), load=loads[name].load)
    return results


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


def _averaged(metrics: Mapping[str, FloatArray]) -> dict[str, Any]:
    """Each metric's mean over the replications, and under "ci95" their intervals."""
    means = {name: mean_of_runs(values) for name, values in metrics.items()}
    intervals = {
        name: interval_of_runs(name, values)
        for name, values in metrics.items()
        if len(known(values)) > 1
    }
    return {**means, "ci95": intervals}
