"""`fabgym optimise`: a policy's parameters, tuned in simulation."""

from typing import Annotated, Any

import typer

from fabgym.cli.execution import JobsOption, SchedulerOption, execution
from fabgym.cli.experiments import (
    EnvArgument,
    SetOption,
    command_line,
    environments_for,
    quiet_policies,
    warn_beside_json,
)
from fabgym.cli.output import JsonOption, SeedOption, note, print_json, progress_bar, say
from fabgym.core.errors import InputError
from fabgym.core.policy import Tunable
from fabgym.core.values import parse_value, split_assignment


def register(app: typer.Typer) -> None:
    app.command()(optimise)
    app.command("optimize", hidden=True)(optimise)


def optimise(
    env: EnvArgument,
    policy: Annotated[
        str, typer.Option(metavar="P", help="A name, name:key=value,... or my_controller.py:Class.")
    ],
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range", metavar="KEY=LOW:HIGH", help="Search this, not the policy's own ranges."
        ),
    ] = None,
    assignments: SetOption = None,
    episodes: Annotated[int | None, typer.Option(min=1, help="For each trial.")] = None,
    trials: Annotated[int | None, typer.Option(min=1, help="By default 25 a parameter.")] = None,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Tune a policy's parameters on tuning seeds, then score the result on fresh ones."""
    with quiet_policies(), execution(jobs, scheduler) as executor:
        import fabgym.bench as bench
        from fabgym.cli.policies import recipe_for

        start = recipe_for(policy)
        (environment,) = environments_for([env], assignments)
        space = _space(ranges or [], start(environment.env) if ranges else None)
        try:
            with progress_bar("trials") as progress:
                tuning = bench.optimise(
                    start,
                    environment,
                    episodes=episodes,
                    trials=trials,
                    space=space,
                    seed=seed,
                    executor=executor,
                    progress=progress,
                )
        except bench.PolicyError as error:
            note(f"error: {error}")
            raise typer.Exit(1) from None
        with progress_bar("scoring") as progress:
            rivals = {"start": start, "tuned": tuning.recipe}
            scores = bench.compare(rivals, environment, executor=executor, progress=progress)

    if as_json:
        warn_beside_json([scores])
        print_json(
            {
                "policy": str(tuning.recipe),
                "parameters": tuning.parameters,
                "trials": [trial._asdict() for trial in tuning.trials],
                "results": scores.records(),
            }
        )
    else:
        use = command_line(["bench", env], policy=str(tuning.recipe), set=assignments)
        say(f"{tuning}.\n\nOn fresh seeds, {scores}\n\nUse it with: {use}")


def _space(texts: list[str], policy: Any) -> dict[str, Tunable]:
    """A range stays whole or logarithmic, if the policy's own range for that parameter is."""
    from fabgym.bench.running.adapters import search_space_of

    own = search_space_of(policy)
    space: dict[str, Tunable] = {}
    for text in texts:
        key, ends = split_assignment(text, "--range")
        if key in space:
            raise InputError(f"--range: {key} is given twice. Keep one.")
        if ends.count(":") != 1:
            raise InputError(f"--range: write KEY=LOW:HIGH, not {text!r}.")
        low, high = map(parse_value, ends.split(":"))
        kind = own.get(key) or Tunable(0, 1, integer=type(getattr(policy, key, None)) is int)
        positive = isinstance(low, int | float) and low > 0
        space[key] = kind._replace(low=low, high=high, log=kind.log and positive)
    return space
