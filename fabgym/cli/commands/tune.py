"""`fabgym tune`: run-to-run controllers replayed and tuned on a tool's log."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fabgym.cli.output import JsonOption, note, print_json, print_table, progress_bar, say
from fabgym.cli.table_options import (
    ColumnOption,
    DatesOption,
    DecimalOption,
    EncodingOption,
    SheetOption,
    layout_from,
)
from fabgym.core.errors import InputError, unknown
from fabgym.core.parameters import checked_number

if TYPE_CHECKING:
    from baselines.run_to_run.log_tuning import Replay


def register(app: typer.Typer) -> None:
    app.command()(tune)


def tune(
    history: Annotated[
        Path,
        typer.Argument(help="A table of tool, product and measurement; perhaps time and recipe."),
    ],
    weight: Annotated[
        float | None, typer.Option(help="Replay at this weight, and tune nothing.")
    ] = None,
    gain: Annotated[
        float | None, typer.Option(help="Change of measurement per unit of recipe.")
    ] = None,
    policies: Annotated[
        list[str] | None, typer.Option("--policy", help="A controller to replay; by default all.")
    ] = None,
    holdout: Annotated[
        float, typer.Option(help="The late share of the log that the second tuning does not see.")
    ] = 0.3,
    columns: ColumnOption = None,
    dates: DatesOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Replay and tune run-to-run controllers on a tool's log."""
    import inspect

    from baselines.run_to_run import POLICIES
    from baselines.run_to_run.log_tuning import UNCONTROLLED, replay, split
    from fabgym.run_to_run import read_history

    names = list(dict.fromkeys([UNCONTROLLED, *(policies or POLICIES)]))
    for name in names[1:]:
        if name not in POLICIES:
            raise unknown("policy", name, POLICIES)
    if weight is not None:
        checked_number("--weight", weight, above=0, high=1)
    layout = layout_from(columns, dates, decimal, encoding, sheet)
    log = read_history(history, gain=gain, layout=layout)
    scored = len(log.residual)
    late = scored - split(log, holdout)

    results = []
    with progress_bar("replaying") as update:
        for done, name in enumerate(names, 1):
            weighted = name in POLICIES and "weight" in inspect.signature(POLICIES[name]).parameters
            given = {"weight": weight} if weighted and weight is not None else {}
            try:
                results.append(replay(log, name, holdout=holdout, tune=weight is None, **given))
            except InputError as error:
                note(f"warning: left out {error}")
            update(done, len(names))

    if as_json:
        print_json(
            {
                "runs": log.runs,
                "scored_runs": scored,
                "holdout_runs": late,
                "tools": log.tools,
                "products": log.products,
                "controllers": [
                    {"policy": each.policy, "weight": each.parameters.get("weight"), **asdict(each)}
                    for each in results
                ],
            }
        )
        return
    title = (
        f"{history.name}: {log.runs} runs, {scored} scored; "
        f"tools: {len(log.tools)}, products: {len(log.products)}"
    )
    header = "policy", "parameters", "mean squared error", "hold-out error"
    print_table(title, header, map(_row, results), text_columns=2)
    if late:
        tuned = f", tuned on the {scored - late} before them" if weight is None else ""
        say(f"The hold-out error is that of the last {late} scored runs{tuned}.")


def _row(result: "Replay") -> tuple[str, ...]:
    return (
        result.policy,
        ",".join(f"{name}={value:g}" for name, value in result.parameters.items()),
        f"{result.mse:#.5g}",
        "" if result.holdout_mse is None else f"{result.holdout_mse:#.5g}",
    )
