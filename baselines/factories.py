"""Building a policy from a table of factories, with a clear error for a wrong name."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from fabgym import Policy
from fabgym.toolkit import full_signature, unknown

Factories: TypeAlias = Mapping[str, Callable[..., Policy]]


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
