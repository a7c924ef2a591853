"""`fabgym fit-fab`: a fab file from a lot history."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from fabgym.cli.output import (
    JsonOption,
    OverwriteOption,
    SeedOption,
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
        typer.Option(help="Second, minute, hour or day. Needed if the times are plain numbers."),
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
    with progress_bar("simulating the fitted fab") as progress:
        fit = fitting.fit_fab(
            history, time_unit=time_unit, layout=layout, seed=seed, progress=progress
        )
    fit.save(out, overwrite=overwrite)
    if as_json:
        check, stations = (
            {name: asdict(each) for name, each in part.items()}
            for part in (fit.check, fit.stations)
        )
        print_json({"out": out, "check": check, "stations": stations, "notes": fit.notes})
    else:
        say(f"{fit}\n\nWrote {out}. Next: fabgym what-if {out} --add-machine")
