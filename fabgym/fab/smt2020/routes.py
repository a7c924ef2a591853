"""Products and their routes."""

from typing import Any

from fabgym.fab.smt2020.sheets import Folder, Row, by_name

StepNumbers = dict[float, int]  # the files' STEP to our position in the route


def read_products(
    folder: Folder, stations: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, StepNumbers]]:
    parts = folder.rows("part.txt", "PART ROUTEFILE", "ROUTE PARTGRP PARTFAM", essential=True)
    products = {}
    numbers: dict[str, StepNumbers] = {}
    for name, part in by_name(parts, "PART").items():
        rows = folder.rows(
            part.text("ROUTEFILE"),
            "STEP STNFAM PTIME PTUNITS PTPER",
            "ROUTE DESC PDIST PTIME2 BATCHMN BATCHMX SETUP WHEN STIME STUNITS SVESTN FORSTEP "
            "BatchInterval BatchIntUnits PartInterval PartIntUnits RWKSTEP REWORK RWKTYPE "
            "StepPercent STEP_CQT CQT CQTUNITS",
            essential=True,
        )
        if part.text("ROUTE") and (routes := {row.text("ROUTE") for row in rows} - {""}):
            route = part.name("ROUTE", "route", routes)
            rows = [row for row in rows if row.text("ROUTE") in (route, "")]
        rows.sort(key=lambda row: row.needed("STEP"))
        numbers[name] = {}
        for index, row in enumerate(rows):
            if numbers[name].setdefault(row.needed("STEP"), index) != index:
                raise row.error("STEP", "this step number is used twice. Renumber one.")
        steps = [_step(row, stations, numbers[name]) for row in rows]
        for index, row in enumerate(rows):
            if row.choice("SVESTN", "yes", "no", "") == "yes":
                steps[position(row, "FORSTEP", numbers[name])]["same_machine_as"] = index
        products[name] = {"route": steps}
    return products, numbers


def position(row: Row, column: str, numbers: StepNumbers) -> int:
    if row.needed(column) not in numbers:
        raise row.error(column, f"the route has no step {row.text(column)}.")
    return numbers[row.needed(column)]


def _step(row: Row, stations: dict[str, Any], numbers: StepNumbers) -> dict[str, Any]:
    row.choice("WHEN", "need", "")
    row.choice("RWKTYPE", "lot", "")
    per = row.choice("PTPER", "per_lot", "per_piece", "per_batch")
    wafer_interval = row.time("PartInterval", "PartIntUnits")
    percent = row.number("StepPercent")
    step = {
        "station": row.name("STNFAM", "tool family", stations),
        "time": row.duration("PDIST", "PTIME", "PTUNITS"),
        # With an interval per wafer, PTIME is the time of the first wafer alone.
        "per_wafer": per == "per_piece" and wafer_interval is None,
        "interval": row.time("BatchInterval", "BatchIntUnits"),
        "wafer_interval": wafer_interval,
        "setup": row.text("SETUP") or None,
        "setup_time": row.time("STIME", "STUNITS"),
        "probability": 1 if percent is None else percent / 100,
    }
    if per == "per_batch":
        least = row.number("BATCHMN") or 1
        step["batch"] = {"min": least, "max": row.needed("BATCHMX"), "unit": "wafers"}
    elif row.number("BATCHMN") or row.number("BATCHMX"):
        raise row.error("PTPER", f"batch sizes with {per} are not modelled. Use per_batch.")
    if rework := row.number("REWORK"):
        step["rework"] = {"probability": rework / 100, "step": position(row, "RWKSTEP", numbers)}
    if (limit := row.time("CQT", "CQTUNITS")) is not None:
        step["queue_limit"] = {"time": limit, "step": position(row, "STEP_CQT", numbers)}
    return step
