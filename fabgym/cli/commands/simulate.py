"""`fabgym simulate`: run a fab under a compiled rule."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fabgym.cli.execution import JobsOption, SchedulerOption, execution
from fabgym.cli.output import (
    JsonOption,
    OverwriteOption,
    SeedOption,
    print_json,
    progress_bar,
    say,
)
from fabgym.core.errors import InputError
from fabgym.core.files import check_writable
from fabgym.core.values import parse_assignments

if TYPE_CHECKING:
    from fabgym.fab import Fab, Simulation

_PICTURES = (".png", ".svg", ".pdf")
_SMT2020 = "SMT2020 models"


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    fab: Annotated[str, typer.Argument(help="A fab file, an SMT2020 model, or a preset's name.")],
    days: Annotated[float, typer.Option(help="The length of the run, warm-up included.")] = 365,
    warmup: Annotated[float, typer.Option(help="The first days, which are not counted.")] = 0,
    rule: Annotated[
        list[str] | None,
        typer.Option(help="In place of the fab's own: a name, my.py:function or agent.npz."),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Such as stations.etch.machines=3."),
    ] = None,
    empty: Annotated[bool, typer.Option("--empty", help="Leave out the initial lots.")] = False,
    release_factor: Annotated[float, typer.Option(help="Scale all release rates.")] = 1,
    seed: SeedOption = 0,
    replications: Annotated[int, typer.Option(help="Runs; two or more give intervals.")] = 1,
    events: Annotated[
        Path | None, typer.Option(help="Save the events as CSV, or as .csv.gz.")
    ] = None,
    gantt: Annotated[Path | None, typer.Option(help="Draw a Gantt chart of a small fab.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw WIP, cycle times and loads.")] = None,
    orders: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="An order file or workbook, in place of missing or own ones.",
            rich_help_panel=_SMT2020,
        ),
    ] = None,
    lead_time_spread: Annotated[
        float,
        typer.Option(help="Vary the streams' lead times by this share.", rich_help_panel=_SMT2020),
    ] = 0,
    rank_rsetup: Annotated[
        bool,
        typer.Option(
            "--rank-rsetup",
            help="Prefer short setups, as the specification says and its reports deny.",
            rich_help_panel=_SMT2020,
        ),
    ] = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run a fab: cycle times, throughput, WIP, utilisation and the bottleneck."""
    from fabgym import fab as fabs
    from fabgym.cli.rules import choose_rule
    from fabgym.fab.consistency import check_absences

    chosen = _only_rule(rule)
    model = _load(fab, orders, lead_time_spread, rank_rsetup)
    model = fabs.with_changes(model, parse_assignments(changes or (), "--set"))
    try:
        check_absences(model)
    except InputError as error:
        raise InputError(f"{fab}: {error}") from None
    outputs = [path for path in (events, gantt, plot) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--events, --gantt and --plot each need a file of their own.")
    for path in outputs:
        check_writable(path, overwrite=overwrite)
        if path is not events and path.suffix.lower() not in _PICTURES:
            raise InputError(f"{path}: a picture's name must end in {', '.join(_PICTURES)}.")
    if gantt:
        from fabgym.fab.plot import check_gantt_size

        check_gantt_size(model)
    with execution(jobs, scheduler) as executor, progress_bar("simulating") as progress:
        run = fabs.simulate(
            model,
            days,
            warmup=warmup,
            seed=seed,
            replications=replications,
            rule=chosen and choose_rule(chosen),
            empty=empty,
            events=bool(events or gantt),
            progress=progress,
            release_factor=release_factor,
            executor=executor,
        )
    if as_json:
        print_json(_as_json(run))
    else:
        say(f"{run.table('lots')}\n\n{run.table('stations')}")
    if events and run.events is not None:
        from fabgym.fab.logs.event_file import write_events

        with progress_bar("writing the events") as progress:
            unit = run.fab.time_unit
            write_events(events, run.events, unit, overwrite=overwrite, progress=progress)
    for picture, draw in (gantt, run.gantt), (plot, run.plot):
        if picture:
            from fabgym.core.figures import save_figure

            save_figure(draw(), picture, overwrite=overwrite)


def _as_json(run: "Simulation") -> dict[str, Any]:
    names = ("days", "warmup", "seeds", "rule", "wip", "bottleneck", "bottlenecks")
    verdict = ("steady_state", "problem", "missing_machines")
    release_rule = run.release_rule
    return {
        **{name: getattr(run, name) for name in (*names, *verdict)},
        "lots": {name: asdict(result) for name, result in run.lots.items()},
        "all_lots": asdict(run.all_lots),
        "release_rule": release_rule.model_dump(exclude_none=True) if release_rule else None,
        "stations": {name: asdict(result) for name, result in run.stations.items()},
    }


def _load(source: str, orders: list[str] | None, spread: float, rank_rsetup: bool) -> "Fab":
    from fabgym.fab import load_fab, read_smt2020

    if orders or spread or rank_rsetup:
        return read_smt2020(
            source, orders=orders or (), lead_time_spread=spread, rank_rsetup=rank_rsetup
        )
    return load_fab(source)


def _only_rule(rules: list[str] | None) -> str | None:
    if rules and len(set(rules)) > 1:
        flags = " ".join(f"--rule {shlex.quote(rule)}" for rule in rules)
        raise InputError(f"simulate runs one rule. Compare them with `fabgym what-if FAB {flags}`.")
    return rules[0] if rules else None
