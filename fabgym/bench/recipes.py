"""How a policy is built for any scenario, and what it is called."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fabgym.core.display import short_repr
from fabgym.core.errors import InputError, unknown
from fabgym.core.formats import spelt
from fabgym.core.parameters import full_signature
from fabgym.core.policy import Policy

_ENV_NAMES = ("env", "environment")


@dataclass(frozen=True)
class Recipe:
    """How to build a policy for any scenario: `build(env, **parameters)`, or `build()`.

    `source` is any further text whose change must stop the reuse of stored episodes.
    `self_contained` says that it needs nothing of this process, so that a worker may build it.
    `files` are those that it is read from, which the suite copies into its results folder.
    """

    name: str
    build: Callable[..., Any]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    source: str = field(default="", repr=False)
    self_contained: bool = field(default=False, repr=False, kw_only=True)
    files: tuple[Path, ...] = field(default=(), repr=False, kw_only=True)

    __repr__ = short_repr

    def __call__(self, env: Any) -> Any:
        arguments = [env] if self._check() else []
        try:
            policy = self.build(*arguments, **self.parameters)
        except InputError as error:
            prefix = f"{self.name}: "
            error.args = (prefix + str(error).removeprefix(prefix),)
            raise
        if isinstance(policy, Policy):
            vars(policy).setdefault("_made_by", self)  # its name in tables, and how to rebuild it
        return policy

    def _check(self) -> bool:
        """Refuse parameters that `build` does not take. Returns whether it takes `env`."""
        signature = full_signature(self.build)
        kinds = {name: parameter.kind for name, parameter in signature.parameters.items()}
        first = next(iter(signature.parameters.values()), None)
        takes_env = (
            first is not None
            and first.kind < first.KEYWORD_ONLY
            and first.name not in self.parameters
            and (first.default is first.empty or first.name in _ENV_NAMES)
        )
        if inspect.Parameter.VAR_KEYWORD not in kinds.values():
            accepted = list(kinds)[1:] if takes_env else list(kinds)
            for key in self.parameters:
                if key not in accepted:
                    raise unknown(f"parameter of {self.name}:", key, accepted)
        try:
            signature.bind(*([None] if takes_env else []), **self.parameters)
        except TypeError as error:
            raise InputError(f"{self.name}: {error}. Add it as a parameter.") from None
        return takes_env

    def __str__(self) -> str:
        """The policy as `fabgym bench --policy` takes it."""
        listed = ",".join(f"{key}={spelt(value)}" for key, value in self.parameters.items())
        return f"{self.name}:{listed}" if listed else self.name

    def with_parameters(self, **parameters: Any) -> "Recipe":
        """The same recipe with these parameters laid over its own."""
        return replace(self, parameters={**self.parameters, **parameters})


def as_recipe(given: Any) -> Recipe | None:
    """The recipe for what builds a policy: a class, `build(env)`, or an object's `as_policy`."""
    if isinstance(given, Recipe):
        return given
    if isinstance(given, type):
        return Recipe(given.__name__, given)
    if hasattr(given, "as_policy"):
        return Recipe(name_of(given), given.as_policy)
    if inspect.isfunction(given):
        first = next(iter(inspect.signature(given).parameters), "")
        if first in _ENV_NAMES:
            return Recipe(name_of(given), given)
    return None


def recipe_of(policy: Any, env: Any) -> Recipe | None:
    """How to build this policy anew, if it is one that depends on its scenario."""
    if (recipe := as_recipe(policy)) or not isinstance(policy, Policy):
        return recipe
    if made_by := _made_by(policy):
        as_made, changed_since = made_by(env), {}
        for name in policy.search_space():
            if not np.array_equal(getattr(policy, name), getattr(as_made, name)):
                changed_since[name] = getattr(policy, name)
        return made_by.with_parameters(**changed_since)
    keywords = list(full_signature(type(policy)).parameters)[1:]
    for name in keywords:
        if not hasattr(policy, name):
            raise InputError(
                f"{type(policy).__name__} cannot be rebuilt, since it does not keep {name!r} as an "
                "attribute. Keep it, or pass the class or a fabgym.bench.Recipe."
            )
    parameters = {name: getattr(policy, name) for name in keywords}
    return Recipe(type(policy).__name__, type(policy), parameters)


def chosen_parameters(policy: Any) -> dict[str, Any]:
    """The values that a policy gave to the keywords that its recipe left at None."""
    recipe = _made_by(policy)
    if recipe is None:
        return {}
    chosen = {}
    for key, parameter in full_signature(type(policy)).parameters.items():
        if parameter.default is None and recipe.parameters.get(key) is None:
            value = getattr(policy, key, None)
            if isinstance(value, np.ndarray | np.generic):
                value = value.tolist()
            items = list(value) if isinstance(value, list | tuple) else [value]
            if items and all(isinstance(item, int | float | str) for item in items):
                chosen[key] = items if isinstance(value, tuple) else value
    return chosen


def named(policies: Any) -> dict[str, Any]:
    """A mapping as it is; a list under the policies' own names, numbered where they repeat."""
    if isinstance(policies, str) or not isinstance(policies, Iterable):
        policies = [policies]
    pairs = (
        [(str(name), policy) for name, policy in policies.items()]
        if isinstance(policies, Mapping)
        else [(name_of(policy), policy) for policy in policies]
    )
    if not pairs:
        raise InputError("there is no policy to run. Pass at least one.")
    found: dict[str, Any] = {}
    for name, policy in pairs:
        unique, number = name, 1
        while unique in found:
            number += 1
            unique = f"{name} ({number})"
        found[unique] = policy
    return found


def _made_by(policy: Any) -> Recipe | None:
    return policy._made_by if isinstance(policy, Policy) else None


def is_method(policy: Any) -> bool:
    """A list of policies, such as an agent's training seeds, is scored as one method."""
    return type(policy) in (list, tuple)


def name_of(policy: Any) -> str:
    if isinstance(policy, str):
        return policy
    if is_method(policy):
        return f"{name_of(policy[0]) if policy else 'method'} (x{len(policy)})"
    recipe = _made_by(policy) or policy
    if isinstance(recipe, Recipe):
        return str(recipe)
    return str(getattr(policy, "__name__", type(policy).__name__)).strip("<>")
