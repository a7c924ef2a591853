"""`fabgym bench`: policies compared on common random numbers."""

from collections.abc import Sequence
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
    carry_out,
    command_line,
    environments_for,
    exit_if_nothing_ran,
    quiet_policies,
    warn_beside_json,
)
from fabgym.cli.output import JsonOption, SeedOption, print_json, say
from fabgym.core.errors import InputError, unknown

if TYPE_CHECKING:
    from fabgym.bench.running.environment_spec import EnvironmentSpec
    from fabgym.bench.running.policy_specs import PolicySpec
    from fabgym.cli.policies import Choice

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
    as_json: JsonOption = False,
) -> None:
    """Compare policies: cost with a 95% interval, paired differences and an HTML report."""
    with quiet_policies(), execution(jobs, scheduler) as executor:
        from fabgym.bench.results.details import chosen_table, figures_tables
        from fabgym.bench.running.experiment import Experiment
        from fabgym.cli.policies import choose

        # A policy's file comes first, since it may register the environment.
        choices = [choose(text) for text in dict.fromkeys(policies or [])]
        environments = environments_for(envs or DEFAULT_ENVIRONMENTS, assignments)
        line_ups = (
            _chosen(choices, environments, episodes)
            if choices
            else [_defaults(environment, episodes) for environment in environments]
        )
        experiments = []
        for environment, specs in zip(environments, line_ups, strict=True):
            if specs:
                experiments.append(Experiment(environment, specs, seed))
            elif envs:
                raise InputError(f"none of the policies is for {environment.name}. Leave it out.")
        command = command_line(
            ["bench", *(envs or [])], policy=policies, set=assignments, episodes=episodes, seed=seed
        )
        comparisons, folder = carry_out(experiments, executor, out, extend, command)

    report = folder / "report.html"
    if as_json:
        times = {c.env: {name: e.decision_seconds for name, e in c.items()} for c in comparisons}
        results = [record for comparison in comparisons for record in comparison.records()]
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
            tables = [comparison.table(), *figures_tables(comparison)]
            if comparison.breakdown_metrics:
                tables.append(comparison.breakdown())
            for table in (*tables, chosen_table(comparison)):
                if table.rows:
                    say(f"{table}\n")
            say()
        say(f"Report: {report}")
    exit_if_nothing_ran(comparisons)


def _defaults(environment: "EnvironmentSpec", episodes: int | None) -> list["PolicySpec"]:
    """The user did not ask for these, so one that refuses the scenario is only reported."""
    from fabgym.bench.running.policy_specs import policy_specs

    return [
        policy_specs(name, baselines.recipe(name), [environment], episodes, asked=False)[0]
        for name in baselines.defaults(environment.env)
    ]


def _chosen(
    choices: Sequence["Choice"], environments: Sequence["EnvironmentSpec"], episodes: int | None
) -> list[list["PolicySpec"]]:
    """Each policy runs in the environments that know its name."""
    from fabgym.bench.running.policy_specs import policy_specs

    line_ups: dict[str, list[PolicySpec]] = {environment.name: [] for environment in environments}
    for choice in choices:
        fitting = [environment for environment in environments if choice.applies(environment.env)]
        if not fitting:
            known = [
                name for environment in environments for name in baselines.names(environment.env)
            ]
            raise unknown("policy", choice.recipe.name, known)
        specs = policy_specs(choice.label, choice.recipe, fitting, episodes)
        for environment, spec in zip(fitting, specs, strict=True):
            line_ups[environment.name].append(spec)
    return list(line_ups.values())
