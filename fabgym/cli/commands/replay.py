"""`fabgym replay`: run-to-run controllers replayed and tuned on a tool's log, and its twin."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fabgym.cli.output import JsonOption, OverwriteOption, note, print_json, progress_bar
from fabgym.cli.table_options import (
    ColumnOption,
    DatesOption,
    DecimalOption,
    EncodingOption,
    SheetOption,
    layout_from,
)
from fabgym.core.errors import InputError, unknown
from fabgym.core.files import check_writable
from fabgym.core.parameters import checked_number

if TYPE_CHECKING:
    from baselines.run_to_run import Replay
    from fabgym.run_to_run import History

_MODEL, _GUARDS = "One VALUE for all products, or PRODUCT=VALUE for each", "Guards"


def _per_product(meaning: str) -> Any:
    return typer.Option(metavar="VALUE", help=meaning, rich_help_panel=_MODEL)


def _guard(meaning: str) -> Any:
    return typer.Option(help=meaning, rich_help_panel=_GUARDS)


def register(app: typer.Typer) -> None:
    app.command()(replay)
    app.command("tune", help="Another name for replay.")(replay)


def replay(
    history: Annotated[
        Path,
        typer.Argument(
            help="A table of tool, product and measurement; perhaps time, run, measured_at, "
            "recipe, gain, incoming, target, lower, upper and maintenance."
        ),
    ],
    weight: Annotated[
        float | None, typer.Option(help="Replay at this weight, and tune nothing.")
    ] = None,
    policies: Annotated[
        list[str] | None, typer.Option("--policy", help="A controller to replay; by default all.")
    ] = None,
    holdout: Annotated[
        float, typer.Option(help="The late share of the log that the second tuning does not see.")
    ] = 0.3,
    keep_outliers: Annotated[
        bool, typer.Option("--keep-outliers", "--keep-flyers", help="Leave gross flyers in.")
    ] = False,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="An optional column to pass over.")
    ] = None,
    twin: Annotated[
        Path | None, typer.Option(help="Fit a RunToRunHighMix scenario, and write it as TOML.")
    ] = None,
    live: Annotated[
        Path | None,
        typer.Option(help="Write the recommended controller, with its guards, for Live.load."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw each thread's control chart: .png, .svg or .pdf.")
    ] = None,
    gain: Annotated[
        list[str] | None, _per_product("Change of measurement per unit of recipe. Else fitted.")
    ] = None,
    incoming_gain: Annotated[
        list[str] | None, _per_product("Change of measurement per unit of incoming. Else fitted.")
    ] = None,
    target: Annotated[list[str] | None, _per_product("The measurement to aim at.")] = None,
    lower: Annotated[list[str] | None, _per_product("The lowest measurement in spec.")] = None,
    upper: Annotated[list[str] | None, _per_product("The highest measurement in spec.")] = None,
    deadband: Annotated[float | None, _guard("Make no smaller move of the recipe.")] = None,
    max_move: Annotated[float | None, _guard("Make no larger move of the recipe.")] = None,
    flyer_limit: Annotated[
        float | None, _guard("Learn no measurement so many sigmas off, unless it lasts.")
    ] = None,
    columns: ColumnOption = None,
    dates: DatesOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Replay and tune run-to-run controllers on a tool's log, and fit a twin to it."""
    from baselines.run_to_run import POLICIES, Live, check_twin
    from baselines.run_to_run.guards import Guards
    from baselines.run_to_run.log_tuning import centred_errors, errors_of, replay_centred, split
    from baselines.run_to_run.policies import UNCONTROLLED
    from fabgym.cli.replay_report import ReplayReport
    from fabgym.run_to_run import fit_twin, read_history

    names = list(dict.fromkeys([UNCONTROLLED, *(policies or POLICIES)]))
    for name in names[1:]:
        if ".py:" in name:
            raise InputError(
                f"--policy {name}: replay a controller of your own from Python, with "
                "baselines.run_to_run.replay. See the guide “Replay a log”."
            )
        if name not in POLICIES:
            raise unknown("policy", name, POLICIES)
    if weight is not None:
        checked_number("--weight", weight, above=0, high=1)
    flags = {"deadband": deadband, "max_move": max_move, "flyer_limit": flyer_limit}
    guards: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
    Guards(**guards)
    _check_outputs(history, [path for path in (twin, live, plot) if path], overwrite)
    if plot:
        from fabgym.run_to_run.logs import chart

        chart.check_format(plot)

    log = read_history(
        history,
        gain=_by_product("--gain", gain),
        incoming_gain=_by_product("--incoming-gain", incoming_gain),
        target=_by_product("--target", target),
        lower=_by_product("--lower", lower),
        upper=_by_product("--upper", upper),
        keep_outliers=keep_outliers,
        ignore=ignore or (),
        layout=layout_from(columns, dates, decimal, encoding, sheet),
    )
    early = split(log, holdout)
    fitted = fit_twin(log) if twin else None
    results = _replays(log, names, holdout, weight, guards)
    centred = replay_centred(log, holdout)
    report = ReplayReport(history.name, log, early, weight is None, results, centred, twin=fitted)
    recommended = report.advice.recommended
    if live and recommended is None:
        raise InputError(
            f"{history} has too few runs to tell whether feedback helps, so there is no controller "
            f"to write to {live}. Replay a longer log, or leave out --live to see the errors."
        )
    if live and recommended:
        Live.from_replay(log, recommended).save(live)
        note(f"wrote {live}. Run it with baselines.run_to_run.Live.load({str(live)!r})")
    if twin and fitted:
        with progress_bar("checking the twin") as update:
            report.checks = check_twin(log, fitted, results, holdout=holdout, progress=update)
        report.twin = fitted.checked(report.checks)
        report.twin.write(twin, overwrite=overwrite)
        if caveat := report.twin.scenario.caveat:
            note(f"warning: wrote {twin}. {caveat}")
        else:
            note(f"wrote {twin}. Try: fabgym bench RunToRunHighMix --set scenario={twin}")
    if plot:
        shown = recommended or report.advice.best
        if shown is centred:
            name, errors = "a fixed, centred recipe", centred_errors(log, len(log.residual))
        else:
            name, errors = shown.policy, errors_of(log, shown.policy, shown.parameters, early)
        chart.save_charts(log, errors, name, plot, overwrite=overwrite)
        note(f"wrote {plot}")
    if as_json:
        print_json(report.document())
    else:
        report.print()


