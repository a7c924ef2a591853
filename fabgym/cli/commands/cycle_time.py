"""`fabgym cycle-time`: fit a fab's cycle times once, then ask about any mix and load."""

import warnings
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fabgym.cli.execution import JobsOption, SchedulerOption, execution
from fabgym.cli.output import (
    JsonOption,
    OverwriteOption,
    SeedOption,
    check_plot,
    note,
    print_json,
    print_table,
    progress_bar,
    say,
)
from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.files import check_writable

if TYPE_CHECKING:
    from fabgym.cycle_time import Model, Prediction

PlotOption = Annotated[
    Path | None, typer.Option(help="Draw the regions, surfaces and curves: a PNG, SVG or PDF file.")
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True)
    group.command()(fit)
    group.command()(predict)
    app.add_typer(group, name="cycle-time", help="Cycle time at any product mix and load.")


def fit(
    fab: Annotated[
        str, typer.Argument(help="A fab file or workbook, an SMT2020 folder or a preset.")
    ],
    out: Annotated[Path, typer.Option(help="The model file to write (JSON).")],
    utilisation: Annotated[
        str, typer.Option(metavar="LOW,HIGH", help="The range of the bottleneck's utilisation.")
    ] = "0.75,0.85",
    limit: Annotated[
        list[str] | None, typer.Option(help="A linear limit on the mix, such as 'A + B <= 0.6'.")
    ] = None,
    precision: Annotated[
        float | None,
        typer.Option(help="Two standard errors over the cycle time; by default 0.025."),
    ] = None,
    budget: Annotated[
        int | None, typer.Option(help="The most simulation runs; by default it suits the fab.")
    ] = None,
    lots: Annotated[int | None, typer.Option(help="The lots counted in each run.")] = None,
    smallest_share: Annotated[
        float | None, typer.Option(help="The least share at which a product is simulated.")
    ] = None,
    rule: Annotated[
        str | None, typer.Option(help="A rule in place of the fab's own, as simulate takes it.")
    ] = None,
    method: Annotated[str, typer.Option(help="pooled, or paper for Yang et al.'s.")] = "pooled",
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Simulate a fab at chosen mixes and loads, and fit each product's cycle time."""
    from fabgym import cycle_time
    from fabgym.cli.rules import choose_rule
    from fabgym.fab import load_fab

    check_writable(out, overwrite=overwrite)
    check_plot(plot, overwrite)
    if plot and plot.resolve() == out.resolve():
        raise InputError("--plot and --out name the same file. Give each its own.")
    out.parent.mkdir(parents=True, exist_ok=True)
    source = load_fab(fab)
    with (
        execution(jobs, scheduler) as executor,
        progress_bar("simulating, up to the budget") as progress,
        warnings.catch_warnings(action="ignore", category=FabgymWarning),  # printed below
    ):
        model = cycle_time.fit(
            source,
            utilisation=[_number(part, "--utilisation") for part in utilisation.split(",")],
            limits=limit or (),
            precision=precision,
            budget=budget,
            lots=lots,
            smallest_share=smallest_share,
            rule=None if rule is None else choose_rule(rule),
            method=method,
            seed=seed,
            executor=executor,
            progress=progress,
        )
        progress(1, 1)
    model.save(out, overwrite=overwrite)
    _show_fit(model, out, as_json)
    _save_plot(model, None, plot, overwrite)


def predict(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="The file that fit wrote.")],
    mix: Annotated[
        str | None, typer.Option(help="Shares that sum to 1: 0.2,0.3,0.5 or A=0.2,B=0.8.")
    ] = None,
    utilisation: Annotated[float | None, typer.Option(help="Of the bottleneck.")] = None,
    rate: Annotated[float | None, typer.Option(help="Lots per time unit of the fab.")] = None,
    lots_per_day: Annotated[float | None, typer.Option(help="The rate, per day.")] = None,
    max_days: Annotated[
        str | None,
        typer.Option(help="Find the highest rate with cycle times up to this: 12 or A=12,B=9."),
    ] = None,
    plot: PlotOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Each product's cycle time at a mix and a load, or the highest load within a limit."""
    from fabgym.cycle_time import load_model

    if sum(each is not None for each in (utilisation, rate, lots_per_day, max_days)) != 1:
        raise InputError("give one of --utilisation, --rate, --lots-per-day and --max-days.")
    check_plot(plot, overwrite)
    model = load_model(model_file)
    if mix is None and len(model.products) > 1:
        raise InputError(f"give --mix, with a share for each of {', '.join(model.products)}.")
    mix = mix or "1"
    shares = _named(mix, "--mix") if "=" in mix else [_number(s, "--mix") for s in mix.split(",")]
    if max_days is not None:
        days = (
            _named(max_days, "--max-days") if "=" in max_days else _number(max_days, "--max-days")
        )
        prediction = model.highest_rate(shares, days)
    else:
        rate = rate if lots_per_day is None else lots_per_day / model.day
        prediction = model.predict(shares, utilisation, rate=rate)
    at_top = max_days is not None and prediction.utilisation == model.utilisation[1]
    if not model.report.is_plain:
        note(f"warning: {' '.join(model.report.statements())}")
    if as_json:
        print_json(asdict(prediction) | ({"top_of_range": at_top} if max_days else {}))
    else:
        _show_prediction(prediction, at_top)
        if model.rule:
            say(f"The model was fitted under the rule {model.rule}.")
    _save_plot(model, prediction, plot, overwrite)


