"""Release streams, lists of single lots, and the lots in the fab at time 0."""

import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any, NamedTuple

from fabgym.core.errors import unknown
from fabgym.fab.smt2020.routes import StepNames
from fabgym.fab.smt2020.sheets import ModelRows, Row, warn

_ROUTE = re.compile("^route_", re.IGNORECASE)
_WORKBOOK_TYPE = re.compile(r"(?:regular_|(engineering)_)?(.*?lot).*", re.IGNORECASE)


class Entry(NamedTuple):
    """A row of an order file, with the part and the lot type that it stands for."""

    row: Row
    part: str
    lot_type: str

    @property
    def is_initial(self) -> bool:
        return bool(self.row.text("CURSTEP"))


def read_entries(rows: list[Row], model: ModelRows) -> list[Entry]:
    part_of = cache(lambda route: _workbook_part(route, model.parts))
    entries = []
    for row in rows:
        name = row.text("LOT")
        if row.has("PART"):
            part = row.name("PART", "part", model.parts)
            if not row.text("REPEAT"):  # a single lot's own name is no lot type
                name = row.text("ORDER") or part
            elif model.type_column == "ORDER":
                name = row.text("ORDER") or name
        else:
            if not (part := part_of(row.text("ROUTE"))):
                routes = [each.route for each in model.parts.values()]
                raise row.error("ROUTE", unknown("route", row.text("ROUTE"), routes))
            if not row.has("REPEAT"):  # a listed lot is named by its type and a number
                name = name.rpartition("_")[0] or name
            if model.type_column == "ORDER":
                name = _order_name(name, part)
        entries.append(Entry(row, part, name or part))
    return entries


def _workbook_part(route: str, parts: Collection[str]) -> str:
    """Route_Product_E3 is a workbook's Product_E3, and a folder's part_E3."""
    own = _ROUTE.sub("", route).lower()
    names = own, f"part_{own.removeprefix('product_')}"
    return next((part for part in parts if part.lower() in names), "")


@cache
def _order_name(lot_type: str, part: str) -> str:
    """A workbook's Engineering_HotLot_3 is O_E_HotLot_3 in the folders and reports."""
    if not (found := _WORKBOOK_TYPE.fullmatch(lot_type)):
        return lot_type
    number = part.rpartition("_")[2].removeprefix("E")
    return f"O_{'E_' if found[1] else ''}{found[2]}_{number}"


def replaced(own: list[Entry], others: list[Entry], parts: Collection[str]) -> list[Entry]:
    """Other order files take the place of the model's own, for the parts that they hold."""
    taken = {(entry.part, entry.is_initial) for entry in others}
    entries = [entry for entry in own if (entry.part, entry.is_initial) not in taken] + others
    released = {entry.part for entry in entries if not entry.is_initial}
    if idle := [part for part in parts if part not in released]:
        warn(f"no order file releases {', '.join(idle)}. Name one more if the model should.")
    return entries


def read_lots(
    entries: list[Entry], start: float | None, steps: Mapping[str, StepNames], spread: float
) -> dict[str, Any]:
    """The fab's `orders`, `lot_lists` and `initial`."""
    zero = _time_zero(entries) if start is None else start
    orders: dict[str, dict[str, Any]] = {}
    lists: dict[tuple[Any, ...], dict[str, Any]] = {}
    initial = []
    for entry in entries:
        row, part, lot_type = entry
        release, due = _minutes(row, "START", zero), _minutes(row, "DUE", zero)
        lots = {"product": part, "priority": row.whole("PRIOR", -1e6)}
        wafers = row.whole("PIECES", 1, 10_000)
        if entry.is_initial:
            if (release or 0) > 0 or row.text("REPEAT"):
                raise row.error("CURSTEP", "only a single lot at time 0 may start in mid-route.")
            step = steps[part].position(row, "CURSTEP")
            initial.append({**lots, "wafers": wafers, "step": step, "due": due})
        elif release is None or release < 0:
            raise row.error("START", "needs a date that is not before the start of the run.")
        elif row.text("REPEAT") or (row.number("RPT#") or 0) > 1:
            if due is not None and due < release:
                raise row.error("DUE", "lies before the order's start. Correct one of the dates.")
            orders[_unused(lot_type, orders)] = {
                **lots,
                "wafers": wafers,
                "every": row.duration("RDIST", "REPEAT", "RUNITS", positive=True),
                "first": release,
                "repeats": row.whole("RPT#", high=1e15),
                "lots": row.whole("LOTSPERRPT", 1) or 1,
                "lead_time": None if due is None else due - release,
                "lead_time_spread": spread,
                "lot_type": lot_type,
            }
        else:
            key = lot_type, *lots.values(), due is None, wafers is None
            if key not in lists:
                lists[key] = {**lots, "lot_type": lot_type, "release": [], "due": [], "wafers": []}
            count = row.whole("LOTSPERRPT", 1, 1000) or 1
            for column, value in ("release", release), ("due", due), ("wafers", wafers):
                if value is not None:
                    lists[key][column] += [value] * count
    named: dict[str, dict[str, Any]] = {}
    for listed in lists.values():
        named[_unused(listed["lot_type"], {*orders, *named})] = listed
    for name, each in (orders | named).items():
        if each["lot_type"] == name:
            del each["lot_type"]
    return {"orders": orders, "lot_lists": named, "initial": initial}


def _time_zero(entries: list[Entry]) -> float:
    """The first release, or the last start of an initial lot if that is earlier."""
    releases, initial_starts = [], []
    for entry in entries:
        if (start := entry.row.date("START")) is None:
            continue
        if entry.is_initial:
            initial_starts.append(start)
        else:
            releases.append(start)
    if initial_starts:
        return min([*releases, max(initial_starts)])
    return min(releases, default=0.0)


def _minutes(row: Row, column: str, zero: float) -> float | None:
    date = row.date(column)
    return None if date is None else (date - zero) / 60


def _unused(name: str, taken: Collection[str]) -> str:
    return name if name not in taken else f"{name} ({len(taken) + 1})"
