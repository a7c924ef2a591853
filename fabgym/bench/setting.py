"""The environment of an experiment, from an id or from one that the user made."""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

import fabgym
from fabgym.bench.digest import digest
from fabgym.bench.statistics import ENOUGH_FOR_HEAVY_TAILS
from fabgym.core.env import PlantEnv
from fabgym.core.errors import InputError, unknown
from fabgym.core.vector import PlantVectorEnv

# The mini-fab's mean hangs on rare long jobs, and an episode of a large fab takes seconds.
_EPISODES = {
    "MiniFab": ENOUGH_FOR_HEAVY_TAILS,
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
    raise unknown("environment", name, map(short_name, fabgym.ENVIRONMENTS))


def env_type(env_id: str) -> Any:
    return load_env_creator(str(gym.spec(env_id).entry_point))


@dataclass(frozen=True)
class Setting:
    """One plant with one scenario. `changes` names what stands between it and the policy."""

    name: str
    env: Any  # a single environment
    changes: tuple[str, ...] = ()

    @classmethod
    def of(cls, env: Any) -> "Setting":
        if isinstance(env, Setting):
            return env
        if isinstance(env, str):
            env = gym.make(env if env in gym.registry else full_id(env))
        if isinstance(env, PlantVectorEnv):
            env = _remade(env, env.scenario)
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
            env = _remade(plant, plant.scenario) if plant.render_mode else plant
        return cls(plant.spec.id if plant.spec else type(plant).__name__, env, changes)

    @property
    def scenario(self) -> Any:
        return self.env.unwrapped.scenario

    @property
    def episodes(self) -> int:
        """The number of episodes when the user names none."""
        usual = _EPISODES.get(short_name(self.name), _USUAL_EPISODES)
        return int(getattr(self.scenario, "suggested_episodes", None) or usual)

    @property
    def heavy_tailed(self) -> bool:
        return short_name(self.name) == "MiniFab" and self.scenario.case != "intel"

    def remarks(self, episodes: int) -> list[str]:
        """What to say under a table whose longest run has `episodes`."""
        remarks = [f"Every policy ran through {', '.join(self.changes)}."] if self.changes else []
        if self.heavy_tailed and episodes < ENOUGH_FOR_HEAVY_TAILS:
            remarks.append(
                f"Fewer than {ENOUGH_FOR_HEAVY_TAILS} episodes often miss this plant's rare long "
                "jobs. The costs may be too low, and the intervals are widened for that."
            )
        return remarks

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
        return Setting(self.name, _remade(self.env, self.scenario.load(self.scenario, **changes)))


def _remade(like: Any, scenario: Any) -> Any:
    """A single environment of the same kind and id, by which a shipped agent is found."""
    env = getattr(like, "single", type(like))(scenario)
    env.spec = like.spec and gym.registry.get(like.spec.id)
    return env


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
