"""A fab from its lot history: routes, machines, batches, process times and releases."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from fabgym.core.errors import InputError
from fabgym.core.files import PathLike, write_text
from fabgym.core.tables.units import SECONDS
from fabgym.core.text_table import TextTable, to_csv
from fabgym.fab.files import save_fab
from fabgym.fab.logs import snapshot
from fabgym.fab.logs.alternatives import find_alternatives
from fabgym.fab.logs.capacity import measure_capacity
from fabgym.fab.logs.check import (
    ProductCheck,
    StationCheck,
    check_fit,
    cycle_time_error,
    extra_days,
)
from fabgym.fab.logs.description import describe
from fabgym.fab.logs.history import LotHistory, trace_lots
from fabgym.fab.logs.notes import blind_spots, listed, missed, verdicts
from fabgym.fab.logs.operations import LOT_DETAILS, Operations, known_unit
from fabgym.fab.logs.priorities import drop_doubtful_priorities
from fabgym.fab.logs.reading import Form, LogSource, read_operations
from fabgym.fab.logs.working_hours import Closures, find_closures
from fabgym.fab.model import Fab
from fabgym.fab.writing import Comments
from fabgym.tables import Layout

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["FabFit", "ProductCheck", "StationCheck", "fit_fab"]

_OPTIONAL = ("product", "station", "step", "job", "arrival", "time_unit", *LOT_DETAILS)
_FORMS = [Form(("lot", "machine", "start", end), _OPTIONAL) for end in ("end", "departure")]
_STATIONS_SHOWN = 5
_MANY_STRAYS = 0.1  # of the operations fit no route


@dataclass(frozen=True, repr=False)
class FabFit:
    """The result of `fit_fab`. Print it to see how well the fab gives back its history."""

    fab: Fab
    check: dict[str, ProductCheck]
    stations: dict[str, StationCheck]
    notes: list[str]
    """Where the fab and the history differ, and what the history could not tell."""
    _first: str  # "start", or "arrival" if the history has it
    _comments: Comments = field(compare=False)
    wip: "pd.DataFrame | None" = field(default=None, compare=False)
    """The lots in the fab at the history's end: a snapshot for `fabgym.forecast`."""

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a fab file with comments (.toml), or a workbook (.xlsx)."""
        save_fab(self.fab, path, overwrite=overwrite, comments=self._comments)

    def save_wip(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the snapshot at the history's end, as CSV."""
        if self.wip is None or not len(self.wip):
            raise InputError(
                "no lot is under way at the history's end, so there is no snapshot to write. "
                "Export the history with the lots that have not finished."
            )
        table = self.wip.assign(format_version=snapshot.FORMAT_VERSION)
        write_text(path, to_csv(table), overwrite=overwrite)

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in self._tables())

    def _tables(self) -> tuple[TextTable, TextTable]:
        products = TextTable(
            f"Mean cycle time in days, from a lot's first {self._first} to its last end",
            ("product", "whole lots", "observed", "simulated", "error", "usual in such a history"),
            [
                (
                    name,
                    f"{each.lots:,}",
                    *map(_days, (each.observed_days, each.simulated_days)),
                    _percent(cycle_time_error(each)),
                    " to ".join(map(_days, each.usual_days)) if each.usual_days else "-",
                )
                for name, each in self.check.items()
            ],
        )
        stations = TextTable(
            "Days that a lot spends at the stations, by the largest difference",
            ("station", "machines", "load", "observed", "simulated"),
            [
                (
                    name,
                    str(self.fab.stations[name].machines),
                    f"{each.load:.0%}",
                    *map(_days, (each.observed_days, each.simulated_days)),
                )
                for name, each in list(self.stations.items())[:_STATIONS_SHOWN]
            ],
            self.notes,
        )
        return products, stations


