"""What `bench`, `sweep` and `optimise` share: their options, and the way from them to results."""

import shlex
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import gymnasium as gym
import typer

from fabgym.cli.output import note, progress_bar
from fabgym.cli.values import parse_assignments
from fabgym.core.errors import InputError

if TYPE_CHECKING:
    from fabgym.bench import Comparison
    from fabgym.bench.experiment import Experiment
    from fabgym.bench.setting import Setting

EnvArgument = Annotated[str, typer.Argument(help="An environment; `fabgym list` shows them.")]
PolicyOption = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        metavar="P",
        help="A name, name:key=value,..., my_controller.py:Class or an agent's file. Repeatable.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A scenario field, or scenario=my.toml. Repeatable."
    ),
]
EpisodesOption = Annotated[
    int | None, typer.Option(min=1, help="For each policy. The default suits the environment.")
]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The results folder; by default one in results/."),
]
ExtendOption = Annotated[
    bool,
    typer.Option("--extend", help="Accept a folder of another experiment, and reuse what applies."),
]


def settings_for(names: Sequence[str], assignments: Sequence[str] | None) -> list["Setting"]:
    """Each `--set` goes to the environments that have its key, or to all if none has."""
    from fabgym.bench.setting import Setting, env_type, full_id

    keywords = parse_assignments(assignments or [], "--set")
    ids = list(dict.fromkeys(map(full_id, names)))
    fields = {env_id: env_type(env_id).scenario_type.model_fields for env_id in ids}
    claimed = {key for key in keywords if any(key in own for own in fields.values())}
    settings = []
    for env_id in ids:
        own = {k: v for k, v in keywords.items() if k in fields[env_id] or k not in claimed}
        try:
            scenario = env_type(env_id).scenario_type.load(own.pop("scenario", None), **own)
            settings.append(Setting.of(gym.make(env_id, scenario=scenario)))
        except InputError as error:
            raise InputError(f"{env_id}: {error}") from None
    return settings


@contextmanager
def quiet_policies() -> Iterator[None]:
    """What a user's controller prints goes to standard error, apart from the result."""
    with redirect_stdout(sys.stderr):
        yield


def command_line(words: Sequence[str], **options: Any) -> str:
    """The command that repeats a run, wherever it runs and whichever folder it fills."""
    typed = ["fabgym", *words]
    for name, given in options.items():
        for value in given if isinstance(given, list) else [given]:
            if value is not None and value is not False:
                typed += [f"--{name}"] if value is True else [f"--{name}", str(value)]
    return shlex.join(typed)


def carry_out(
    experiments: Sequence["Experiment"],
    executor: Executor | None,
    out: Path | None,
    extend: bool,
    command: str,
) -> tuple[list["Comparison"], Path]:
    """Run into `out`, or into a folder named after the experiments, so that a rerun continues."""
    from fabgym.bench.comparing import conduct
    from fabgym.bench.digest import digest
    from fabgym.bench.folder import identity
    from fabgym.bench.setting import short_name

    if out is None:
        envs = {short_name(each.setting.name) for each in experiments}
        stem = "sweep" if experiments[0].varied else envs.pop() if len(envs) == 1 else "bench"
        mark = digest(identity([each.description() for each in experiments]))
        out = Path("results", f"{stem}-{mark[:8]}")
    try:
        with progress_bar("episodes") as progress:
            comparisons = conduct(
                experiments,
                executor,
                out,
                extend=extend,
                progress=progress,
                command=command,
                tell=note,
            )
    except KeyboardInterrupt:
        note(f"interrupted. The finished episodes are in {out}; the same command continues.")
        raise typer.Exit(130) from None
    return comparisons, out


def exit_if_nothing_ran(comparisons: Sequence["Comparison"]) -> None:
    if all(each.status == "failed" for comparison in comparisons for each in comparison.values()):
        note("error: every policy failed.")
        raise typer.Exit(1)
