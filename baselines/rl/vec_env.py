"""Stable-Baselines3's `VecEnv` over a native vector environment."""

from collections.abc import Sequence
from copy import deepcopy
from itertools import compress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import iterate
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from fabgym import InputError
from fabgym.plant import PlantVectorEnv, scenario_of
from fabgym.toolkit import Array, FloatArray

_GENERAL = gym.vector.SyncVectorEnv, gym.vector.AsyncVectorEnv
_PER_PLANT = ("action_masks", "metrics", "render")


class NativeVecEnv(VecEnv):
    """All plants in one kernel call: `NativeVecEnv(gym.make_vec("fabgym/RunToRun-v0", 64))`.

    It behaves as a `DummyVecEnv` of single environments does. With `infos=False` the dictionaries
    hold only what Stable-Baselines3 needs at the end of an episode, which is faster.
    """

    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any], *, infos: bool = True) -> None:
        if not hasattr(getattr(env, "unwrapped", None), "single_action_space"):
            raise InputError(f"expected a vector environment from gym.make_vec, not {env!r:.80}.")
        self.env = env
        self._infos = infos
        self._resets_itself = env.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
        if not self._resets_itself:
            _check_partial_resets(env)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def __repr__(self) -> str:
        return f"NativeVecEnv({self.env!r})"

    def reset(self) -> FloatArray:
        seeds: Any = self._seeds
        observations, _ = self.env.reset(seed=seeds, options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[FloatArray, FloatArray, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        ended = terminated | truncated
        infos = _split(info, self.num_envs) if self._infos else [{} for _ in range(self.num_envs)]
        if self._infos:
            for each, cut in zip(infos, (truncated & ~terminated).tolist(), strict=True):
                each["TimeLimit.truncated"] = cut
        if np.count_nonzero(ended):
            if self._resets_itself:
                last = [each.get("final_obs") for each in _split(info, self.num_envs)]
            else:
                last = list(iterate(self.env.observation_space, deepcopy(observations)))
                observations, _ = self.env.reset(options={"reset_mask": ended})
            for plant in np.flatnonzero(ended).tolist():
                infos[plant].pop("final_obs", None)
                infos[plant] |= infos[plant].pop("final_info", {})
                infos[plant]["terminal_observation"] = last[plant]
                infos[plant]["TimeLimit.truncated"] = not terminated[plant]
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[Array | None]:
        return self.env_method("render")

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        layer, plants = self._holder(attr_name), list(self._get_indices(indices))
        if hasattr(layer, attr_name):
            return [getattr(layer, attr_name)] * len(plants)
        if not self.has_attr(attr_name):  # asking would end a worker process
            raise AttributeError(f"the environments have no attribute {attr_name!r}")
        values = layer.call("get_wrapper_attr", attr_name)  # `get_attr` would call a method
        return [values[plant] for plant in plants]

    def has_attr(self, attr_name: str) -> bool:
        layer = self._holder(attr_name)
        general = isinstance(layer, _GENERAL)
        return hasattr(layer, attr_name) or (
            general and all(layer.call("has_wrapper_attr", attr_name))
        )

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("the plants of a batch share their attributes: set it for all.")
        setattr(self.env, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        layer, plants = self._holder(method_name), self._get_indices(indices)
        if method_name not in _PER_PLANT:
            raise InputError(f"a batch offers only {', '.join(_PER_PLANT)}, not {method_name!r}.")
        if isinstance(layer, _GENERAL) and not hasattr(layer, method_name):
            result: Any = layer.call(method_name, *arguments, **keywords)
        else:
            result = getattr(layer, method_name)(*arguments, **keywords)
        if isinstance(result, dict):
            return [{name: float(each[plant]) for name, each in result.items()} for plant in plants]
        return [None if result is None else result[plant] for plant in plants]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _holder(self, name: str) -> Any:
        """The outermost wrapper with this attribute, or else the batch under them all."""
        return next((each for each in _layers(self.env) if hasattr(each, name)), self.env.unwrapped)


def _layers(env: Any) -> list[Any]:
    return [env, *_layers(env.env)] if isinstance(env, gym.vector.VectorWrapper) else [env]


def _check_partial_resets(env: Any) -> None:
    """Stable-Baselines3 restarts a plant as soon as it ends, while the others go on."""
    *wrappers, batch = _layers(env)
    if not isinstance(batch, (PlantVectorEnv, *_GENERAL)):
        raise InputError(
            f"{type(batch).__name__} cannot restart one environment alone. "
            'Pass vectorization_mode="sync" to gym.make_vec.'
        )
    if scenario_of(env).fixed_steps:
        return  # they all end together
    for wrapper in wrappers:
        if isinstance(wrapper, gym.wrappers.vector.NormalizeObservation):
            raise InputError(
                "NormalizeObservation cannot restart one plant alone, and these episodes differ in "
                "length. Put Stable-Baselines3's VecNormalize around NativeVecEnv instead."
            )
        counts = isinstance(wrapper, gym.wrappers.vector.RecordEpisodeStatistics)
        if counts and isinstance(batch, _GENERAL):
            raise InputError(
                f"over a {type(batch).__name__}, RecordEpisodeStatistics forgets every episode "
                "when one restarts. Put Stable-Baselines3's VecMonitor around NativeVecEnv instead."
            )


def _split(info: Any, plants: int) -> list[dict[str, Any]]:
    """A dictionary per plant, from Gymnasium's one of arrays with their masks."""
    if isinstance(info, list):  # DictInfoToList has done it
        return info
    infos: list[dict[str, Any]] = [{} for _ in range(plants)]
    for name, values in info.items():
        if name.startswith("_"):
            continue
        if isinstance(values, dict):
            values = _split(values, plants)
        elif values.ndim == 1:
            values = values.tolist()
        mask = info.get(f"_{name}")
        present = [True] * plants if mask is None else mask.tolist()
        for each, value in compress(zip(infos, values, strict=True), present):
            each[name] = value
    return infos
