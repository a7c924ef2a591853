"""The policies that are not trained, by name.

The package `baselines.FAMILY` lists those for a codec's family in `POLICIES`, and names the ones
that run by default in `default_policies(codec)`.
"""

from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from types import ModuleType
from typing import Any, TypeAlias

from baselines.random_policy import RandomPolicy
from fabgym import Policy
from fabgym.toolkit import codec_of, full_signature, unknown

Factories: TypeAlias = Mapping[str, Callable[..., Policy]]


def family_package(env: Any) -> ModuleType | None:
    return _package(codec_of(env).family)


def factories(env: Any, agents: Factories) -> Factories:
    """Every policy for this environment. Only the families of this package have `agents`."""
    package = family_package(env)
    return {**({**package.POLICIES, **agents} if package else {}), "random": RandomPolicy}


def find(name: str, known: Factories) -> Callable[..., Policy]:
    if name not in known:
        raise unknown("policy", name, known)
    return known[name]


def parameters_of(factory: Callable[..., Policy]) -> dict[str, Any]:
    listed = list(full_signature(factory).parameters.values())[1:]
    return {parameter.name: parameter.default for parameter in listed}


def build(factory: Callable[..., Policy], env: Any, chosen: Mapping[str, Any]) -> Policy:
    accepted = parameters_of(factory)
    for key in chosen:
        if key not in accepted:
            raise unknown("parameter", key, accepted)
    return factory(env, **chosen)


@cache
def _package(family: str) -> ModuleType | None:
    if family not in {module.name for module in iter_modules([str(Path(__file__).parent)])}:
        return None
    package = import_module(f"baselines.{family}")
    return package if hasattr(package, "POLICIES") else None
