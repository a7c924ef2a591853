"""A fab from its lot history: routes, machines, batches, process times and releases."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fabgym.core.errors import InputError
from fabgym.core.files import PathLike
from fabgym.core.text_table import TextTable
from fabgym.fab.files import save_fab
from fabgym.fab.logs.capacity import measure_capacity
from fabgym.fab.logs.check import ProductCheck, StationCheck, check_fit
from fabgym.fab.logs.description import describe
from fabgym.fab.logs.history import LotHistory, follow_lots
from fabgym.fab.logs.operations import Form, LogSource, known_unit, read_operations
from fabgym.fab.model import Fab
from fabgym.fab.writing import Comments
from fabgym.tables import Layout

__all__ = ["FabFit", "ProductCheck", "StationCheck", "fit_fab"]

_FORMS = [
    Form(("lot", "machine", "start", end), ("product", "station", "step", "job", "arrival"))
    for end in ("end", "departure")
]
_CLOSE = 0.1
_STATIONS_SHOWN = 5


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

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a fab file with comments (.toml), or a workbook (.xlsx)."""
        save_fab(self.fab, path, overwrite=overwrite, comments=self._comments)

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
                    "-" if math.isnan(_error(each)) else f"{_error(each):+.1%}",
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
) -> FabFit:
    """Fit a fab to a row per lot and operation, in any order, and simulate it as a check.

    `history` is a data frame or a table file with the columns `lot`, `product`, `station`,
    `machine`, `start` and `end`. It may also have `step` (the operation's name), `job` (shared by
    the lots of a batch) and `arrival` (in the queue). `columns` maps these names to your own.
    Plain numbers need their `time_unit`; with dates it is that of the fab, by default the hour.
    `progress` is called with the days simulated and the days in all.
    """
    unit = known_unit(time_unit or "hour")
    log = read_operations(history, _FORMS, unit, columns, layout)
    if time_unit is None and not log.dated:
        option = "--time-unit" if layout and layout.from_flags else "time_unit"
        raise InputError(
            f"{log.source} has plain numbers as times. State their unit with {option}: "
            "second, minute, hour or day."
        )
    lots = follow_lots(log)
    capacity = measure_capacity(lots)
    fab, comments = describe(lots, capacity, unit)
    if isinstance(history, str | os.PathLike):
        fab = fab.model_copy(update={"name": f"Fitted to {os.path.basename(history)}"})
    products, stations = check_fit(fab, lots, seed, progress)
    stations = dict(sorted(stations.items(), key=lambda each: -abs(_difference(each[1]))))
    notes = [*_verdicts(products, stations), *_gaps(lots, products, fab)]
    if changed := [
        name for name, some in zip(fab.stations, capacity.part_time, strict=True) if some
    ]:
        notes.append(
            f"Some machines at {_listed(changed)} ran only for a while. Check their number."
        )
    fit = FabFit(
        fab, products, stations, notes, "arrival" if "arrival" in log else "start", comments
    )
    heading = (
        f"Fitted to {len(lots.log):,} operations over {lots.exit.max() / fab.day:.4g} days.\n"
        "Times are effective process times: setups, outages and waiting for people are in them.\n"
        "Every station serves first come, first served, and due dates are the default.\n"
    )
    return replace(fit, _comments={**comments, (): f"{heading}\n{fit}"})


def _error(product: ProductCheck) -> float:
    return product.simulated_days / product.observed_days - 1 if product.observed_days else math.nan


def _difference(station: StationCheck) -> float:
    return float(np.nan_to_num(station.simulated_days - station.observed_days))


def _days(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.4g}"


def _listed(names: list[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def _verdicts(
    products: dict[str, ProductCheck], stations: dict[str, StationCheck]
) -> Iterator[str]:
    if full := [name for name, each in stations.items() if each.load >= 1]:
        yield (
            f"The fitted fab cannot keep up at {_listed(full)}, so it has no steady state. Either "
            "the real one could not, or lots waited there for something that the history omits."
        )
    apart = {name: each for name, each in products.items() if abs(_error(each)) > _CLOSE}
    chance = [
        name
        for name, each in apart.items()
        if each.usual_days and each.usual_days[0] <= each.observed_days <= each.usual_days[1]
    ]
    if chance:
        yield (
            f"The difference for {_listed(chance)} is over {_CLOSE:.0%}, but usual in a history "
            "this short. A longer one would pin the fab down better."
        )
    if real := [name for name in apart if name not in chance]:
        name, worst = next(iter(stations.items()))
        yield (
            f"The fab misses the cycle time of {_listed(real)} by over {_CLOSE:.0%}. The largest "
            f"part is at {name}, where its lots spend {abs(_difference(worst)):.3g} days "
            f"{'more' if _difference(worst) > 0 else 'less'}. Look there for what a history does "
            "not show: priorities, a dispatching rule, holds, dedicated machines or a WIP limit."
        )
    if not apart and any(each.lots and each.simulated_days > 0 for each in products.values()):
        yield f"The cycle times agree within {_CLOSE:.0%}."


def _gaps(lots: LotHistory, products: dict[str, ProductCheck], fab: Fab) -> Iterator[str]:
    if few := [name for name, each in products.items() if each.lots < 20]:
        yield f"Under 20 lots of {_listed(few)} are seen whole. Export a longer history."
    longest = max(np.nan_to_num(each.observed_days) for each in products.values())
    if 2 * longest * fab.day > lots.exit.max():
        yield "The history is under two cycle times long, so its routes may lack their ends."
    if lost := int(lots.lost.sum()):
        yield f"{lost:,} lots stop in mid-route, as if scrapped or held. The fab releases fewer."
    if joined := int(np.sum(~lots.entered & ~lots.early)):
        yield f"{joined:,} lots appear in mid-route, as if split or renamed. The fab has none."
    if strays := int(np.sum(lots.step < 0)):
        yield f"{strays:,} of {len(lots.log):,} operations fit no route, and are left out."
