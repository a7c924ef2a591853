"""Pictures of a simulated run."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fabgym.core.errors import InputError
from fabgym.core.figures import COLOURS, label, new_figure, style

MOST_BARS = 12
MOST_MACHINES = 60
_HIGHEST_LOAD_SHOWN = 300  # percent
_JOBS_PER_MACHINE = 40  # in a Gantt chart's default window
_SETUP_COLOUR = "#BBBBBB"


@style()
def plot_simulation(run: Any) -> Figure:
    figure = new_figure(12, 3.8)
    history, cycle, load = figure.subplots(1, 3)
    history.plot(*run.wip_history.T)
    if run.warmup:
        history.axvspan(0, run.warmup, color="0.92", label="warm-up")
        history.legend(loc="lower right")
    history.set(title="Lots in the fab", xlabel="day", ylim=(0, None))

    lots = sorted(run.lots.items(), key=lambda item: -item[1].finished)[:MOST_BARS]
    rows = range(len(lots))
    cycle.barh(rows, [result.cycle_time_days for _, result in lots], label="mean")
    tails = [result.cycle_time_percentiles_days[95] for _, result in lots]
    cycle.plot(tails, rows, "D", color=COLOURS[1], markersize=4)
    cycle.set_yticks(rows, [label(name) for name, _ in lots])
    cycle.set(title="Cycle time: mean and 95th percentile", xlabel="days")

    stations = sorted(run.stations.items(), key=lambda item: -item[1].load)[:MOST_BARS]
    rows = range(len(stations))
    load.barh(rows, [100 * each.utilisation for _, each in stations], color=COLOURS[2])
    loads = [min(100 * each.load, _HIGHEST_LOAD_SHOWN) for _, each in stations]
    load.plot(loads, rows, "D", color=COLOURS[1], markersize=4)
    load.axvline(100, color=_SETUP_COLOUR, linewidth=0.8)
    load.set_yticks(rows, [label(name) for name, _ in stations])
    load.set(title="Utilisation (bars) and load", xlabel="% of available time", xlim=(0, None))
    for axes in cycle, load:
        axes.invert_yaxis()
    return figure


def check_gantt_size(fab: Any) -> None:
    machines = sum(station.machines for station in fab.stations.values())
    if machines > MOST_MACHINES:
        raise InputError(
            f"a Gantt chart shows up to {MOST_MACHINES} machines, and this fab has {machines}. "
            "Save the event table instead."
        )


@style()
def plot_gantt(run: Any, start: float | None, end: float | None) -> Figure:
    fab = run.fab
    check_gantt_size(fab)
    if run.events is None:
        raise InputError("a Gantt chart needs the event table. Simulate with events=True.")
    machines = [(name, k) for name, each in fab.stations.items() for k in range(each.machines)]
    start = run.warmup if start is None else start
    events = run.events[run.events["end"] > start * fab.day]
    if end is None:
        first = events.drop_duplicates("job")["end"][: _JOBS_PER_MACHINE * len(machines)]
        end = first.max() / fab.day if len(first) else run.days
    events = events[events["start"] < end * fab.day]

    # A job is cut into one band per lot, so a batch shows what it holds.
    band = 0.8 / events.groupby("job")["lot"].transform("size")
    row = [machines.index(key) for key in zip(events["station"], events["machine"], strict=True)]
    bottom = np.array(row) - 0.4 + band * events.groupby("job").cumcount()
    key = "type" if len(run.lots) > 1 else "step"
    kinds = sorted(events[key].unique())
    colour = {kind: COLOURS[index % len(COLOURS)] for index, kind in enumerate(kinds)}
    figure = new_figure(12, 1.4 + 0.45 * len(machines))
    axes = figure.subplots()
    for width, colours in (
        (events["end"] - events["start"], [colour[kind] for kind in events[key]]),
        (events["setup"], _SETUP_COLOUR),
    ):
        left = events["start"] / fab.day
        axes.barh(bottom, width / fab.day, band, left, align="edge", color=colours, ec="w", lw=0.3)
    axes.set_yticks(range(len(machines)), [label(f"{name} {k}") for name, k in machines])
    axes.set(xlabel="day", xlim=(start, end), ylim=(len(machines) - 0.5, -0.5))
    prefix = "step " if key == "step" else ""
    legend = [Patch(color=colour[kind], label=label(f"{prefix}{kind}")) for kind in kinds]
    legend = [*legend[: len(COLOURS)], Patch(color=_SETUP_COLOUR, label="setup")]
    figure.legend(handles=legend, loc="outside upper center", ncols=len(legend))
    return figure
