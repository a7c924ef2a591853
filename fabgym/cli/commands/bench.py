"""`fabgym bench`: policies compared on common random numbers."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Annotated

import typer

import baselines
from fabgym.cli.execution import JobsOption, SchedulerOption, execution
from fabgym.cli.experiments import (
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
from fabgym.core.errors import InputError, UnknownNameError, unknown
from fabgym.core.text_table import TextTable

if TYPE_CHECKING:
    from fabgym.bench import Comparison, Recipe
    from fabgym.bench.running.environment_spec import EnvironmentSpec
    from fabgym.bench.running.experiment import Experiment
    from fabgym.bench.running.resolving import ResolvedPolicy

DEFAULT_ENVIRONMENTS = ("RunToRun", "ControlWafers", "MiniFab")


def register(app: typer.Typer) -> None:
    app.command()(bench)


def bench(
    envs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="ENV", help=f"Any Gymnasium ids; by default {', '.join(DEFAULT_ENVIRONMENTS)}."
        ),
    ] = None,
    policies: PolicyOption = None,
    assignments: SetOption = None,
    episodes: EpisodesOption = None,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    extend: ExtendOption = False,
    metrics: Annotated[
        list[str] | None,
        typer.Option(
            "--metric", metavar="NAME", help="Give this metric intervals and pairs. Repeatable."
        ),
    ] = None,
    details: Annotated[
        bool, typer.Option("--details", help="Also print risk, decision times and all metrics.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Compare policies: cost with a 95% interval, paired differences and an HTML report."""
    with quiet_policies(), execution(jobs, scheduler) as executor:
        from fabgym.cli.policies import recipes_for

        # A policy's file comes first, since it may register the environment.
        recipes = recipes_for(policies)
        environments = environments_for(envs or DEFAULT_ENVIRONMENTS, assignments)
        experiments = _experiments(recipes, environments, episodes, seed, executor)
        idle = {each.name for each in environments} - {e.environment.name for e in experiments}
        if envs and idle:
            raise InputError(f"none of the policies is for {min(idle)}. Leave it out.")
        command = command_line(
            ["bench", *(envs or [])],
            policy=policies,
            set=assignments,
            episodes=episodes,
            seed=seed,
            metric=metrics,
        )
        comparisons, folder = run_into_folder(
            experiments, executor, out, extend, command, metrics or ()
        )

    known = [name for each in comparisons for found in each.values() for name in found.metrics]
    for metric in metrics or ():
        if known and metric not in known:
            raise InputError(f"--metric: {unknown('metric', metric, known)} The episodes are kept.")
    report = folder / "report.html"
    if as_json:
        times = {c.env: {name: e.decision_seconds for name, e in c.items()} for c in comparisons}
        results = [
            record for comparison in comparisons for record in comparison.records(metrics or ())
        ]
        reused = {c.env: {name: e.reused for name, e in c.items()} for c in comparisons}
        warn_beside_json(comparisons)
        print_json(
            {
                "results": results,
                "decision_seconds": times,
                "reused": reused,
                "folder": folder,
                "report": report,
            }
        )
    else:
        for comparison in comparisons:
            for table in _tables(comparison, metrics or (), details):
                say(f"{table}\n")
        say(f"Report: {report}")
    exit_if_nothing_ran(comparisons)


def _tables(comparison: "Comparison", metrics: Sequence[str], details: bool) -> list[TextTable]:
    from fabgym.bench.results.details import chosen_table, detail_tables, metric_tables

    tables = [comparison.table(brief=not details), *metric_tables(comparison, metrics)]
    if details:
        tables += detail_tables(comparison)
        if comparison.breakdown_metrics:
            tables.append(comparison.breakdown())
        tables.append(chosen_table(comparison))
    return [table for table in tables if table.rows]


def _experiments(
    recipes: Mapping[str, "Recipe"],
    environments: Sequence["EnvironmentSpec"],
    episodes: int | None,
    seed: int,
    executor: Executor | None,
) -> list["Experiment"]:
    """Each policy runs in the environments that know its name. By default, their baselines do."""
    from fabgym.bench.running.experiment import Experiment
    from fabgym.bench.running.resolving import check_accepted, resolve_all
    from fabgym.cli.policies import default_recipes

    wanted = [(each, recipes or default_recipes(each.env)) for each in environments]
    rows = resolve_all(wanted, episodes, executor)
    if recipes:
        rows = [[each for each in row if _is_known(each, recipes[each.name])] for row in rows]
        known = {each.name for row in rows for each in row}
        for name, recipe in recipes.items():
            if name not in known:
                names = [name for each in environments for name in baselines.names(each.env)]
                raise unknown("policy", recipe.name, names)
        check_accepted(rows)
    return [Experiment(row[0].environment, row, seed) for row in rows if row]


def _is_known(resolved: "ResolvedPolicy", recipe: "Recipe") -> bool:
    """False for the name of a baseline that this environment does not have."""
    refusal = resolved.refusal
    if not isinstance(refusal, UnknownNameError):
        return True
    return (refusal.kind, refusal.name) != ("policy", recipe.name)
