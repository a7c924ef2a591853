"""Policies by name. Each family's package lists its own in `POLICIES`."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any

from baselines.random_policy import RandomPolicy
from fabgym import InputError, Policy
from fabgym.toolkit import codec_of, unknown

_PACKAGES = {
    "run_to_run": "baselines.run_to_run",
    "control_wafers": "baselines.control_wafers",
    "release": "baselines.release",
    "dispatch": "baselines.dispatch",
}


def _shipped_agent(env: Any, *, training_seed: int | None = None) -> Policy:
    """The PPO agent shipped for this environment, run in NumPy."""
    return import_module("baselines.rl").shipped_agent(env, training_seed=training_seed)


def _factories(env: Any) -> dict[str, Callable[..., Policy]]:
    package = import_module(_PACKAGES[codec_of(env).family])
    return {**package.POLICIES, "ppo": _shipped_agent, "random": RandomPolicy}


def names(env: Any) -> list[str]:
    """The names that `make` accepts for this environment."""
    return list(_factories(env))


def make(name: str, env: Any, /, **parameters: Any) -> Policy:
    """The policy called `name`, for a single or a vector environment."""
    factories = _factories(env)
    if name not in factories:
        raise unknown("policy for this environment:", name, factories)
    accepted = list(inspect.signature(factories[name]).parameters)[1:]
    for key in parameters:
        if key not in accepted:
            raise unknown(f"parameter of {name}:", key, accepted)
    try:
        return factories[name](env, **parameters)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
