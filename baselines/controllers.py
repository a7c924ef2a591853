"""The policies that are not trained, by name.

The package `baselines.FAMILY` lists those for a codec's family in `POLICIES`, and names the ones
that run by default in `default_policies(codec)`.
"""

from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from types import ModuleType
from typing import Any

from baselines.factories import Factories
from baselines.random_policy import RandomPolicy
from fabgym.toolkit import codec_of


def family_package(env: Any) -> ModuleType | None:
    return _package(codec_of(env).family)


def policies(env: Any, agents: Factories) -> Factories:
    """Every policy for this environment. Only the families of this package have `agents`."""
    package = family_package(env)
    return {**({**package.POLICIES, **agents} if package else {}), "random": RandomPolicy}


@cache
def _package(family: str) -> ModuleType | None:
    if family not in {module.name for module in iter_modules([str(Path(__file__).parent)])}:
        return None
    package = import_module(f"baselines.{family}")
    return package if hasattr(package, "POLICIES") else None
