"""Stable-Baselines3's `VecEnv` over a native vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from fabgym import InputError
from fabgym.toolkit import Array, FloatArray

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
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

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
        infos: list[dict[str, Any]]
        if self._infos:
            columns = {name: values for name, values in info.items() if name[0] != "_"}
            columns["TimeLimit.truncated"] = truncated & ~terminated
            rows = zip(*(values.tolist() for values in columns.values()), strict=True)
            infos = [dict(zip(columns, row, strict=True)) for row in rows]
        else:
            infos = [{} for _ in range(self.num_envs)]
        if np.count_nonzero(ended):
            for plant in np.flatnonzero(ended).tolist():
                infos[plant]["terminal_observation"] = observations[plant]
                infos[plant]["TimeLimit.truncated"] = not terminated[plant]
            observations, _ = self.env.reset(options={"reset_mask": ended})
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[Array | None]:
        return self.env_method("render")

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        layer: Any = self.env
        while not hasattr(layer, attr_name) and hasattr(layer, "env"):
            layer = layer.env
        return [getattr(layer, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("the plants of a batch share their attributes: set it for all.")
        setattr(self.env, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name not in _PER_PLANT:
            raise InputError(f"a batch offers only {', '.join(_PER_PLANT)}, not {method_name!r}.")
        result = self.get_attr(method_name)[0](*arguments, **keywords)
        plants = self._get_indices(indices)
        if isinstance(result, dict):
            return [{name: float(each[plant]) for name, each in result.items()} for plant in plants]
        return [None if result is None else result[plant] for plant in plants]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
