"""What `--policy` names: a baseline, a class in the user's file, or a trained agent."""

import hashlib
import inspect
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import baselines
from fabgym.bench import Recipe
from fabgym.bench.recipes import as_recipe
from fabgym.core.errors import InputError, unknown
from fabgym.core.user_code import CodeReference, load_file, parse_code_reference
from fabgym.core.values import parse_named


def recipes_for(texts: Sequence[str] | None) -> dict[str, Recipe]:
    """Each `--policy`, under its text as its name."""
    names = dict.fromkeys(text.strip() for text in texts or ())
    return {name: recipe_for(name) for name in names}


def default_recipes(env: Any) -> dict[str, Recipe]:
    """What runs if there is no `--policy`."""
    return {name: baselines.recipe(name) for name in baselines.defaults(env)}


def recipe_for(text: str) -> Recipe:
    text = text.strip()
    place = f"--policy {text}"
    if reference := parse_code_reference(text, place):
        return _from_code(reference)
    is_file = os.path.isfile(text)
    looks_like_path = re.search(r"[./\\]", text.partition(":")[0])
    if looks_like_path or (is_file and ":" in text):
        return _from_agent_file(text)
    if is_file:
        return replace(_from_agent_file(text), build=partial(_baseline_or_agent, text))
    name, parameters = parse_named(text, place)
    return baselines.recipe(name.lower(), **parameters)


def _from_agent_file(path: str) -> Recipe:
    if not os.path.isfile(path):
        raise InputError(f"--policy: there is no file {path}. Check the name.")
    content = hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return Recipe(path, partial(_load_agent, path), source=content, files=(Path(path),))


def _load_agent(path: str, env: Any) -> Any:
    return import_module("baselines.rl").load_agent(path, env)


def _baseline_or_agent(text: str, env: Any) -> Any:
    """An agent saved as `ppo` does not hide the shipped one; `./ppo` names the file."""
    return baselines.make(text, env) if text in baselines.names(env) else _load_agent(text, env)


def _from_code(reference: CodeReference) -> Recipe:
    path, member, parameters = reference
    module, sources = load_file(path)
    own = [
        name
        for name, value in vars(module).items()
        if getattr(value, "__module__", None) == module.__name__
    ]
    if not member:
        example = own[0] if own else "Class"
        raise InputError(f"--policy {path}: name the class too, as {path}:{example}")
    if not hasattr(module, member):
        raise InputError(f"{path}: {unknown('class', member, own)}")
    file, *imported = sources
    beside = [Path(path).parent / each.relative_to(file.parent) for each in imported]
    return Recipe(
        f"{path}:{member}",
        _builder(getattr(module, member)),
        parameters,
        "\n".join(sources.values()),
        files=(Path(path), *beside),
    )


def _builder(member: Any) -> Any:
    """What builds the policy from the parameters that follow the member's name."""
    if isinstance(member, Recipe):
        return lambda env, **parameters: member.with_parameters(**parameters)(env)
    if recipe := as_recipe(member):
        return recipe.build
    if inspect.isfunction(member):  # of one observation
        return lambda **parameters: partial(member, **parameters)
    return lambda: member
