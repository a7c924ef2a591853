"""The names, parameters, members and flags that programs can rely on, as plain data."""

import dataclasses
import inspect
import pkgutil
from importlib import import_module

import gymnasium as gym
import typer.main

import fabgym
from fabgym.cli import build_app

REQUIRED = "required"


def public_modules():
    for root in map(import_module, ("fabgym", "baselines")):
        found = pkgutil.walk_packages(root.__path__, f"{root.__name__}.")
        for name in root.__name__, *(each.name for each in found):
            if not name.endswith("__main__") and not name.startswith("fabgym.core"):
                module = import_module(name)
                if hasattr(module, "__all__"):
                    yield module


def spelt(default):
    if default is inspect.Parameter.empty:
        return REQUIRED
    return repr(default) if isinstance(default, int | float | str | None) else "optional"


def parameters(function):
    """Each as `name: [position or None, default]`. `*` and `**` stand for the rest."""
    listed = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            listed["*" if each.kind == each.VAR_POSITIONAL else "**"] = [None, "optional"]
        else:
            listed[each.name] = [None if each.kind == each.KEYWORD_ONLY else place]
            listed[each.name].append(spelt(each.default))
    return listed


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("fabgym", "baselines"))]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(n for n in names if not n.startswith(("_", "model_")))


def keywords(model):
    return {
        name: [None, REQUIRED if field.is_required() else spelt(field.default)]
        for name, field in model.model_fields.items()
    }


def is_function(value):
    return callable(value) and inspect.isroutine(value)


def describe(name, value):
    """Pairs of a dotted name and its parameters, or None for what is not called."""
    if not inspect.isclass(value):
        yield name, parameters(value) if is_function(value) else None
        return
    built = inspect.isfunction(value.__init__) or dataclasses.is_dataclass(value)
    built |= hasattr(value, "_fields")
    if hasattr(value, "model_fields"):  # whose signature changes once pydantic has built it
        yield name, keywords(value)
    else:
        yield name, parameters(value) if built else None
    for member in members(value):
        method = getattr(value, member, None)
        yield f"{name}.{member}", parameters(method) if is_function(method) else None


def flags(name, command):
    """Options by each spelling, and arguments by their place."""
    listed, arguments = {}, 0
    for each in command.params:
        default = REQUIRED if each.required else spelt(each.default)
        if each.param_type_name == "argument":
            listed[f"argument {arguments}"], arguments = [arguments, default], arguments + 1
        else:
            listed |= {flag: [None, default] for flag in (*each.opts, *each.secondary_opts)}
    yield name, listed
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", inner)


def surface():
    found = dict(flags("$ fabgym", typer.main.get_command(build_app())))
    for module in public_modules():
        for name in module.__all__:
            found.update(describe(f"{module.__name__}.{name}", getattr(module, name)))
    for env_id in fabgym.ENVIRONMENTS:
        spec = gym.spec(env_id)
        for label, entry in ("make", spec.entry_point), ("make_vec", spec.vector_entry_point):
            found.update(
                describe(f"{label} {env_id}", gym.envs.registration.load_env_creator(entry))
            )
        scenario = gym.envs.registration.load_env_creator(spec.entry_point).scenario_type
        found[f"keywords {env_id}"] = keywords(scenario)
    return found
