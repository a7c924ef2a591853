"""`fabgym forecast`: when each lot of today's WIP comes out."""

from pathlib import Path
from typing import Annotated

import typer

from fabgym.cli.execution import JobsOption, SchedulerOption, execution
from fabgym.cli.experiments import command_line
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


def register(app: typer.Typer) -> None:
    app.command()(forecast)


def forecast(
    fab: Annotated[
        str, typer.Argument(help="A fab file or workbook, an SMT2020 folder or a preset.")
    ],
    wip: Annotated[
        Path,
        typer.Option(
            help="The snapshot, a row per lot: lot, product, step, and optionally due, priority, "
            "wafers, released, hold_until, machine, start, arrival and deadline."
        ),
    ],
    outages: Annotated[
        Path | None,
        typer.Option(help="A row per outage: station, start, end, and optionally machine."),
    ] = None,
    now: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="When the snapshot was taken, as in '2025-03-31 06:00'."),
    ] = None,
    days: Annotated[
        float | None, typer.Option(help="How far to look; by default until all lots are out.")
    ] = None,
    replications: Annotated[int, typer.Option(help="The futures that are simulated.")] = 100,
    rule: Annotated[
        str | None,
        typer.Option(help="In place of the fab's own: a name, my.py:function or agent.npz."),
    ] = None,
    no_releases: Annotated[
        bool, typer.Option("--no-releases", help="Release only the snapshot's planned starts.")
    ] = False,
    dispatch: Annotated[
        str | None,
        typer.Option(metavar="STATION", help="List the lots that wait here, in the rule's order."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder to write the tables and report.html to.")
    ] = None,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    columns: ColumnOption = None,
    dates: DatesOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """From today's WIP: when each lot comes out, which are late, and what an outage changes."""
    from fabgym.bench.outputs import check_outputs
    from fabgym.cli.rules import choose_rule
    from fabgym.planning import forecasting
    from fabgym.planning.forecasting.results import FILES

    if out:
        written = {(out / name).resolve() for name in FILES}
        for path in (wip, outages):
            if path and path.resolve() in written:
                raise InputError(f"--out {out} would replace {path}. Name another folder.")
        check_outputs(out, FILES, overwrite=overwrite)
    layout = layout_from(columns, dates, decimal, encoding, sheet)
    with execution(jobs, scheduler) as executor, progress_bar("simulating") as progress:
        result = forecasting.forecast(
            fab,
            wip,
            outages=outages,
            now=now,
            days=days,
            replications=replications,
            rule=None if rule is None else choose_rule(rule),
            releases=not no_releases,
            dispatch=dispatch,
            seed=seed,
            layout=layout,
            executor=executor,
            progress=progress,
        )
    if as_json:
        print_json(result.to_dict())
        for line in result.notes:
            note(line)
    else:
        say(result)
    if out:
        options = {
            "wip": wip,
            "outages": outages,
            "now": now,
            "days": days,
            "replications": replications,
            "rule": rule,
            "no-releases": no_releases,
            "dispatch": dispatch,
            "seed": seed,
            "column": columns,
            "dates": dates,
            "decimal": decimal,
            "encoding": encoding,
            "sheet": sheet,
        }
        result.save(out, command=command_line(["forecast", fab], **options), overwrite=overwrite)
        note(f"wrote {out / 'report.html'}")