def _number(text: str, flag: str) -> float:
    try:
        return float(Fraction(text) if "/" in text else text)
    except (ValueError, ArithmeticError):
        raise InputError(
            f"{flag}: {text!r} is not a number. Write 0.25 or 1/4, with commas between numbers."
        ) from None


def _named(text: str, flag: str) -> dict[str, float]:
    pairs = [part.rpartition("=") for part in text.split(",")]
    named = {name.strip(): _number(value, flag) for name, _, value in pairs}
    if "" in named or len(named) < len(pairs):
        raise InputError(f"{flag}: write NAME=NUMBER once for each product, as in A=0.2,B=0.8.")
    return named


def _save_plot(model: "Model", at: "Prediction | None", path: Path | None, overwrite: bool) -> None:
    if path:
        from fabgym.core.figures import save_figure

        figure = model.plot(at.mix, at.utilisation) if at else model.plot()
        save_figure(figure, path, overwrite=overwrite)
        note(f"wrote {path}")


def _show_fit(model: "Model", out: Path, as_json: bool) -> None:
    report = model.report
    if as_json:
        print_json(
            {
                "model": out,
                "method": model.method,
                "rule": model.rule,
                "products": model.products,
                "utilisation": model.utilisation,
                "limits": model.capacity.limits,
                "precision_reached": report.precision_reached,
                "median_error": report.median_error,
                "worst_error": report.worst_error,
                **report.model_dump(),
            }
        )
    else:
        limits = f" with {', '.join(model.capacity.limits)}" if model.capacity.limits else ""
        low, high = model.utilisation
        under = f", under {model.rule}" if model.rule else ""
        say(f"{out}: cycle times of {', '.join(model.products)}{under}")
        say(f"It covers utilisations from {low:g} to {high:g}, at any mix{limits}.")
        say(
            f"It took {report.runs} runs of a budget of {report.budget}: "
            f"{report.simulated_days:,.0f} simulated days, {report.cpu_seconds:.0f} CPU seconds."
        )
    for statement in report.statements():
        (note if as_json else say)(statement)


def _show_prediction(prediction: "Prediction", at_top: bool) -> None:
    rows = [
        (name, f"{prediction.mix[name]:.3f}", f"{days:.4g}", f"{error:.2g}")
        for (name, days), error in zip(
            prediction.cycle_time_days.items(), prediction.standard_error_days.values(), strict=True
        )
    ]
    print_table("", ("product", "share", "cycle time (days)", "standard error"), rows)
    say(f"Release rate: {prediction.rate:.5g} per time unit, {prediction.lots_per_day:.5g} a day.")
    say(f"Bottleneck: {prediction.bottleneck}, at utilisation {prediction.utilisation:.4g}.")
    if at_top:
        say("The limit holds at the top of the fitted range, so the fab may do more.")
