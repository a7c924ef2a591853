"""`fabgym suite`: one score on the frozen tasks."""

from pathlib import Path
from typing import Annotated

import typer

from fabgym.cli.execution import JobsOption, SchedulerOption, execution
from fabgym.cli.experiments import (
    ExtendOption,
    OutOption,
    command_line,
    quiet_policies,
    resumable,
)
from fabgym.cli.output import JsonOption, note, print_json, say
from fabgym.tasks import TASKS, VERSION


def register(app: typer.Typer) -> None:
    app.command()(suite)


def suite(
    tasks: Annotated[
        list[str] | None,
        typer.Argument(metavar="TASK", help=f"By default all: {', '.join(TASKS)}."),
    ] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="P",
            help="As for bench; or learned or ppo, the suite's agents, which run by default; or "
            "files such as 'agents/{task}-*.npz', which are one method. Repeatable.",
        ),
    ] = None,
    version: Annotated[int, typer.Option(help="The suite's version.")] = VERSION,
    split: Annotated[str | None, typer.Option(help="nominal or shifted; by default both.")] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Only the first episodes: minutes, not an hour.")
    ] = False,
    smt2020: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="An SMT2020 model, as a task outside the overall."),
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    extend: ExtendOption = False,
    as_json: JsonOption = False,
) -> None:
    """Score policies on the suite: 0 ties each task's reference, and 100 reaches its floor."""
    with quiet_policies(), execution(jobs, scheduler) as executor:
        from fabgym.bench.running.manifest import default_folder
        from fabgym.cli.entries import copies_of, entries_for
        from fabgym.suite.running import Plan, chosen_tasks
        from fabgym.suite.versions import SCORINGS

        chosen = chosen_tasks(tasks, smt2020, version)
        names = [task.name for task in chosen]
        entries = entries_for(policies or [], names, SCORINGS[version].own_names)
        copied_policies, files = copies_of(entries)
        plan = Plan.of(entries or None, chosen, split and split.lower(), quick, executor)
        command = command_line(
            ["suite", *(tasks or [])],
            version=None if version == VERSION else version,
            policy=copied_policies,
            split=split,
            quick=quick,
            smt2020=smt2020,
        )
        out = out or default_folder(Path("results"), plan.experiments, "suite")
        with resumable(out) as progress:
            results = plan.run(
                executor,
                out,
                extend=extend,
                progress=progress,
                command=command,
                files=files,
                tell=note,
            )

    if as_json:
        for split in results.splits:
            for line in results.notes(split):
                note(f"{split}: {line}")
        print_json({**results.document(), "folder": out, "report": out / "report.html"})
    else:
        say(f"{results}\n\nReport: {out / 'report.html'}")
