"""`fabgym train`: train an agent or a dispatching rule, and write it as plain arrays."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fabgym.cli.execution import JobsOption, SchedulerOption, execution
from fabgym.cli.output import JsonOption, SeedOption, note, print_json, progress_bar, say
from fabgym.core.errors import InputError, unknown
from fabgym.core.files import check_writable
from fabgym.core.ids import full_id
from fabgym.core.values import parse_assignments, parse_named

EVOLUTION = "cma-es"


def register(app: typer.Typer) -> None:
    app.command()(train)


def train(
    env: Annotated[
        str, typer.Argument(help="An environment, such as RunToRun, or any Gymnasium id.")
    ],
    out: Annotated[Path, typer.Option(help="The agent file, a policy for `fabgym bench`.")],
    algo: Annotated[
        str, typer.Option(help="ppo, a2c, sac, td3 or dqn; or cma-es, for a dispatching rule.")
    ] = "ppo",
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
        typer.Option(metavar="N", help="Cores that step the plants: 1, or 2 for a large fab."),
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace the agent file, or another run's checkpoint."),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Train an agent. After an interruption, the same command goes on from its checkpoint."""
    from baselines.rl.hyperparameters import ALGORITHMS

    environment, algo = full_id(env), algo.lower()
    if algo not in (*ALGORITHMS, EVOLUTION):
        raise unknown("algorithm", algo, (*ALGORITHMS, EVOLUTION))
    if algo == EVOLUTION:
        unsuited = {"--steps": steps, "--residual": residual, "--threads": threads}
        cure = "Its length is --option generations=N, and its cores are --jobs N."
    else:
        unsuited = {"--jobs": jobs, "--scheduler": scheduler}
        cure = "It learns in one process, whose plants --threads N spreads over cores."
    for flag, value in unsuited.items():
        if value is not None:
            raise InputError(f"{flag} does not apply to {algo}. {cure}")
    check_writable(out, overwrite=overwrite)
    changes = parse_assignments(options or [], "--option")
    if steps is not None:
        changes["steps"] = steps
    keywords: dict[str, Any] = {
        "seed": seed,
        "scenario": parse_assignments(assignments or [], "--set"),
        "options": changes,
        "overwrite": overwrite,
        "notify": note,
    }
    try:
        with progress_bar(f"training {algo} on {env}") as update:
            keywords["progress"] = update
            if algo == EVOLUTION:
                with execution(jobs, scheduler) as executor:
                    document, summary = _rule(environment, out, executor=executor, **keywords)
            else:
                keywords |= _residual(residual, residual_scale)
                document, summary = _agent(environment, out, algo=algo, threads=threads, **keywords)
    except KeyboardInterrupt:
        note("Interrupted. Run the same command to go on.")
        raise typer.Exit(130) from None
    if as_json:
        print_json({"env": environment, "file": out, **document})
    else:
        say(summary)


def _residual(text: str | None, scale: float) -> dict[str, Any]:
    if (text or "").partition(":")[0].endswith(".py"):
        raise InputError(
            "--residual takes a policy of `fabgym list`, since an agent file holds no code. "
            "For your own controller use baselines.rl.Residual from Python."
        )
    name, parameters = parse_named(text or "", f"--residual {text}")
    return {
        "residual": name.lower() or None,
        "residual_parameters": parameters,
        "residual_scale": scale,
    }


def _agent(environment: str, out: Path, **keywords: Any) -> tuple[dict[str, Any], str]:
    """Train one. Returns the entries of the JSON, and the same as a sentence."""
    from baselines import rl

    agent = rl.train(environment, out, **keywords)
    recipe, curve = agent.recipe, agent.learning_curve
    at, episodes = recipe.get("resumed_at"), recipe["evaluation_episodes"]
    resumed = "" if at is None else f", resumed at step {at}"
    noun = "episodes" if episodes > 1 else "episode"
    summary = (
        f"Wrote {out} after {curve.steps[-1]} steps{resumed}. The cost per step went from "
        f"{curve.cost[0]:.5g} to {curve.cost[-1]:.5g}, over at most {recipe['evaluation_steps']} "
        f"steps of {episodes} tuning {noun}. `fabgym bench` scores it."
    )
    return {"recipe": recipe, "learning_curve": curve._asdict(), "resumed_at": at}, summary


def _rule(environment: str, out: Path, **keywords: Any) -> tuple[dict[str, Any], str]:
    from baselines.dispatch.evolution import train_rule

    found = train_rule(environment, out, **keywords)
    return {"recipe": found.options, "learning_curve": found.learning_curve}, found.summary