def fit_fab(
    history: LogSource,
    *,
    time_unit: str | None = None,
    columns: Mapping[str, str] | None = None,
    layout: Layout | None = None,
    seed: int = 0,
    progress: Callable[[float, float], None] | None = None,
    working_time: bool | None = None,
) -> FabFit:
    """Fit a fab to a lot history, and simulate it as a check.

    The fit finds routes with their sampling and rework, machines, batch sizes, effective process
    times and releases. Nothing is tuned to make the check agree.

    Parameters
    ----------
    history : DataFrame or path
        A row per lot and operation, in any order, with the columns `lot`, `product`, `station`,
        `machine`, `start` and `end`. It may also have `step` (the operation's name), `job` (shared
        by the lots of a batch), `arrival` (in the queue), `due` and `priority` (higher goes
        first). A file may be CSV, gzip or xlsx.
    time_unit : str, optional
        The fab's unit: "second", "minute", "hour" or "day". With dates the default is the hour.
        Plain numbers are in this unit, unless their headings or a column `time_unit` state another.
    columns : mapping, optional
        Your own name for each of these columns, such as ``{"start": "TrackIn"}``.
    layout : Layout, optional
        The date order, decimal mark, encoding or sheet, where the file leaves them open.
    seed : int
        The seed of the check's simulation. The fab does not depend on it.
    progress : callable, optional
        Called with the days simulated and the days in all.
    working_time : bool, optional
        For a fab that closes at night or at weekends. True takes the closed hours off the clock,
        so that all times are working time. False counts them as process time. By default such a
        history is refused, unless its closed hours do no harm.

    Returns
    -------
    FabFit
        The `fab`, the observed and simulated cycle times by product (`check`) and by station
        (`stations`), and `notes` on what the history could not tell. `save` writes the fab, and
        `wip` has the lots that are in it at the history's end.

    Raises
    ------
    InputError
        If the history cannot be read, or would give a fab that misleads. It names the cure.

    Examples
    --------
    >>> from fabgym.fab.fitting import fit_fab
    >>> fit = fit_fab("examples/data/track-history.csv")
    >>> [step.station for step in fit.fab.products["memory"].route]
    ['litho', 'etch', 'furnace']
    >>> fit.fab.stations["etch"].machines, round(fit.check["logic"].observed_days, 2)
    (2, 0.54)
    """
    from_flags = bool(layout and layout.from_flags)
    lots, unit, closures = trace_history(history, time_unit, columns, layout, working_time)
    log = lots.log
    capacity = measure_capacity(lots)
    fab, comments = describe(lots, capacity, unit)
    if isinstance(history, str | os.PathLike):
        fab = fab.model_copy(update={"name": f"Fitted to {os.path.basename(history)}"})
    products, stations = check_fit(fab, lots, seed, progress)
    if closures and working_time is None and missed(products):
        raise _closed_hours_error(log, closures, from_flags)
    stations = dict(sorted(stations.items(), key=lambda each: -abs(extra_days(each[1]))))

    notes = [*verdicts(lots, products, stations), *blind_spots(lots, capacity, products, fab)]
    if closures:
        notes.insert(0, _closed_hours_note(closures, bool(working_time)))
    first = "arrival" if "arrival" in log else "start"
    now = snapshot.end_of(lots)
    origin = log.origin if log.dated and not (closures and working_time) else None
    wip = snapshot.snapshot_frame(snapshot.lots_in_fab(lots, fab, now), fab, now, origin)
    fit = FabFit(fab, products, stations, notes, first, comments, wip)
    order = "by priority, and then " if "priority" in log else ""
    due_dates = (
        "lead times are the history's medians" if "due" in log else "due dates are the default"
    )
    heading = (
        f"Fitted to {len(lots.log):,} operations over {lots.exit.max() / fab.day:.4g} days.\n"
        "Times are effective process times: setups, outages and waiting for people are in them.\n"
        f"Every station serves {order}first come, first served, and {due_dates}.\n"
    )
    return replace(fit, _comments={**comments, (): f"{heading}\n{fit}"})


def trace_history(
    history: LogSource,
    time_unit: str | None,
    columns: Mapping[str, str] | None,
    layout: Layout | None,
    working_time: bool | None,
) -> tuple[LotHistory, str, Closures | None]:
    """A history's lots on their routes, the fab's time unit, and any hours that it was closed."""
    from_flags = bool(layout and layout.from_flags)
    log = read_operations(history, _FORMS, known_unit(time_unit or "hour"), columns, layout)
    unit = _settle_unit(log, time_unit, from_flags)
    closures = find_closures(log, hour=3600 / SECONDS[unit])
    if closures and working_time:
        if "due" in log:
            log.warn("the due dates are left out, since the working hours to come are not known.")
            del log.columns["due"]
            log.open = [each._replace(due=math.nan) for each in log.open]
        log.convert_times(closures.working_time)
    lots = trace_lots(log)
    if closures and working_time is None and closures.hold_lots(lots.entry, lots.exit):
        raise _closed_hours_error(log, closures, from_flags)
    if not log.has_stations:
        _refuse_parallel_machines(lots, from_flags)
    drop_doubtful_priorities(lots)
    return lots, unit, closures


def _settle_unit(log: Operations, asked: str | None, from_flags: bool) -> str:
    """The fab's time unit. Plain numbers that state another are converted to it."""
    if asked is None and not log.dated and log.own_unit is None:
        raise InputError(
            f"{log.source} has plain numbers as times. State their unit with "
            f"{'--time-unit' if from_flags else 'time_unit'}: second, minute, hour or day."
        )
    if asked is None and log.own_unit in ("second", "minute", "day"):
        return log.own_unit
    unit = known_unit(asked or "hour")
    if log.own_unit not in (None, unit):
        scale = SECONDS[log.own_unit] / SECONDS[unit]
        log.origin *= scale
        log.convert_times(lambda times: times * scale)
    return unit


def _refuse_parallel_machines(lots: LotHistory, from_flags: bool) -> None:
    """With each machine as a station, parallel machines would become steps in series."""
    if machines := find_alternatives(lots):
        sign = f"lots take one or another of {listed(machines)}"
    elif np.mean(lots.step < 0) > _MANY_STRAYS:
        sign = "many lots follow no common route of machines"
    else:
        return
    option = "--column station=NAME" if from_flags else "columns={'station': NAME}"
    raise InputError(
        f"{lots.log.source} has no station column, and {sign}. Add a station column that gives "
        f"the machines which share a queue one name. If it has another name, use {option}."
    )


def _closed_hours_error(log: Operations, closures: Closures, from_flags: bool) -> InputError:
    if from_flags:
        leave_out, count = "--working-time", "--calendar-time"
    else:
        leave_out, count = "working_time=True", "working_time=False"
    return InputError(
        f"{log.source}: the fab {closures.description}, but a fitted fab works round the clock. "
        f"Give {leave_out} to fit it to the working hours alone. If it was not closed then, "
        f"give {count}."
    )


def _closed_hours_note(closures: Closures, are_left_out: bool) -> str:
    if are_left_out:
        return (
            f"The fab {closures.description}. All times and rates count its working hours alone: "
            f"a day here is 24 of them, or {1 / (1 - closures.share):.3g} days on the calendar."
        )
    return (
        f"The fab {closures.description}, but the fitted one works round the clock. Its process "
        "times may include closed hours, and its releases are spread over them."
    )


def _days(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.4g}"


def _percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:+.1%}"
