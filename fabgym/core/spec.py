"""A plant's `env.spec`, with what Gymnasium's tools expect to find in it."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

LONGEST_EPISODE = 10**9  # the limit that is stated where an episode's length is not known


class PlantSpec(EnvSpec):
    """A spec that can be written as JSON also when a keyword is a scenario, a path or an array."""

    def to_json(self) -> str:
        wrappers = [replace(each, kwargs=as_json(each.kwargs)) for each in self.additional_wrappers]
        plain = replace(self, kwargs=as_json(self.kwargs), additional_wrappers=tuple(wrappers))
        return EnvSpec.to_json(plain)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


class CompletedSpec:
    """The attribute `spec`. It adds the episode's length to what `gym.make` assigns.

    Registering that length instead would wrap every plant in a `TimeLimit`, which costs time and
    would cut an episode that a keyword has made longer.
    """

    def __get__(self, env: Any, owner: Any = None) -> EnvSpec | None:
        return None if env is None else vars(env).get("spec")

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec = PlantSpec(**{f.name: getattr(spec, f.name) for f in fields(spec) if f.init})
            if spec.max_episode_steps is None:
                spec.max_episode_steps = env.scenario.fixed_steps or LONGEST_EPISODE
        vars(env)["spec"] = spec


def as_json(value: Any) -> Any:
    """Keywords as plain data that makes the same environment. Anything else is a TypeError."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True, warnings=False)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    try:
        return to_jsonable_python(value)
    except ValueError:
        raise TypeError(f"{value!r:.80} cannot be written as JSON.") from None
