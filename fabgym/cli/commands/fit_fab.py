"""`fabgym fit-fab`: a fab file from a lot history."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from fabgym.cli.output import (
    JsonOption,
    OverwriteOption,
    SeedOption,
    note,
    print_json,
    progress_bar,
    say,
)
from fabgym.cli.table_options import (
    ColumnOption,
    DatesOption,
    DecimalOption,
    EncodingOption,
    SheetOption,
    layout_from,
)
from fabgym.core.errors import InputError

_LARGE_FILE = 30_000_000  # bytes; reading it takes more than a few seconds


def register(app: typer.Typer) -> None:
    app.command("fit-fab")(fit_fab)


def fit_fab(
    history: Annotated[
        Path,
        typer.Argument(
            help="A row per lot and operation: lot, product, station, machine, start, end, "
            "and optionally step, job and arrival."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The fab to write: .toml or .xlsx.")],
    time_unit: Annotated[
        str | None,
        typer.Option(help="Second, minute, hour or day. Needed for plain numbers with no unit."),
    ] = None,
    working_time: Annotated[
        bool | None,
        typer.Option(
            "--working-time/--calendar-time",
            help="If the fab closes at night or at weekends: leave those hours out, or count them.",
        ),
    ] = None,
    seed: SeedOption = 0,
    columns: ColumnOption = None,
    dates: DatesOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Fit a fab to a lot history, and compare its cycle times with the history's."""
    from fabgym.fab import fitting
    from fabgym.fab.files import check_fab_name

    check_fab_name(out, overwrite=overwrite)
    if out.resolve() == history.resolve():
        raise InputError(f"{out} is the history itself. Give the fab another name.")
    layout = layout_from(columns, dates, decimal, encoding, sheet)
    if history.is_file() and history.stat().st_size > _LARGE_FILE:
        note(f"reading {history} ({history.stat().st_size / 1e6:,.0f} MB)")
    with progress_bar("simulating the fitted fab") as progress:
        fit = fitting.fit_fab(
            history,
            time_unit=time_unit,
            layout=layout,
            seed=seed,
            progress=progress,
            working_time=working_time,
        )
    fit.save(out, overwrite=overwrite)
    if as_json:
        check = {name: asdict(product) for name, product in fit.check.items()}
        stations = {name: asdict(station) for name, station in fit.stations.items()}
        print_json({"out": out, "check": check, "stations": stations, "notes": fit.notes})
    else:
        say(f"{fit}\n\nWrote {out}. Next: fabgym what-if {out} --add-machine")
