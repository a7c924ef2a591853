"""The parts of the reference that are written from the code, so that they cannot fall behind it."""

import html
import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from importlib import import_module
from typing import Any

import gymnasium as gym
import typer.main

import baselines
from fabgym.cli import build_app
from fabgym.core.ids import full_id
from tests.released.surface import public_modules

MODULES = [module.__name__ for module in public_modules()]


def api_page(module: str) -> str:
    """Every name in the module's `__all__`. One that an earlier page has is only a link to it."""
    source, entries, elsewhere = import_module(module), [], []
    for name in source.__all__:
        home = _home_of(name, getattr(source, name))
        if home == module:
            entries.append(f"::: {module}.{name}")
        else:
            elsewhere.append(f"[`{name}`][{home}.{name}]")
    also = [f"Also exported here: {', '.join(elsewhere)}."] * bool(elsewhere)
    return "\n\n".join([f"# {module}", _escaped(inspect.getdoc(source) or ""), *also, *entries])


def modules() -> str:
    rows = [(f"[`{n}`](api/{n}.md)", _summary(import_module(n).__doc__)) for n in MODULES]
    return _table(("Module", "Holds"), rows)


def commands() -> str:
    return "\n\n".join(_command("fabgym", typer.main.get_command(build_app())))


def environment(name: str) -> str:
    """The environment's docstring, its keywords and its policies."""
    env = gym.make(full_id(name))
    scenario = env.unwrapped.scenario  # type: ignore[attr-defined]
    values = scenario.model_dump(mode="json")
    keywords = [
        (f"`{key}`", f"`{_shortened(values.get(key))}`", _escaped(field.description or ""))
        for key, field in type(scenario).model_fields.items()
    ]
    policies = [
        (f"`{policy}`", _summary(baselines.describe(policy, env)), _parameters(policy, env))
        for policy in baselines.names(env)
    ]
    text = re.sub(r"^(## .*)\n", r"\1\n\n", inspect.getdoc(type(env.unwrapped)) or "", flags=re.M)
    return "\n\n".join(
        [
            re.sub(r"docs/(\S+?\.md)", r"[\1](../../\1)", text),
            _table(("Keyword", "Default", "Meaning"), keywords),
            "## Policies",
            _table(("Name", "Does", "Parameters"), policies),
        ]
    )


MARKERS: dict[str, Any] = {"modules": modules, "commands": commands, "environment": environment}


def _home_of(name: str, value: object) -> str:
    exporters = map(import_module, MODULES)
    return next(m.__name__ for m in exporters if name in m.__all__ and getattr(m, name) is value)


def _command(name: str, command: Any) -> Iterator[str]:
    rows = []
    for each in command.params:
        is_option = each.param_type_name == "option"
        words = [", ".join(each.opts)] if is_option else []
        if not (is_option and each.is_flag):
            words.append(each.metavar or each.name.upper())
        plain = each.default is None or each.default is False or each.default == ()
        default = "required" if each.required else "" if plain else f"`{each.default}`"
        if not each.hidden:
            rows.append((f"`{' '.join(words)}`", _escaped(each.help or ""), default))
    yield f"## {name}"
    yield _escaped(inspect.cleandoc(command.help or ""))
    if rows:
        yield _table(("Argument or option", "Meaning", "Default"), rows)
    for word, inner in getattr(command, "commands", {}).items():
        if not inner.hidden:
            yield from _command(f"{name} {word}", inner)


def _parameters(policy: str, env: Any) -> str:
    listed = baselines.parameters(policy, env).items()
    return ", ".join(f"`{key}={'auto' if v is None else _shortened(v)}`" for key, v in listed)


def _shortened(value: object) -> str:
    return textwrap.shorten(json.dumps(value, default=str), 40, placeholder=" ...")


def _summary(docstring: str | None) -> str:
    return _escaped(inspect.cleandoc(docstring or "").split("\n\n")[0])


def _escaped(text: str) -> str:
    """Text in which only `code` is markup."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"([*\[|])", r"\\\1", html.escape(part, False)) for part in parts[::2]]
    return "`".join(parts)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = header, ["---"] * len(header), *rows
    return "\n".join(f"| {' | '.join(' '.join(cell.split()) for cell in row)} |" for row in lines)
