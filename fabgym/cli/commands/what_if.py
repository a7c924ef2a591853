"""`fabgym what-if`: changed fabs against the fab as given."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fabgym.cli.execution import JobsOption, SchedulerOption, execution
from fabgym.cli.experiments import command_line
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
from fabgym.core.errors import InputError
from fabgym.core.values import (
    parse_assignments,
    parse_named,
    parse_value,
    split_assignment,
    split_list,
)

if TYPE_CHECKING:
    from fabgym.planning import WhatIf

CSV_FORMAT_VERSION = 1
_REPORT, _TABLE = "report.html", "cases.csv"


def register(app: typer.Typer) -> None:
    app.command("what-if")(what_if)


def _repeated(*names: str, metavar: str, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=f"{help} Repeatable.")


def what_if(
    fab: Annotated[
        str, typer.Argument(help="A fab file or workbook, an SMT2020 folder or a preset.")
    ],
    vary: Annotated[
        list[str] | None,
        _repeated(metavar="KEY=V1,V2", help="A case per value, as in stations.etch.machines=3,4."),
    ] = None,
    case: Annotated[
        list[str] | None,
        _repeated(metavar="'NAME: KEY=VALUE; ...'", help="A case that changes several keys."),
    ] = None,
    rule: Annotated[
        list[str] | None,
        _repeated(metavar="RULE", help="A case under this dispatching rule, as simulate takes it."),
    ] = None,
    release_rule: Annotated[
        list[str] | None,
        _repeated(
            metavar="NAME[:limit=N]",
            help="A case under conwip, workload-regulation or starvation-avoidance.",
        ),
    ] = None,
    add_machine: Annotated[
        bool,
        typer.Option("--add-machine", help="Rank the stations by what one more machine gains."),
    ] = False,
    station: Annotated[
        list[str] | None,
        _repeated(metavar="NAME", help="Try one more machine only here; * stands for any text."),
    ] = None,
    reach: Annotated[
        float | None,
        typer.Option(metavar="FACTOR", help="Find the machines that this release factor needs."),
    ] = None,
    by_type: Annotated[
        bool, typer.Option("--by-type", help="Also give the results of each lot type.")
    ] = False,
    combine: Annotated[
        bool, typer.Option("--combine", help="Also try the changes together.")
    ] = False,
    settings: Annotated[
        list[str] | None,
        _repeated("--set", metavar="KEY=VALUE", help="Change the fab before all cases."),
    ] = None,
    release_factor: Annotated[
        float | None, typer.Option(help="Scale all releases, before all cases.")
    ] = None,
    curve: Annotated[
        bool, typer.Option("--curve", help="Measure each case's X-factor against load.")
    ] = False,
    max_x_factor: Annotated[
        float | None, typer.Option(help="Find each case's highest release rate within this.")
    ] = None,
    days: Annotated[
        float | None, typer.Option(help="A run's length, warm-up included; by default chosen.")
    ] = None,
    warmup: Annotated[
        float | None, typer.Option(help="The first days, which are not counted; by default chosen.")
    ] = None,
    replications: Annotated[int, typer.Option(help="Runs of each case.")] = 10,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    out: Annotated[
        Path | None, typer.Option(help=f"A folder to write {_REPORT} and {_TABLE} to.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the cases: a PNG, SVG or PDF file.")
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """What a machine, a rule or any other change to a fab does to its cycle time."""
    from fabgym import planning
    from fabgym.cli.rules import choose_rule
    from fabgym.fab import load_fab, with_changes

    _check_outputs(out, plot, overwrite)
    given = with_changes(load_fab(fab), parse_assignments(settings or [], "--set"))
    if release_factor is not None:
        given = given.with_load(release_factor)
    with execution(jobs, scheduler) as executor, progress_bar("simulating") as progress:
        result = planning.what_if(
            given,
            vary=_varied(vary or []),
            rules={text: choose_rule(text) for text in rule or []},
            release_rules=[_release_rule(text) for text in release_rule or []],
            add_machine=station or add_machine,
            combine=combine,
            curve=curve,
            max_x_factor=max_x_factor,
            days=days,
            warmup=warmup,
            replications=replications,
            seed=seed,
            executor=executor,
            progress=progress,
            cases=_named_cases(case or []),
            reach=reach,
            by_type=by_type,
        )
    if as_json:
        print_json(result.to_dict())
        for line in result.notes:
            note(line)
    else:
        say(result)
    options = {
        "set": settings,
        "release-factor": release_factor,
        "vary": vary,
        "case": case,
        "rule": rule,
        "release-rule": release_rule,
        "add-machine": add_machine,
        "station": station,
        "reach": reach,
        "by-type": by_type,
        "combine": combine,
        "curve": curve,
        "max-x-factor": max_x_factor,
        "days": days,
        "warmup": warmup,
        "replications": replications,
        "seed": seed,
    }
    command = command_line(["what-if", fab], **options)
    _write(result, out, plot, command, overwrite)


def _varied(texts: list[str]) -> dict[str, list[Any]]:
    varied: dict[str, list[Any]] = {}
    for text in texts:
        key, values = split_assignment(text, "--vary")
        parts = split_list(values)
        if not all(part.strip() for part in parts):
            raise InputError(f"--vary {text}: a value is missing beside a comma.")
        varied.setdefault(key, []).extend(map(parse_value, parts))
    return varied


def _named_cases(texts: list[str]) -> dict[str, dict[str, Any]]:
    cases: dict[str, dict[str, Any]] = {}
    for text in texts:
        name, _, changes = (part.strip() for part in text.partition(":"))
        assignments = [part for part in split_list(changes, ";") if part.strip()]
        if not name or not assignments:
            raise InputError(f"--case {text}: write 'NAME: KEY=VALUE; KEY=VALUE', in quotes.")
        if name in cases:
            raise InputError(f"--case: two cases are named {name}. Rename one.")
        cases[name] = parse_assignments(assignments, f"--case {name}")
    return cases


def _release_rule(text: str) -> dict[str, Any]:
    name, parameters = parse_named(text, f"--release-rule {text}")
    return {**parameters, "name": name}


def _check_outputs(out: Path | None, plot: Path | None, overwrite: bool) -> None:
    from fabgym.bench.outputs import check_outputs

    if out:
        check_outputs(out, (_REPORT, _TABLE), overwrite=overwrite)
    check_plot(plot, overwrite)


def _write(
    result: "WhatIf", out: Path | None, plot: Path | None, command: str, overwrite: bool
) -> None:
    if out:
        from fabgym.bench.outputs import write_outputs

        table = result.to_pandas().assign(format_version=CSV_FORMAT_VERSION)
        write_outputs(out, {_TABLE: table, _REPORT: result._page(command)}, overwrite=overwrite)
        note(f"wrote {out / _REPORT}")
    if plot:
        from fabgym.core.figures import save_figure

        save_figure(result.plot(), plot, overwrite=overwrite)
        note(f"wrote {plot}")
