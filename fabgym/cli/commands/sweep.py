"""`fabgym sweep`: where each policy breaks."""

from typing import Annotated

import typer

from fabgym.cli.execution import JobsOption, SchedulerOption, execution
from fabgym.cli.experiments import (
    EnvArgument,
    EpisodesOption,
    ExtendOption,
    OutOption,
    PolicyOption,
    SetOption,
    command_line,
    environments_for,
    exit_if_nothing_ran,
    quiet_policies,
    run_into_folder,
    warn_beside_json,
)
from fabgym.cli.output import JsonOption, SeedOption, print_json, say
from fabgym.core.values import parse_value, split_assignment, split_list


def register(app: typer.Typer) -> None:
    app.command()(sweep)


def sweep(
    env: EnvArgument,
    vary: Annotated[
        str, typer.Option(metavar="FIELD=A,B,...", help="A scenario field and its values.")
    ],
    scale: Annotated[
        bool, typer.Option("--scale", help="The values are factors on what the field holds.")
    ] = False,
    policies: PolicyOption = None,
    assignments: SetOption = None,
    episodes: EpisodesOption = None,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    extend: ExtendOption = False,
    as_json: JsonOption = False,
) -> None:
    """Compare policies at each value of one scenario field."""
    with quiet_policies(), execution(jobs, scheduler) as executor:
        from fabgym.bench import Sweep
        from fabgym.bench.sweeping import sweep_experiments, sweep_points
        from fabgym.cli.policies import default_recipes, recipes_for

        recipes = recipes_for(policies)
        (environment,) = environments_for([env], assignments)
        field, listed = split_assignment(vary, "--vary")
        points = sweep_points(environment, field, map(parse_value, split_list(listed)), scale=scale)
        recipes = recipes or default_recipes(environment.env)
        experiments = sweep_experiments(recipes, points, episodes, seed, executor)
        command = command_line(
            ["sweep", env],
            vary=vary,
            scale=scale,
            policy=policies,
            set=assignments,
            episodes=episodes,
            seed=seed,
        )
        comparisons, folder = run_into_folder(experiments, executor, out, extend, command)

    result, report = Sweep.of(experiments, comparisons), folder / "report.html"
    if as_json:
        warn_beside_json(comparisons)
        print_json({"results": result.records(), "folder": folder, "report": report})
    else:
        say(f"{result}\n\nReport: {report}")
    exit_if_nothing_ran(comparisons)
