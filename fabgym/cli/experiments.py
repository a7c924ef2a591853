"""What `bench`, `sweep` and `optimise` share: their options, and the way from them to results."""

import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fabgym.cli.output import note, progress_bar
from fabgym.core.errors import InputError
from fabgym.core.ids import full_id
from fabgym.core.values import parse_assignments

if TYPE_CHECKING:
    from fabgym.bench import Comparison
    from fabgym.bench.running.environment_spec import EnvironmentSpec
    from fabgym.bench.running.experiment import Experiment

EnvArgument = Annotated[
    str, typer.Argument(help="One that `fabgym list` shows, or any Gymnasium id.")
]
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


def environments_for(
    names: Sequence[str], assignments: Sequence[str] | None
) -> list["EnvironmentSpec"]:
    """Each `--set` goes to the environments that have its key, or to all if none has."""
    from fabgym.bench.running.environment_spec import EnvironmentSpec, keywords_of, made

    keywords = parse_assignments(assignments or [], "--set")
    if isinstance(keywords.get("rule"), str):  # a scenario itself runs no file of code
        from fabgym.cli.rules import choose_rule

        keywords["rule"] = choose_rule(keywords["rule"])
    fields = {env_id: keywords_of(env_id) for env_id in map(full_id, names)}
    claimed = set().union(*fields.values())
    environments = []
    for env_id, known in fields.items():
        own = {key: value for key, value in keywords.items() if key in known or key not in claimed}
        try:
            environments.append(EnvironmentSpec.of(made(env_id, own)))
        except InputError as error:
            raise InputError(f"{env_id}: {error}") from None
    return environments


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


def run_into_folder(
    experiments: Sequence["Experiment"],
    executor: Executor | None,
    out: Path | None,
    extend: bool,
    command: str,
    metrics: Sequence[str] = (),
) -> tuple[list["Comparison"], Path]:
    """Run into `out`, or into a folder named after the experiments, so that a rerun continues."""
    from fabgym.bench.comparing import run_experiments
    from fabgym.bench.running.manifest import default_folder

    out = out or default_folder(Path("results"), experiments)
    with resumable(out) as progress:
        comparisons = run_experiments(
            experiments,
            executor,
            out,
            extend=extend,
            progress=progress,
            command=command,
            metrics=metrics,
            tell=note,
        )
    return comparisons, out


@contextmanager
def resumable(out: Path) -> Iterator[Callable[[float, float], None]]:
    """Yield a progress bar for a run into `out`, and tell how to go on if it is interrupted."""
    try:
        with progress_bar("episodes") as progress:
            yield progress
    except KeyboardInterrupt:
        note(f"interrupted. The finished episodes are in {out}; the same command continues.")
        raise typer.Exit(130) from None


def warn_beside_json(comparisons: Sequence["Comparison"]) -> None:
    """The notes that would stand under the tables."""
    lines = [remark for comparison in comparisons for remark in comparison.remarks]
    for comparison in comparisons:
        for name, each in comparison.items():
            lines += [f"{comparison.env}: {name}: {remark}" for remark in each.notes]
    for line in dict.fromkeys(lines):
        note(f"warning: {line}")


def exit_if_nothing_ran(comparisons: Sequence["Comparison"]) -> None:
    if all(each.status == "failed" for comparison in comparisons for each in comparison.values()):
        note("error: every policy failed.")
        raise typer.Exit(1)
