"""`fabgym simulate`: run a fab under a compiled rule."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fabgym.cli.output import (
    JsonOption,
    OverwriteOption,
    SeedOption,
    print_json,
    print_table,
    progress_bar,
    say,
)
from fabgym.core.errors import InputError
from fabgym.core.files import check_writable, write_text

if TYPE_CHECKING:
    from fabgym.fab import Simulation

EVENTS_FORMAT_VERSION = 1
_PICTURES = (".png", ".svg", ".pdf")
_MOST_STATIONS = 15


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    fab: Annotated[str, typer.Argument(help="A fab file, an SMT2020 folder, or I, II or intel.")],
    days: Annotated[float, typer.Option(help="The length of the run, warm-up included.")] = 365,
    warmup: Annotated[float, typer.Option(help="The first days, which are not counted.")] = 0,
    rule: Annotated[str | None, typer.Option(help="A rule in place of the fab's own.")] = None,
    empty: Annotated[bool, typer.Option("--empty", help="Leave out the initial lots.")] = False,
    release_factor: Annotated[float, typer.Option(help="Scale all release rates.")] = 1,
    seed: SeedOption = 0,
    replications: Annotated[int, typer.Option(help="Runs; two or more give intervals.")] = 1,
    events: Annotated[Path | None, typer.Option(help="Save the event table as CSV.")] = None,
    gantt: Annotated[Path | None, typer.Option(help="Draw a Gantt chart of a small fab.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw WIP, cycle times and loads.")] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run a fab: cycle times, throughput, WIP, utilisation and the bottleneck."""
    from fabgym import fab as fabs

    model = fabs.load_fab(fab).with_load(release_factor)
    outputs = [path for path in (events, gantt, plot) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--events, --gantt and --plot each need a file of their own.")
    for path in outputs:
        check_writable(path, overwrite=overwrite)
        if path is not events and path.suffix.lower() not in _PICTURES:
            raise InputError(f"{path}: a picture's name must end in {', '.join(_PICTURES)}.")
    if gantt:
        from fabgym.fab.plot import check_gantt_size

        check_gantt_size(model)
    with progress_bar("simulating") as progress:
        run = fabs.simulate(
            model,
            days,
            warmup=warmup,
            seed=seed,
            replications=replications,
            rule=rule,
            empty=empty,
            events=bool(events or gantt),
            progress=progress,
        )
    if as_json:
        summary = ("days", "warmup", "seeds", "wip", "bottleneck")
        print_json(
            {name: getattr(run, name) for name in summary}
            | {"lots": {name: asdict(result) for name, result in run.lots.items()}}
            | {"stations": {name: asdict(result) for name, result in run.stations.items()}}
        )
    else:
        _print_tables(run)
    if events and run.events is not None:
        from fabgym.bench.export import to_csv

        table = run.events.assign(format_version=EVENTS_FORMAT_VERSION)
        write_text(events, to_csv(table), overwrite=overwrite)
    for picture, draw in (gantt, run.gantt), (plot, run.plot):
        if picture:
            from fabgym.core.figures import save_figure

            save_figure(draw(), picture, overwrite=overwrite)


def _figure(result: Any, field: str, form: str = ".4g") -> str:
    value = getattr(result, field)
    if math.isnan(value):
        return "-"
    interval = result.ci95.get(field)
    half = f" ± {interval[1] - value:{form if '%' in form else '.2g'}}" if interval else ""
    return f"{value:{form}}{half}"


def _print_tables(run: "Simulation") -> None:
    runs = f", mean ± 95% interval of {len(run.seeds)} runs" if len(run.seeds) > 1 else ""
    print_table(
        f"Days {run.warmup:g} to {run.days:g}{runs}",
        ("lots", "finished", "per day", "cycle days", "median", "95%", "on time", "WIP"),
        [
            (
                name,
                f"{each.finished:.0f}",
                _figure(each, "throughput_per_day"),
                _figure(each, "cycle_time_days"),
                *(
                    f"{each.cycle_time_percentiles_days[level]:.3g}" if each.finished else "-"
                    for level in (50, 95)
                ),
                _figure(each, "on_time", ".1%"),
                _figure(each, "wip"),
            )
            for name, each in run.lots.items()
        ],
    )
    shares = ("utilisation", "batch_fill", "availability", "setup", "blocked")
    stations = sorted(run.stations.items(), key=lambda item: -item[1].utilisation)
    cut = len(stations) > _MOST_STATIONS
    print_table(
        f"The {_MOST_STATIONS} busiest of {len(stations)} stations (--json has all)" if cut else "",
        ("station", *(share.replace("_", " ") for share in shares), "wait days"),
        [
            (name, *(_figure(each, share, ".1%") for share in shares), _figure(each, "wait_days"))
            for name, each in stations[:_MOST_STATIONS]
        ],
    )
    say(f"Bottleneck: {run.bottleneck}. Mean WIP: {run.wip:.4g} lots.")
    if scrapped := sum(each.scrapped for each in run.lots.values()):
        say(f"Scrapped: {scrapped:.0f} lots.")
    if checked := sum(each.queue_limits_checked for each in run.stations.values()):
        missed = sum(each.queue_limits_missed for each in run.stations.values())
        say(f"Queue-time limits missed: {missed:.0f} of {checked:.0f}.")
