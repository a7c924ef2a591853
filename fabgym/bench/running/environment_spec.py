"""The environment of an experiment, from an id or from one that the user made."""

import copy
import inspect
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gymnasium as gym

from fabgym.bench.running.digest import digest, named_files
from fabgym.core.env import PlantEnv
from fabgym.core.errors import InputError, unknown
from fabgym.core.ids import env_type, full_id
from fabgym.core.scenario import Scenario, scenario_of
from fabgym.core.vector import PlantVectorEnv

# These change neither what a policy sees nor what it pays.
_ONLOOKERS = {
    "HumanRendering",
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
}
_LINKS = ("env", "_cached_spec")  # a wrapper's attributes that lead to what it wraps


@dataclass(frozen=True)
class EnvironmentSpec:
    """A single environment: a plant with one scenario, or any other of Gymnasium's.

    `wrappers` names what stands between it and the policy, and changes what happens.
    """

    name: str
    env: Any
    wrappers: tuple[str, ...] = ()

    @classmethod
    def of(cls, env: Any) -> "EnvironmentSpec":
        if isinstance(env, EnvironmentSpec):
            return env
        if isinstance(env, str):
            env = made(full_id(env), {})
        if isinstance(env, PlantVectorEnv):
            env = _remade(env, env.scenario)
        if not isinstance(env, gym.Env):
            raise InputError(
                "env must be an id, an environment from gym.make (wrapped or not) or an "
                f"unwrapped one of fabgym's from gym.make_vec, not {env!r:.80}."
            )
        inner = env.unwrapped
        wrappers = tuple(type(layer).__name__ for layer in _changing_layers(env))
        if wrappers:
            try:
                copy.deepcopy(env)
            except Exception as error:
                raise InputError(
                    f"each episode needs its own copy of the wrappers, and they cannot be "
                    f"copied ({error}). Leave out those that hold files or windows."
                ) from error
        elif isinstance(inner, PlantEnv):
            env = _remade(inner, inner.scenario) if inner.render_mode else inner
        return cls(inner.spec.id if inner.spec else type(inner).__name__, env, wrappers)

    @property
    def is_plant(self) -> bool:
        return isinstance(self.env.unwrapped, PlantEnv)

    @property
    def is_bare_plant(self) -> bool:
        """Then batches of its `Plants` can stand in for it, and its scenario's theory holds."""
        return self.is_plant and not self.wrappers

    @property
    def ends(self) -> bool:
        """Whether every episode is sure to end."""
        return self.is_plant or _time_limit(self.env) is not None

    @property
    def scenario(self) -> Scenario:
        """An environment that is no plant has one without fields."""
        return scenario_of(self.env)

    def values(self, *, stated_only: bool = False) -> dict[str, Any]:
        """Its keywords as JSON; with `stated_only`, those that were changed from their defaults."""
        if self.is_plant:
            return self.scenario.model_dump(
                mode="json", exclude_unset=stated_only, exclude_defaults=stated_only
            )
        return json.loads(json.dumps(self._keywords(), default=_as_json), parse_constant=str)

    def value_of(self, field: str) -> Any:
        """What one of its keywords holds."""
        if self.is_plant:
            fields = dict(self.scenario)
        else:
            fields = _keywords_of(type(self.env.unwrapped)) | self._keywords()
        if field not in fields:
            raise unknown("scenario field", field, fields)
        return fields[field]

    @cached_property
    def inputs_digest(self) -> str:
        """Covers what `values` does not: the wrappers' settings, and the files that it names."""
        layers = (layer for layer in _changing_layers(self.env) if isinstance(layer, gym.Wrapper))
        settings = [{k: v for k, v in vars(each).items() if k not in _LINKS} for each in layers]
        return digest([named_files(self.scenario), settings], code=False)

    def varied(self, changes: Mapping[str, Any]) -> "EnvironmentSpec":
        """The same environment with some of its keywords changed."""
        if self.wrappers:
            raise InputError(
                f"a scenario cannot be varied under {', '.join(self.wrappers)}. "
                "Pass the environment without wrappers."
            )
        if self.is_plant:
            scenario = self.scenario.load(self.scenario, **changes)
            return EnvironmentSpec(self.name, _remade(self.env, scenario))
        return self.of(made(full_id(self.name), {**self._keywords(), **changes}))

    def _keywords(self) -> dict[str, Any]:
        spec = self.env.unwrapped.spec
        return {**(spec.kwargs if spec else {}), "max_episode_steps": _time_limit(self.env)}


def made(env_id: str, keywords: Mapping[str, Any]) -> Any:
    """`gym.make`, with what it objects to as bad input."""
    if _is_plant(env_id):
        fields = env_type(env_id).scenario_type.model_fields
        for key in keywords.keys() - fields.keys() - {"scenario"}:
            raise unknown("key", key, fields)
        return gym.make(env_id, **keywords)
    try:
        return gym.make(env_id, **keywords)
    except (gym.error.Error, ImportError, TypeError, ValueError, AssertionError) as error:
        raise InputError(f"the environment cannot be made: {error}") from error


def keywords_of(env_id: str) -> set[str]:
    """The keywords that an environment is known to take."""
    if _is_plant(env_id):
        return {"scenario", *env_type(env_id).scenario_type.model_fields}
    return {"max_episode_steps", *_keywords_of(_creator(env_id))}


def _creator(env_id: str) -> Any:
    try:
        return env_type(env_id)
    except (gym.error.Error, ImportError) as error:
        raise InputError(f"{env_id} cannot be loaded: {error}") from error


def _is_plant(env_id: str) -> bool:
    return isinstance(kind := _creator(env_id), type) and issubclass(kind, PlantEnv)


def _keywords_of(creator: Any) -> dict[str, Any]:
    return {key: each.default for key, each in inspect.signature(creator).parameters.items()}


def _as_json(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return f"{type(value).__name__} {digest(value, code=False)}"


def _remade(like: Any, scenario: Any) -> Any:
    """A single environment of the same kind and id, by which a shipped agent is found."""
    env = getattr(like, "single", type(like))(scenario)
    env.spec = like.spec and gym.registry.get(like.spec.id)
    return env


def _layers(env: Any) -> Iterator[Any]:
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def _time_limit(env: Any) -> int | None:
    limits = (layer for layer in _layers(env) if isinstance(layer, gym.wrappers.TimeLimit))
    return min((layer._max_episode_steps for layer in limits), default=None)


def _changing_layers(env: Any) -> Iterator[Any]:
    """The wrappers, and a subclass of a plant's environment, that alter an episode."""
    inner = env.unwrapped
    is_plant = isinstance(inner, PlantEnv)
    for layer in _layers(env):
        if not type(layer).__module__.startswith(("gymnasium.", "stable_baselines3.")):
            yield layer
        elif isinstance(layer, gym.wrappers.TimeLimit):
            # Any other environment's limit is one of its keywords.
            if is_plant and layer._max_episode_steps < (inner.scenario.fixed_steps or 10**9):
                yield layer
        elif isinstance(layer, gym.RewardWrapper | gym.wrappers.NormalizeReward):
            if not is_plant:  # a plant's cost does not come from its reward
                yield layer
        elif type(layer).__name__ not in _ONLOOKERS:
            yield layer
    if is_plant and (type(inner).step, type(inner).reset) != (PlantEnv.step, PlantEnv.reset):
        yield inner
