"""What `--policy` names: a baseline, a class in the user's file, or a trained agent."""

import ast
import hashlib
import inspect
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

import baselines
from fabgym.bench import Recipe
from fabgym.bench.running.adapters import failure_of
from fabgym.cli.values import parse_assignments, split_list
from fabgym.core.errors import InputError, unknown
from fabgym.core.text import read_text


@dataclass(frozen=True)
class Choice:
    """One `--policy`. `applies` says whether an environment knows it."""

    label: str
    recipe: Recipe
    applies: Callable[[Any], bool] = lambda env: True
    files: tuple[Path, ...] = ()  # that it is read from


def choose(text: str) -> Choice:
    text = text.strip()
    if match := re.fullmatch(r"(.+?\.py)(?::([^:]*))?(?::(.*))?", text, re.DOTALL | re.I):
        path, member, listed = match.groups()
        recipe = _from_file(path, member, _parameters(listed, text))
        helpers = _helpers(read_text(path), Path(path).parent, {})
        return Choice(text, recipe, files=(Path(path), *helpers))
    name, _, listed = text.partition(":")
    if re.search(r"[./\\]", name) or (listed and os.path.isfile(text)):
        return Choice(text, _from_agent(text), files=(Path(text),))
    name = name.strip().lower()
    recipe = baselines.recipe(name, **_parameters(listed, text))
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


def _parameters(listed: str | None, text: str) -> dict[str, Any]:
    return parse_assignments(split_list(listed) if listed else [], f"--policy {text}")


def _from_agent(path: str) -> Recipe:
    return Recipe(path, partial(_load_agent, path), source=_content(path))


def _load_agent(path: str, env: Any) -> Any:
    return import_module("baselines.rl").load_agent(path, env)


def _from_file(path: str, member: str | None, parameters: dict[str, Any]) -> Recipe:
    _content(path)
    module, source = load_module(Path(path))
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


def load_module(path: Path) -> tuple[ModuleType, str]:
    """Run the file. Also returns its text, and that of the files beside it which it imports."""
    folder, text = path.resolve().parent, read_text(path)
    # A name of its own, so that a file called baselines.py or random.py hides nothing.
    module = ModuleType("_fabgym_user_" + hashlib.sha256(bytes(path.resolve())).hexdigest()[:12])
    module.__file__ = str(path.resolve())
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    sys.modules[module.__name__] = module
    helpers = _helpers(text, folder, {})
    files = {str(file) for file in helpers}
    for name in _modules_from(files):
        del sys.modules[name]
    invalidate_caches()
    # Python would take a quick edit of the same length for the bytecode that it has.
    writes, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(text, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} cannot be loaded. {failure_of(error)}") from None
    finally:
        sys.dont_write_bytecode = writes
    for name in (module.__name__, *_modules_from(files)):  # a cluster's workers lack these files
        cloudpickle.register_pickle_by_value(sys.modules[name])
    return module, "\n".join((text, *helpers.values()))


def _modules_from(files: set[str]) -> list[str]:
    return [
        name
        for name, module in list(sys.modules.items())
        if getattr(module, "__dict__", {}).get("__file__") in files
        and not name.startswith("_fabgym_user_")
    ]


def _helpers(text: str, folder: Path, found: dict[Path, str]) -> dict[Path, str]:
    try:
        nodes = list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):
        return found
    imported = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    imported += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module]
    for name in sorted({name.partition(".")[0] for name in imported} - {"fabgym", "baselines"}):
        for file in (folder / f"{name}.py", *sorted((folder / name).rglob("*.py"))):
            if file.is_file() and file not in found:
                found[file] = file.read_text(encoding="utf-8-sig", errors="replace")
                _helpers(found[file], folder, found)
    return found
