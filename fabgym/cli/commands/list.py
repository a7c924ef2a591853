"""`fabgym list`: the environments, their policies and their scenario fields."""

import inspect
import json
import textwrap
from typing import Annotated, Any

import gymnasium as gym
import typer

import baselines
import fabgym
from fabgym.cli.output import JsonOption, print_json, say
from fabgym.core.ids import full_id

WIDTH = 100


def register(app: typer.Typer) -> None:
    app.command("list")(list_environments)


def list_environments(
    envs: Annotated[
        list[str] | None, typer.Argument(metavar="ENV", help="Describe these in full.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show the environments, their policies and their scenario fields."""
    entries = [_describe(full_id(name)) for name in envs or fabgym.ENVIRONMENTS]
    if as_json:
        print_json({"environments": entries})
        return
    for entry in entries:
        say(entry["env"])
        _paragraph(entry["description"], "  ")
        (_print_in_full if envs else _print_briefly)(entry)
        say()
    if not envs:
        say("For parameters, defaults and meanings: fabgym list ENV")


def _describe(env_id: str) -> dict[str, Any]:
    from fabgym.core.scenario import scenario_of

    env = gym.make(env_id)
    scenario = scenario_of(env)
    fields, values = type(scenario).model_fields, scenario.model_dump(mode="json")
    usual = baselines.defaults(env)
    return {
        "env": env_id,
        "description": _summary(type(env.unwrapped).__doc__),
        "policies": [
            {
                "name": name,
                "description": _summary(baselines.describe(name, env)),
                "parameters": baselines.parameters(name, env),
                "default": name in usual,
            }
            for name in baselines.names(env)
        ],
        "fields": [
            {
                "name": name,
                "description": " ".join((field.description or "").split()),
                "default": values.get(name),
            }
            for name, field in fields.items()
        ],
    }


def _summary(docstring: str | None) -> str:
    paragraphs = inspect.cleandoc(docstring or "").split("\n\n")
    return " ".join(next((each for each in paragraphs if not each.startswith("#")), "").split())


def _paragraph(text: str, indent: str, hanging: str = "") -> None:
    lines = textwrap.wrap(
        text,
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + hanging,
        break_on_hyphens=False,
    )
    say("\n".join(lines))


def _print_briefly(entry: dict[str, Any]) -> None:
    for kind in ("policies", "fields"):
        names = ", ".join(item["name"] for item in entry[kind])
        _paragraph(f"{kind + ':':<10}{names}", "  ", " " * 10)


def _print_in_full(entry: dict[str, Any]) -> None:
    say("\n  Policies, for --policy (* runs by default; auto is derived from the scenario)")
    for policy in entry["policies"]:
        parameters = ", ".join(
            f"{key}={'auto' if value is None else value}"
            for key, value in policy["parameters"].items()
        )
        star = "*" if policy["default"] else ""
        _paragraph(f"{policy['name']}{star}  {parameters}", " " * 4, " " * 2)
        _paragraph(policy["description"], " " * 8)
    say("\n  Scenario fields, for --set")
    for field in entry["fields"]:
        value = textwrap.shorten(json.dumps(field["default"]), 70, placeholder=" ...")
        say(f"    {field['name']} = {value}")
        _paragraph(field["description"], " " * 8)
