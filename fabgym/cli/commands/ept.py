"""`fabgym ept`: effective process times from a fab's log."""

import math
from pathlib import Path
from typing import Annotated

import typer

from fabgym.cli.output import JsonOption, print_json, print_table
from fabgym.cli.table_options import (
    ColumnOption,
    DatesOption,
    DecimalOption,
    EncodingOption,
    SheetOption,
    layout_from,
)


def register(app: typer.Typer) -> None:
    app.command()(ept)


def ept(
    events: Annotated[
        Path,
        typer.Argument(
            help="A row per lot and operation: machine, arrival, departure, "
            "and optionally station, job and authorised. "
            "Or a lot history: lot, machine, start, end."
        ),
    ],
    time_unit: Annotated[
        str, typer.Option(help="For a log with dates: second, minute, hour or day.")
    ] = "minute",
    warmup: Annotated[float, typer.Option(help="Time units to leave out at the start.")] = 0.0,
    columns: ColumnOption = None,
    dates: DatesOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure each station's effective process time from an event log."""
    from fabgym.fab.ept import effective_process_times

    layout = layout_from(columns, dates, decimal, encoding, sheet)
    stations = effective_process_times(events, time_unit=time_unit, warmup=warmup, layout=layout)
    unit, rows = stations.attrs["time_unit"], stations.to_dict("index")
    if as_json:
        print_json({"time_unit": unit, "stations": rows})
        return
    print_table(
        "Effective process times, in " + (f"{unit}s" if unit else "the log's own unit"),
        ("station", *stations.columns),
        ([name, *(_cell(*item) for item in row.items())] for name, row in rows.items()),
    )


def _cell(column: str, value: float) -> str:
    formats = {"machines": "d", "jobs": "d", "te": ".5g", "utilisation": ".1%"}
    return "-" if math.isnan(value) else format(value, formats.get(column, ".2f"))
