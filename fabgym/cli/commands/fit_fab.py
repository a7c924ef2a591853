"""`fabgym fit-fab`: a fab file from a lot history."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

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
from fabgym.core.files import check_writable

_LARGE_FILE = 30_000_000  # bytes; reading it takes more than a few seconds


def register(app: typer.Typer) -> None:
    app.command("fit-fab")(fit_fab)


def fit_fab(
    history: Annotated[
        Path,
        typer.Argument(
            help="A row per lot and operation: lot, product, station, machine, start, end, "
            "and optionally step, job, arrival, due and priority."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(help="The fab to write: .toml or .xlsx. Needed unless you only backtest."),
    ] = None,
    wip_out: Annotated[
        Path | None,
        typer.Option(help="Write the lots in the fab at the history's end, as CSV for forecast."),
    ] = None,
    backtest: Annotated[
        float | None,
        typer.Option(metavar="DAYS", help="Also forecast the last days from those before them."),
    ] = None,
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
    from fabgym.planning import forecasting

    if out is None and (backtest is None or wip_out):
        raise InputError("name the fab to write, as in --out fab.toml.")
    _check_outputs(history, out, wip_out, overwrite)
    layout = layout_from(columns, dates, decimal, encoding, sheet)
    if history.is_file() and history.stat().st_size > _LARGE_FILE:
        note(f"reading {history} ({history.stat().st_size / 1e6:,.0f} MB)")
    options: dict[str, Any] = {"time_unit": time_unit, "layout": layout, "seed": seed}
    options["working_time"] = working_time
    tested = None
    if backtest is not None:
        with progress_bar("forecasting the last days") as progress:
            tested = forecasting.backtest(history, backtest, progress=progress, **options)
    document: dict[str, Any] = {"backtest": asdict(tested)} if tested else {}
    texts = [str(tested)] if tested else []
    if out:
        with progress_bar("simulating the fitted fab") as progress:
            fit = fitting.fit_fab(history, progress=progress, **options)
        fit.save(out, overwrite=overwrite)
        check = {name: asdict(product) for name, product in fit.check.items()}
        stations = {name: asdict(station) for name, station in fit.stations.items()}
        document |= {"out": out, "check": check, "stations": stations, "notes": fit.notes}
        advice = f"Wrote {out}. Next: fabgym what-if {shlex.quote(str(out))} --add-machine"
        if wip_out:
            fit.save_wip(wip_out, overwrite=overwrite)
            document["wip_out"] = wip_out
            command = shlex.join(["fabgym", "forecast", str(out), "--wip", str(wip_out)])
            advice = f"Wrote {out} and {wip_out}. Next: {command}"
            if fit.wip is not None and "start" not in fit.wip:
                note(
                    "the history shows no running operation, so every lot waits for its next "
                    "step. Rows with a start and no end would give the running ones."
                )
        texts = [str(fit), *texts, advice]
    if as_json:
        print_json(document)
    else:
        say("\n\n".join(texts))


def _check_outputs(history: Path, out: Path | None, wip_out: Path | None, overwrite: bool) -> None:
    from fabgym.fab.files import check_fab_name

    if out:
        check_fab_name(out, overwrite=overwrite)
        if out.resolve() == history.resolve():
            raise InputError(f"{out} is the history itself. Give the fab another name.")
    if wip_out:
        if wip_out.suffix.lower() != ".csv":
            raise InputError(
                f"--wip-out {wip_out}: a snapshot is saved as CSV. End the name in .csv."
            )
        if wip_out.resolve() == history.resolve():
            raise InputError(f"{wip_out} is the history itself. Give the snapshot another name.")
        check_writable(wip_out, overwrite=overwrite)
