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
    exit_if_nothing_ran,
    quiet_policies,
    settings_for,
)
from fabgym.cli.output import JsonOption, SeedOption, note, print_json, say
from fabgym.core.errors import InputError, unknown

if TYPE_CHECKING:
    from fabgym.bench.entrants import Entrant
    from fabgym.bench.setting import Setting
    from fabgym.cli.policies import Choice

DEFAULT_ENVIRONMENTS = ("RunToRun", "ControlWafers", "MiniFab")


def register(app: typer.Typer) -> None:
    app.command()(bench)


def bench(
    envs: Annotated[
        list[str] | None,
        typer.Argument(metavar="ENV", help=f"By default {', '.join(DEFAULT_ENVIRONMENTS)}."),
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
        from fabgym.bench.experiment import Experiment
        from fabgym.bench.tables import figures_tables
        from fabgym.cli.policies import choose

        settings = settings_for(envs or DEFAULT_ENVIRONMENTS, assignments)
        choices = [choose(text) for text in dict.fromkeys(policies or [])]
        fields = (
            _chosen(choices, settings, episodes)
            if choices
            else [_defaults(setting, episodes) for setting in settings]
        )
        experiments = []
        for setting, entrants in zip(settings, fields, strict=True):
            if entrants:
                experiments.append(Experiment(setting, entrants, seed))
            elif envs:
                raise InputError(f"none of the policies is for {setting.name}. Leave it out.")
        command = command_line(
            ["bench", *(envs or [])], policy=policies, set=assignments, episodes=episodes, seed=seed
        )
        comparisons, folder = carry_out(experiments, executor, out, extend, command)

    report = folder / "report.html"
    if as_json:
        times = {c.env: {name: e.decision_seconds for name, e in c.items()} for c in comparisons}
        results = [record for comparison in comparisons for record in comparison.records()]
        for remark in (remark for comparison in comparisons for remark in comparison.remarks):
            note(f"warning: {remark}")
        for record in results:
            for remark in record["notes"]:
                note(f"warning: {record['env']}: {record['policy']}: {remark}")
        print_json(
            {"results": results, "decision_seconds": times, "folder": folder, "report": report}
        )
    else:
        for comparison in comparisons:
            for table in (comparison.table(), *figures_tables(comparison)):
                say(f"{table}\n")
            say()
        say(f"Report: {report}")
    exit_if_nothing_ran(comparisons)


def _defaults(setting: "Setting", episodes: int | None) -> list["Entrant"]:
    """The user did not ask for these, so one that refuses the scenario is only reported."""
    from fabgym.bench.entrants import enter_everywhere

    return [
        enter_everywhere(name, baselines.recipe(name), [setting], episodes, asked=False)[0]
        for name in baselines.defaults(setting.env)
    ]


def _chosen(
    choices: Sequence["Choice"], settings: Sequence["Setting"], episodes: int | None
) -> list[list["Entrant"]]:
    """Each policy runs in the environments that know its name."""
    from fabgym.bench.entrants import enter_everywhere

    fields: dict[str, list[Entrant]] = {setting.name: [] for setting in settings}
    for choice in choices:
        fitting = [setting for setting in settings if choice.applies(setting.env)]
        if not fitting:
            known = [name for setting in settings for name in baselines.names(setting.env)]
            raise unknown("policy", choice.recipe.name, known)
        entrants = enter_everywhere(choice.label, choice.recipe, fitting, episodes)
        for setting, entrant in zip(fitting, entrants, strict=True):
            fields[setting.name].append(entrant)
    return list(fields.values())
