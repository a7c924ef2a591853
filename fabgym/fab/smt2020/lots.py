"""Release streams, and the lots in the fab at time 0."""

from typing import Any

from fabgym.fab.smt2020.routes import StepNumbers, position
from fabgym.fab.smt2020.sheets import Folder, Row, by_name

_NO_RESERVATION = {"HOTLOT": ["no"], "TRACE": ["no"]}


def read_lots(
    folder: Folder, products: dict[str, Any], numbers: dict[str, StepNumbers]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    streams = folder.rows(
        "order.txt",
        "LOT PART START REPEAT RUNITS DUE",
        "PRIOR PIECES RDIST REPEAT2 RPT# LOTSPERRPT ORDER",
        only=_NO_RESERVATION,
        essential=True,
    )
    present = folder.rows(
        "WIP.txt", "PART CURSTEP DUE", "LOT PRIOR PIECES START ORDER", only=_NO_RESERVATION
    )
    started = [row for row in present if row.text("START")]
    zero = min(row.date("START") for row in streams)
    zero = min(zero, max((row.date("START") for row in started), default=zero))
    for row in started:
        if row.date("START") > zero:
            raise row.error(
                "START", "a lot that starts after the first order is not modelled here."
            )
    orders = {
        name: {
            **_lots(row, products),
            "every": row.duration("RDIST", "REPEAT", "RUNITS"),
            "first": row.date("START") - zero,
            "repeats": row.number("RPT#"),
            "lots": row.number("LOTSPERRPT") or 1,
            "lead_time": row.date("DUE") - row.date("START"),
        }
        for name, row in by_name(streams, "LOT").items()
    }
    initial = [
        {
            **_lots(row, products),
            "step": position(row, "CURSTEP", numbers[row.text("PART")]),
            "due": row.date("DUE") - zero,
        }
        for row in present
    ]
    return orders, initial


def _lots(row: Row, products: dict[str, Any]) -> dict[str, Any]:
    product = row.name("PART", "part", products)
    return {"product": product, "priority": row.number("PRIOR"), "wafers": row.number("PIECES")}
