"""The environment of an experiment, from an id or from one that the user made."""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gymnasium as gym

import fabgym
from fabgym.bench.digest import digest
from fabgym.core.env import PlantEnv
from fabgym.core.errors import InputError, unknown
from fabgym.core.vector import PlantVectorEnv

# The mini-fab's mean hangs on rare long jobs, and an episode of a large fab takes seconds.
_EPISODES = {
    "MiniFab": 2000,
    "MiniFabDispatch": 100,
    "RunToRunHighMix": 100,
    "FabRelease": 8,
    "FabDispatch": 3,
}
_USUAL_EPISODES = 200

# These change neither what a policy sees nor what it pays.
_ONLOOKERS = {
    "HumanRendering",
    "Monitor",
    "NormalizeReward",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
}


def short_name(env_id: str) -> str:
    """`RunToRun` for `fabgym/RunToRun-v0`."""
    return re.sub(r"^(fabgym:)?fabgym/|-v\d+$", "", env_id)


def full_id(name: str) -> str:
    """The registered id for a name that may drop `fabgym/` and the version."""
    ids = {short_name(env_id).lower(): env_id for env_id in fabgym.ENVIRONMENTS}
    found = ids.get(short_name(name.strip()).lower())
    version = re.search(r"-v\d+$", name)
    if found and (not version or found.endswith(version[0])):
        return found
    if name in gym.registry:  # a user's own plant
        return name
    raise unknown("environment", name, map(short_name, fabgym.ENVIRONMENTS))


@dataclass(frozen=True)
class Setting:
    """One plant with one scenario. `changes` names what stands between it and the policy."""

    name: str
    env: Any  # a single environment
    changes: tuple[str, ...] = ()

    @classmethod
    def of(cls, env: Any, keywords: Mapping[str, Any] | None = None) -> "Setting":
        if isinstance(env, Setting):
            return env
        if isinstance(env, str):
            if "max_episode_steps" in (keywords or {}) or "id" in (keywords or {}):
                raise InputError("only fields of the scenario can be set. See: fabgym list")
            env = gym.make(full_id(env), **(keywords or {}))
        name = getattr(getattr(getattr(env, "unwrapped", env), "spec", None), "id", None)
        if isinstance(env, PlantVectorEnv):
            env = env.single(env.scenario)
        plant = getattr(env, "unwrapped", None)
        if not isinstance(env, gym.Env) or not isinstance(plant, PlantEnv):
            raise InputError(
                "env must be a fabgym id, an environment from gym.make (wrapped or not) or an "
                f"unwrapped one from gym.make_vec, not {env!r:.80}."
            )
        changes = _changes(env)
        if changes:
            try:
                copy.deepcopy(env)
            except Exception as error:
                raise InputError(
                    f"each episode needs its own copy of the wrappers, and they cannot be "
                    f"copied ({error}). Leave out those that hold files or windows."
                ) from error
        else:
            env = type(plant)(plant.scenario) if plant.render_mode else plant
        return cls(name or type(plant).__name__, env, changes)

    @property
    def scenario(self) -> Any:
        return self.env.unwrapped.scenario

    @property
    def episodes(self) -> int:
        """The number of episodes when the user names none."""
        usual = _EPISODES.get(short_name(self.name), _USUAL_EPISODES)
        return int(getattr(self.scenario, "suggested_episodes", None) or usual)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the scenario's values and with the files that it names."""
        return digest([self.name, self.env if self.changes else self.scenario], code=False)

    def varied(self, changes: Mapping[str, Any]) -> "Setting":
        """The same plant with some of the scenario's fields changed."""
        if self.changes:
            raise InputError(
                f"a scenario cannot be varied under {', '.join(self.changes)}. "
                "Pass the environment without wrappers."
            )
        return Setting(self.name, type(self.env)(self.scenario.load(self.scenario, **changes)))


def _changes(env: Any) -> tuple[str, ...]:
    names = []
    while isinstance(env, gym.Wrapper):
        known = type(env).__module__.startswith(("gymnasium.", "stable_baselines3."))
        if not (known and (type(env).__name__ in _ONLOOKERS or isinstance(env, gym.RewardWrapper))):
            names.append(type(env).__name__)
        env = env.env
    if type(env).step is not PlantEnv.step or type(env).reset is not PlantEnv.reset:
        names.append(type(env).__name__)
    return tuple(names)
