"""The lots that are in the fab at the end of a lot history, as a snapshot for a forecast."""

import math
from collections import Counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fabgym.core.tables.cells import label_key
from fabgym.core.tables.units import SECONDS
from fabgym.fab.logs.history import LotHistory
from fabgym.fab.logs.operations import OpenOperation
from fabgym.fab.model import Fab
from fabgym.fab.parts import Product
from fabgym.fab.step_names import StepNames

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_COLUMNS = ("lot", "product", "step", "due", "priority", "released", "arrival", "machine", "start")
_TIMES = ("due", "released", "arrival", "start")


class LotInFab(NamedTuple):
    """Times are on the history's clock, and NaN if it does not show them."""

    lot: str
    product: str
    step: int
    due: float
    priority: float
    released: float
    arrival: float = math.nan
    machine: str | None = None
    start: float = math.nan


def end_of(history: LotHistory) -> float:
    """The time of its last entry."""
    end = float(history.exit.max())
    longest = _longest_operation(history)
    return max([end, *(each.start for each in history.log.open if each.start <= end + longest)])


def lots_in_fab(history: LotHistory, fab: Fab, now: float) -> list[LotInFab]:
    """The lots that have not finished and are not lost. `fab` is the one fitted to the history."""
    log, last_rows = history.log, history.last_rows
    longest = _longest_operation(history)
    opened = {
        (label_key(each.product), each.lot): each
        for each in sorted(log.open, key=lambda each: each.start)
        if now - longest <= each.start <= now  # an older one only lacks its end
    }
    names = list(fab.products)
    first_steps = np.cumsum([0, *(len(each.route) for each in fab.products.values())])
    due, priority = history.latest("due"), history.latest("priority")
    lots = []
    for index, last_row in enumerate(last_rows.tolist()):
        name, product = log.name("lot", last_row), names[history.product[index]]
        running = opened.pop((label_key(product), name), None)
        if running and running.start < log["start"][last_row]:
            running = None
        if not running and (history.finished[index] or not history.late[index]):
            continue
        first_row = last_rows[index - 1] + 1 if index else 0
        done = history.step[first_row : last_row + 1]
        done = done[done >= 0] - first_steps[history.product[index]]
        if not len(done):  # it follows no route
            continue
        released = history.entry[index] if history.entered[index] else math.nan
        lot = LotInFab(name, product, done[-1], due[index], priority[index], released)
        placed = running and _on_machine(lot, running, fab, int(done[-1]))
        if not placed and (step := _next_step(fab.products[product], int(done[-1]))) is not None:
            placed = lot._replace(step=step, arrival=history.exit[index])
        if placed:
            lots.append(placed)
    products = {label_key(name): name for name in names}
    for (key, name), running in opened.items():  # those in their first operation
        if key in products:
            lot = LotInFab(name, products[key], 0, running.due, running.priority, running.start)
            if placed := _on_machine(lot, running, fab, -1):
                lots.append(placed)
    return lots


def _longest_operation(history: LotHistory) -> float:
    """With room for one that is longer than any seen."""
    return 2 * float(np.max(history.log["departure"] - history.log["start"]))


def _next_step(product: Product, done: int) -> int | None:
    """A waiting lot is taken to skip the steps that most lots skip."""
    later = range(done + 1, len(product.route))
    return next((step for step in later if product.route[step].probability >= 0.5), None)


def _on_machine(lot: LotInFab, running: OpenOperation, fab: Fab, done: int) -> LotInFab | None:
    """The lot at the first step that can follow `done` and is at the station, if there is one."""
    route = fab.products[lot.product].route
    candidates = []
    for step in range(done + 1, len(route)):
        candidates.append(step)
        if route[step].probability == 1:
            break
    if done >= 0 and (rework := route[done].rework):
        candidates.append(rework.step)
    for step in candidates:
        if label_key(route[step].station) == label_key(running.station):
            for machine in fab.stations[route[step].station].machines_by_name():
                if label_key(machine) == label_key(running.machine):
                    return lot._replace(step=step, machine=machine, start=running.start)
            return lot._replace(step=step, arrival=running.start)  # the fab lacks its machine
    return None


def snapshot_frame(
    lots: list[LotInFab], fab: Fab, now: float, origin: float | None
) -> "pd.DataFrame":
    """It has dates if the history's `origin` is given, and otherwise times from now."""
    import pandas as pd

    steps = {name: StepNames(name, product) for name, product in fab.products.items()}
    frame = pd.DataFrame(lots, columns=list(_COLUMNS))
    uses = Counter(lot.lot for lot in lots)  # lots may be numbered anew for each product
    frame["lot"] = [lot.lot if uses[lot.lot] == 1 else f"{lot.product} {lot.lot}" for lot in lots]
    frame["step"] = [steps[lot.product].label(lot.step) for lot in lots]
    frame["priority"] = frame["priority"].astype("Int64")

    def dates(times: Any) -> Any:
        seconds = (times.astype(float) + origin) * SECONDS[fab.time_unit]
        plausible = seconds.where(seconds.abs() < 9e9)  # not 9999-12-31, which stands for no date
        return pd.to_datetime(plausible.round(), unit="s")

    for column in _TIMES:
        frame[column] = frame[column] - now if origin is None else dates(frame[column])
    if origin is not None:
        frame["now"] = dates(pd.Series(now, frame.index))
    return frame.dropna(axis="columns", how="all") if lots else frame
