"""What `--policy` names: a baseline, a class in the user's file, or a trained agent."""

import hashlib
import inspect
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import baselines
from fabgym.bench import Recipe
from fabgym.core.errors import InputError, unknown
from fabgym.core.user_code import CodeReference, UserFile, load_file, parse_code_reference
from fabgym.core.values import parse_named


@dataclass(frozen=True)
class Choice:
    """One `--policy`. `applies` says whether an environment knows it."""

    label: str
    recipe: Recipe
    applies: Callable[[Any], bool] = lambda env: True
    files: tuple[Path, ...] = ()  # that it is read from


def choose(text: str) -> Choice:
    text = text.strip()
    if reference := parse_code_reference(text, f"--policy {text}"):
        loaded = load_file(reference.path)
        file, *imported = loaded.sources
        beside = [Path(reference.path).parent / each.relative_to(file.parent) for each in imported]
        return Choice(text, _from_file(reference, loaded), files=(Path(reference.path), *beside))
    name, _, listed = text.partition(":")
    if re.search(r"[./\\]", name) or (listed and os.path.isfile(text)):
        return Choice(text, _from_agent(text), files=(Path(text),))
    name, parameters = parse_named(text, f"--policy {text}")
    name = name.lower()
    recipe = baselines.recipe(name, **parameters)
    if os.path.isfile(text):
        recipe = Recipe(text, lambda env: _name_or_file(text, env)(env), source=_content(text))
        return Choice(text, recipe, files=(Path(text),))
    return Choice(text, recipe, lambda env: name in baselines.names(env))


def _name_or_file(text: str, env: Any) -> Recipe:
    """An agent saved as `ppo` does not hide the shipped one; `./ppo` names the file."""
    return baselines.recipe(text) if text in baselines.names(env) else _from_agent(text)


def _content(path: str) -> str:
    if not os.path.isfile(path):
        raise InputError(f"--policy: there is no file {path}. Check the name.")
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _from_agent(path: str) -> Recipe:
    return Recipe(path, partial(_load_agent, path), source=_content(path))


def _load_agent(path: str, env: Any) -> Any:
    return import_module("baselines.rl").load_agent(path, env)


def _from_file(reference: CodeReference, loaded: UserFile) -> Recipe:
    path, member, parameters = reference
    module, source = loaded.module, "\n".join(loaded.sources.values())
    own = [n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
    if not member:
        raise InputError(f"--policy {path}: name the class too, as {path}:{[*own, 'Class'][0]}")
    if not hasattr(module, member):
        raise InputError(f"{path}: {unknown('class', member, own)}")
    found = getattr(module, member)
    name = f"{path}:{member}"
    if isinstance(found, type):
        return Recipe(name, found, parameters, source)
    if hasattr(found, "as_policy"):
        return Recipe(name, found.as_policy, parameters, source)
    if not inspect.isfunction(found):
        return Recipe(name, lambda: found, parameters, source)
    if next(iter(inspect.signature(found).parameters), "") in ("env", "environment"):
        return Recipe(name, found, parameters, source)
    return Recipe(name, lambda **chosen: partial(found, **chosen), parameters, source)
