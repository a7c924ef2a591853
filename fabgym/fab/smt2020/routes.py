"""Products and their routes."""

from typing import Any

from fabgym.fab.smt2020.sheets import Part, Row
from fabgym.fab.smt2020.tools import Tools


class StepNames:
    """The position in its route of each `STEP`, which is only a name."""

    def __init__(self, rows: list[Row]) -> None:
        self._positions: dict[str, int] = {}
        for index, row in enumerate(rows):
            if not row.text("STEP") or _name(row) in self._positions:
                raise row.error("STEP", "each step of a route needs a name of its own.")
            self._positions[_name(row)] = index

    def position(self, row: Row, column: str, allowed: range | None = None) -> int:
        index = self._positions.get(_name(row, column))
        if index is None:
            raise row.error(
                column, f"the route has no step {row.text(column) or 'without a name'}."
            )
        if allowed is not None and index not in allowed:
            which = "a later step" if allowed.start else "this step or an earlier one"
            raise row.error(column, f"must name {which}, not step {row.text(column)}.")
        return index


def _name(row: Row, column: str = "STEP") -> str:
    """The flattened copies write step 12 as 12.0 in some columns."""
    return row.text(column).removesuffix(".0").lower()


def read_route(part: Part, names: StepNames, tools: Tools) -> list[dict[str, Any]]:
    steps = [_step(row, part, tools) for row in part.steps]
    for index, (row, step) in enumerate(zip(part.steps, steps, strict=True)):
        later = range(index + 1, len(steps))
        # A folder switches a dedication on in SVESTN. A workbook only names the later step.
        column = "FORSTEP" if row.choice("SVESTN", "yes", "no", "") == "yes" else "DEDICATED"
        if column == "FORSTEP" or row.text(column):
            dedicated = steps[names.position(row, column, later)]
            if dedicated["station"] != step["station"]:
                raise row.error(column, f"must name a step at {step['station']}, as this one is.")
            dedicated["same_machine_as"] = index
        if rework := row.number("REWORK", high=99):
            back = names.position(row, "RWKSTEP", range(index + 1))
            step["rework"] = {"probability": rework / 100, "step": back}
        if (limit := row.time("CQT", "CQTUNITS")) is not None:
            end = names.position(row, "STEP_CQT", later)
            step["queue_limit"] = {"time": limit, "step": end, "counts_handling": True}
    return steps


def _step(row: Row, part: Part, tools: Tools) -> dict[str, Any]:
    row.choice("RWKTYPE", "lot", "")
    station = row.name("STNFAM", "tool family", tools.stations)
    per = row.choice("PTPER", "per_lot", "per_piece", "per_batch")
    percent = row.number("StepPercent", high=100)
    step = {
        "station": station,
        "time": row.duration("PDIST", "PTIME", "PTUNITS"),
        "setup": row.text("SETUP") or None,
        "probability": 1 if percent is None else percent / 100,
    }
    if row.choice("WHEN", "need", "always", "") == "always" and step["setup"]:
        step["setup_always"] = True
    if row.number("STIME") is not None:
        if not step["setup"]:
            raise row.error("SETUP", "name the setup that this step's setup time is for.")
        step["setup_time"] = row.duration("SDIST", "STIME", "STUNITS")
    for key, column, unit in (
        ("interval", "BatchInterval", "BatchIntUnits"),
        ("wafer_interval", "PartInterval", "PartIntUnits"),
        ("wafer_interval" if per == "per_piece" else "interval", "INTERVAL", "INTERVALUNITS"),
    ):
        if (interval := row.time(column, unit)) is not None:
            if not tools.stations[station]["cascade"]:
                raise row.error(column, f"{station} does not cascade. Clear the interval.")
            step[key] = interval
    # With an interval per wafer, PTIME is the time of the first wafer alone.
    step["per_wafer"] = per == "per_piece" and "wafer_interval" not in step
    if per == "per_batch":
        least = row.whole("BATCHMN") or 1
        row.needed("BATCHMX")
        step["batch"] = {"min": least, "max": row.whole("BATCHMX", least), "unit": "wafers"}
        shared = part.family if tools.batches_by_family(station) else part.route
        step["batch_group"] = f"{shared}, step {_name(row)}"
    elif row.number("BATCHMN") or row.number("BATCHMX"):
        raise row.error("PTPER", f"batch sizes with {per} are not modelled. Use per_batch.")
    return step
