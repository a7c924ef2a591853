"""Reading a snapshot: a table of the lots in the fab now, and of planned starts."""

import math
import warnings
from collections import defaultdict
from datetime import datetime
from difflib import get_close_matches
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.files import check_format_version
from fabgym.core.tables.cells import split_unit
from fabgym.fab.logs.snapshot import FORMAT_VERSION
from fabgym.fab.model import Fab
from fabgym.fab.step_names import StepNames
from fabgym.planning.forecasting import inputs
from fabgym.tables import Layout, Table

MAX_LOTS = 200_000
REQUIRED = ("lot", "product", "step")
_TIMES = ("due", "released", "hold_until", "start", "arrival", "deadline")
OPTIONAL = (*_TIMES, "priority", "wafers", "machine", "now", "format_version")
_TOGETHER = 0.15  # of a batch's process time: lots that start this close are one job

Entry: TypeAlias = dict[str, Any]  # the keys of one initial lot


class Snapshot(NamedTuple):
    fab: Fab  # whose initial lots are the table's rows, in their order
    now: datetime | None
    notes: list[str]  # what had to be assumed


def read_snapshot(
    fab: Fab, source: inputs.TableSource, now: datetime | None, layout: Layout
) -> Snapshot:
    table = inputs.open_table(source, "the snapshot", REQUIRED, OPTIONAL, layout)
    if len(table) > MAX_LOTS:
        raise InputError(f"{table.source} has {len(table):,} lots, and the limit is {MAX_LOTS:,}.")
    check_format_version(
        int(table.integers("format_version", 1).max()), FORMAT_VERSION, table.source
    )
    _warn_of_misspelt_columns(table)
    now = now or inputs.stated_now(table)
    lots = _place_lots(table, fab)
    numbers = inputs.times_from_now(table, _TIMES, fab, now, layout.from_flags)
    numbers |= {column: table.numbers(column, np.nan) for column in ("priority", "wafers")}
    for column, values in numbers.items():
        for lot, value in zip(lots, values.tolist(), strict=True):
            if not math.isnan(value):
                lot[column] = value
    for row, machine in enumerate(inputs.optional_names(table, "machine")):
        _settle_state(table, row, lots[row], machine, fab)
    notes = [*_fit_on_machines(lots, fab), *_assume_deadlines(lots, fab)]
    return Snapshot(inputs.load_rows(fab, "initial", lots, table), now, notes)


def _warn_of_misspelt_columns(table: Table) -> None:
    """An MES saves many columns, so only those that may be meant as ours are named."""
    absent = [column for column in OPTIONAL if column not in table]
    for heading in table.others:
        name = split_unit(heading)[0].lower().replace("_", " ").removesuffix("date").strip()
        for ours in get_close_matches(name, absent, n=1, cutoff=0.8):
            message = (
                f"{table.source}: the column {heading!r} is not read. If it is {ours!r}, rename "
                f"it, or give --column '{ours}={heading}'."
            )
            warnings.warn(message, FabgymWarning, stacklevel=4)


def _place_lots(table: Table, fab: Fab) -> list[Entry]:
    """Each lot's name, product and step."""
    step_names: dict[str, StepNames] = {}
    first_rows: dict[str, int] = {}
    lots = []
    cells = zip(table.text("lot"), table.text("product"), table.text("step", ""), strict=True)
    released = table.text("released", "")
    for row, (name, product, step) in enumerate(cells):
        if first_rows.setdefault(name, row) != row:
            line = table.lines[first_rows[name]]
            raise table.error(row, "lot", f"{name!r:.80} is also on line {line}. Keep one row.")
        product = inputs.known_name(table, row, "product", product, fab.products)
        if product not in step_names:
            step_names[product] = StepNames(product, fab.products[product])
        if not step and not released[row]:
            raise table.error(row, "step", "the cell is empty. Fill it in.")
        try:
            number = step_names[product].number(step) if step else None
        except InputError as error:
            raise table.error(row, "step", str(error)) from None
        lots.append({"name": name, "product": product, "step": number})
    return lots


