"""`fabgym limits`: missed queue-time limits against WIP, under several rules."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fabgym.cli.execution import JobsOption, SchedulerOption, execution
from fabgym.cli.output import (
    JsonOption,
    OverwriteOption,
    SeedOption,
    check_plot,
    note,
    print_json,
    progress_bar,
    say,
)


def register(app: typer.Typer) -> None:
    app.command()(limits)


def limits(
    fab: Annotated[
        str, typer.Argument(help="A fab file or workbook, an SMT2020 folder or a preset.")
    ],
    rule: Annotated[
        list[str] | None,
        typer.Option(metavar="RULE", help="A rule to try, in place of the usual ten. Repeatable."),
    ] = None,
    days: Annotated[
        float | None, typer.Option(help="A run's length, warm-up included; by default chosen.")
    ] = None,
    warmup: Annotated[
        float | None, typer.Option(help="The first days, which are not counted; by default chosen.")
    ] = None,
    replications: Annotated[int, typer.Option(help="Runs under each rule.")] = 5,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw misses against WIP: a PNG, SVG or PDF file.")
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Which dispatching rule keeps a fab's queue-time limits, and at what cost in WIP."""
    from fabgym.cli.rules import choose_rule
    from fabgym.planning import limit_front

    check_plot(plot, overwrite)
    keywords: dict[str, Any] = {"days": days, "warmup": warmup, "replications": replications}
    if rule:
        keywords["rules"] = {text: choose_rule(text) for text in rule}
    with execution(jobs, scheduler) as executor, progress_bar("simulating") as progress:
        found = limit_front(fab, seed=seed, executor=executor, progress=progress, **keywords)
    if as_json:
        print_json(found.to_dict())
    else:
        say(found)
    if plot:
        from fabgym.core.figures import save_figure

        save_figure(found.plot(), plot, overwrite=overwrite)
        note(f"wrote {plot}")
