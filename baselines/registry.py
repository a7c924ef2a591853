"""Policies by name. Each family's package lists its own in `POLICIES`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any

from baselines.random_policy import RandomPolicy
from fabgym import Policy
from fabgym.toolkit import codec_of, unknown

if TYPE_CHECKING:
    from fabgym.bench import Recipe

_PACKAGES = {
    "run_to_run": "baselines.run_to_run",
    "control_wafers": "baselines.control_wafers",
    "release": "baselines.release",
    "dispatch": "baselines.dispatch",
}


def _shipped_agent(env: Any, *, training_seed: int | None = None) -> Policy:
    """The PPO agent shipped for this environment, run in NumPy."""
    return import_module("baselines.rl").shipped_agent(env, training_seed=training_seed)


def _family(env: Any) -> ModuleType | None:
    package = _PACKAGES.get(codec_of(env).family)
    return import_module(package) if package else None


def _factories(env: Any) -> dict[str, Callable[..., Policy]]:
    own = {**family.POLICIES, "ppo": _shipped_agent} if (family := _family(env)) else {}
    return {**own, "random": RandomPolicy}


def _factory(name: str, env: Any) -> Callable[..., Policy]:
    factories = _factories(env)
    if name not in factories:
        raise unknown("policy", name, factories)
    return factories[name]


@dataclass(frozen=True)
class _ByName:
    """Finds its factory only when it meets an environment, since families share names."""

    name: str

    def __call__(self, env: Any, /, **chosen: Any) -> Policy:
        accepted = parameters(self.name, env)
        for key in chosen:
            if key not in accepted:
                raise unknown("parameter", key, accepted)
        return _factory(self.name, env)(env, **chosen)


def names(env: Any) -> list[str]:
    """The names that `make` accepts for this environment."""
    return list(_factories(env))


def defaults(env: Any) -> list[str]:
    """The names that `fabgym bench` runs when it is given none."""
    if (family := _family(env)) is None:
        return ["random"]
    shipped = find_spec("baselines.rl") and import_module("baselines.rl").shipped_seeds(env)
    return [*family.default_policies(codec_of(env)), *["ppo"] * bool(shipped), "random"]


def parameters(name: str, env: Any) -> dict[str, Any]:
    """A policy's parameters with their defaults. None stands for one derived from the scenario."""
    listed = list(inspect.signature(_factory(name, env)).parameters.values())[1:]
    return {parameter.name: parameter.default for parameter in listed}


def describe(name: str, env: Any) -> str:
    """What a policy does, in its own words."""
    factory = _factory(name, env)
    own_words = vars(factory).get("__doc__")  # a partial may have been given some
    return own_words or inspect.getdoc(getattr(factory, "func", factory)) or ""


def recipe(name: str, /, **parameters: Any) -> "Recipe":
    """The policy called `name`, to be built by `fabgym.compare`, `evaluate`, `tune` or `sweep`."""
    from fabgym.bench import Recipe  # loads Numba, which `fabgym --help` must not

    return Recipe(name, _ByName(name), parameters)


def make(name: str, env: Any, /, **parameters: Any) -> Policy:
    """The policy called `name`, for a single or a vector environment."""
    _factory(name, env)
    return recipe(name, **parameters)(env)
