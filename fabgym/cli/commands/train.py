"""`fabgym train`: train an agent with Stable-Baselines3 and write it as plain arrays."""

from pathlib import Path
from typing import Annotated

import typer

from fabgym.cli.output import JsonOption, SeedOption, note, print_json, progress_bar, say
from fabgym.cli.values import parse_assignments, split_list
from fabgym.core.errors import InputError
from fabgym.core.files import check_writable
from fabgym.core.ids import full_id


def register(app: typer.Typer) -> None:
    app.command()(train)


def train(
    env: Annotated[
        str, typer.Argument(help="An environment, such as RunToRun, or any Gymnasium id.")
    ],
    out: Annotated[Path, typer.Option(help="The agent file, a policy for `fabgym bench`.")],
    algo: Annotated[str, typer.Option(help="ppo, a2c, sac, td3 or dqn.")] = "ppo",
    steps: Annotated[
        float | None, typer.Option(metavar="N", help="By default the environment says.")
    ] = None,
    seed: SeedOption = 0,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A scenario field, or scenario=my.toml. Repeatable."
        ),
    ] = None,
    options: Annotated[
        list[str] | None,
        typer.Option(
            "--option",
            metavar="KEY=VALUE",
            help="Change a hyperparameter, as in gamma=0.9. Repeatable.",
        ),
    ] = None,
    residual: Annotated[
        str | None,
        typer.Option(metavar="POLICY", help="Learn a correction to NAME or NAME:key=value,..."),
    ] = None,
    residual_scale: Annotated[float, typer.Option(help="The largest correction.")] = 0.25,
    threads: Annotated[
        int | None,
        typer.Option(metavar="N", help="Cores that step the plants: 2 for a fab, or else 1."),
    ] = None,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace the agent file, or another run's checkpoint."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Train an agent. After an interruption, the same command goes on from its checkpoint."""
    from baselines import rl

    environment = full_id(env)
    check_writable(out, overwrite=overwrite)
    scenario = parse_assignments(assignments or [], "--set")
    changes = parse_assignments(options or [], "--option")
    if steps is not None:
        changes["steps"] = steps
    name, _, listed = (residual or "").partition(":")
    if name.endswith(".py"):
        raise InputError(
            "--residual takes a policy of `fabgym list`, since an agent file holds no code. "
            "For your own controller use baselines.rl.Residual from Python."
        )
    parameters = parse_assignments(split_list(listed) if listed else [], f"--residual {residual}")
    try:
        with progress_bar(f"training {algo} on {env}") as update:
            agent = rl.train(
                environment,
                out,
                algo=algo.lower(),
                seed=seed,
                scenario=scenario,
                options=changes,
                residual=name.strip().lower() or None,
                residual_parameters=parameters,
                residual_scale=residual_scale,
                threads=threads,
                overwrite=overwrite,
                progress=update,
                notify=note,
            )
    except KeyboardInterrupt:
        note("Interrupted. Run the same command to go on.")
        raise typer.Exit(130) from None

    curve = agent.learning_curve
    if as_json:
        print_json(
            {
                "env": environment,
                "file": out,
                "recipe": agent.recipe,
                "learning_curve": curve._asdict(),
                "resumed_at": agent.recipe.get("resumed_at"),
            }
        )
    else:
        at = agent.recipe.get("resumed_at")
        resumed = "" if at is None else f", resumed at step {at}"
        episodes, length = agent.recipe["evaluation_episodes"], agent.recipe["evaluation_steps"]
        say(
            f"Wrote {out} after {curve.steps[-1]} steps{resumed}. The cost per step went from "
            f"{curve.cost[0]:.5g} to {curve.cost[-1]:.5g}, over at most {length} steps of "
            f"{episodes} tuning episode{'s' * (episodes > 1)}. For a score, use `fabgym bench`."
        )