def _settle_state(table: Table, row: int, lot: Entry, machine: str | None, fab: Fab) -> None:
    """Check a lot's times against now, and find its machine."""
    if lot["step"] is None:
        if lot.get("released", 0) <= 0:
            raise table.error(row, "step", "only a planned start may have no step. Fill it in.")
        lot["step"] = 0
    for column in ("start", "arrival"):
        if lot.get(column, 0) > 0:
            cause = "this is after now. Correct it or now. A planned start's time goes in released."
            raise table.error(row, column, cause)
    if lot.get("hold_until", 0) <= 0:
        lot.pop("hold_until", None)
    station = fab.products[lot["product"]].route[lot["step"]].station
    if machine is not None:
        lot["machine"] = inputs.known_machine(table, row, machine, fab, station)
        if "start" not in lot:
            cause = (
                "a running job needs its start. Give that, or clear the machine if the lot waits."
            )
            raise table.error(row, "machine", cause)
    elif "start" in lot:
        first, *others = fab.stations[station].machines_by_name()
        if others:
            cause = (
                "a running job needs its machine. Give that, or clear the start if the lot waits."
            )
            raise table.error(row, "start", cause)
        lot["machine"] = first


def _fit_on_machines(lots: list[Entry], fab: Fab) -> list[str]:
    """Join the lots of each batch. Jobs for which a machine has no place go back to its queue.

    A real tool may hold more jobs than its model, as when the next one is tracked in early.
    """
    running = defaultdict(list)
    for lot in sorted((lot for lot in lots if "start" in lot), key=lambda lot: lot["start"]):
        step = fab.products[lot["product"]].route[lot["step"]]
        running[step.station, lot["machine"]].append((lot, step))
    waiting = []
    for (name, machine), own in running.items():
        station = fab.stations[name]
        places = len(station.machines_by_name()[machine]) * station.jobs_per_machine
        batch_start, room = -math.inf, 0  # of the latest job
        for lot, step in own:
            batch = fab.batch(step)
            wafers = lot.get("wafers", fab.products[lot["product"]].wafers)
            size = wafers if batch and batch.unit == "wafers" else 1
            if (
                batch
                and size <= room
                and lot["start"] - batch_start <= _TOGETHER * step.time.average
            ):
                lot["start"], room = batch_start, room - size
            elif places:
                places -= 1
                batch_start, room = lot["start"], batch.max - size if batch else 0
            else:
                del lot["machine"]
                start = lot.pop("start")
                lot.setdefault("arrival", start)
                waiting.append(lot["name"])
    if not waiting:
        return []
    return [
        f"The fab's machines have no place for {len(waiting):,} of the running lots, such as "
        f"{waiting[0]}. They wait, and then start anew."
    ]


def _assume_deadlines(lots: list[Entry], fab: Fab) -> list[str]:
    """A lot under a queue-time limit with no deadline gets the latest that it can have."""
    count = 0
    for lot in lots if fab.has_queue_limits else ():
        product = fab.products[lot["product"]]
        first = product.running_limit(lot["step"])
        if first is None or "deadline" in lot or product.route[first].probability < 1:
            continue
        limit, between = product.route[first].queue_limit, product.route[first + 1 : lot["step"]]
        assert limit is not None
        if "start" in lot and limit.step == lot["step"]:  # it has been kept or missed already
            continue
        least = sum(step.time.shortest for step in between if step.probability == 1)
        reached = lot["arrival"] if "arrival" in lot else lot.get("start", 0.0)
        lot["deadline"] = reached - least + limit.time
        count += 1
    if not count:
        return []
    return [
        f"Lots under a queue-time limit with no deadline given: {count:,}. Their clocks are taken "
        "to have started as late as possible, so their chance of a miss may be higher than shown."
    ]