def _check_outputs(log: Path, outputs: Sequence[Path], overwrite: bool) -> None:
    places = [path.resolve() for path in outputs]
    for path, place in zip(outputs, places, strict=True):
        check_writable(path, overwrite=overwrite)
        if place == log.resolve():
            raise InputError(f"{path} is the log itself. Choose another name.")
        if places.count(place) > 1:
            raise InputError(f"{path} is named for two outputs. Give each a name of its own.")


def _replays(
    log: "History",
    names: Sequence[str],
    holdout: float,
    weight: float | None,
    guards: Mapping[str, Any],
) -> list["Replay"]:
    import inspect

    from baselines.run_to_run import POLICIES, replay

    results = []
    with progress_bar("replaying") as update:
        for done, name in enumerate(names, 1):
            weighted = name in POLICIES and "weight" in inspect.signature(POLICIES[name]).parameters
            given = {"weight": weight, **guards} if weighted and weight is not None else guards
            try:
                results.append(replay(log, name, holdout=holdout, tune=weight is None, **given))
            except InputError as error:
                note(f"warning: left out {name}: {error}")
            update(done, len(names))
    return results


def _by_product(flag: str, entries: Sequence[str] | None) -> float | dict[str, float] | None:
    values: dict[str, float] = {}
    for entry in entries or ():
        product, _, number = entry.rpartition("=")
        product = product.strip() or "*"
        try:
            value = float(number)
        except ValueError:
            message = f"{flag} {entry!r}: write a number, or PRODUCT=NUMBER, such as logic=2.5."
            raise InputError(message) from None
        if product in values and values[product] != value:
            whose = "all products" if product == "*" else repr(product)
            raise InputError(f"{flag} is given twice for {whose}. Keep one.")
        values[product] = value
    return values["*"] if list(values) == ["*"] else values or None
