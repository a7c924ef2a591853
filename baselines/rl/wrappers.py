"""What training changes in an environment. Scoring never sees these wrappers."""

from typing import Any

import gymnasium as gym
import numpy as np

from baselines.rl.unit_actions import UnitActions
from fabgym.toolkit import codec_of, unknown


class AsPlant(gym.Wrapper[Any, Any, Any, Any]):
    """Gives any environment the spaces of a plant, which are all that an agent file can express."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._codec, self._own_actions = codec_of(env), UnitActions(env.action_space)
        self.observation_space = self._codec.observation_space
        self.action_space = self._own_actions.space

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._codec.rows(observation)[0][0], info

    def step(self, action: Any) -> Any:
        observation, *outcome = self.env.step(self._own_actions(np.asarray([action]))[0])
        return self._codec.rows(observation)[0][0], *outcome


class Masked(gym.vector.VectorWrapper):
    """Offers the codec's masks as `action_masks`, so that a plant need not have that method."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._codec = codec_of(env)

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        self._observations, info = self.env.reset(seed=seed, options=options)
        return self._observations, info

    def step(self, actions: Any) -> Any:
        self._observations, *outcome = self.env.step(actions)
        return self._observations, *outcome

    def action_masks(self) -> Any:
        return self._codec.action_masks(self._observations)


class Staggered(gym.vector.VectorWrapper):
    """Cuts each plant's first episode to a different length.

    Plants that start together would show the learner only one part of an episode at a time.
    A plant that is cut must be reset by mask, as `NativeVecEnv` does.
    """

    def __init__(self, env: Any, length: int) -> None:
        super().__init__(env)
        self._cuts = np.arange(self.num_envs) * length // self.num_envs
        self._steps = 0

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        self._steps += 1
        if self._steps <= self._cuts[-1]:
            truncated = truncated | (self._cuts == self._steps)
        return observations, rewards, terminated, truncated, info


class Signal(gym.vector.VectorWrapper):
    """Rewards minus one entry of `info`, such as the part of the cost that a policy can change.

    It is centred and scaled by the mean of that entry while the action is 0.
    """

    def __init__(self, env: Any, entry: str, seed: int) -> None:
        super().__init__(env)
        env.reset(seed=seed)
        idle = np.zeros(env.action_space.shape, env.action_space.dtype)
        infos = [env.step(idle)[-1] for _ in range(100)]
        if entry not in infos[0]:
            raise unknown("signal", entry, ["reward", *(key for key in infos[0] if key[0] != "_")])
        self._entry, zeros = entry, np.zeros(env.num_envs)
        self._typical = float(np.abs([info.get(entry, zeros) for info in infos]).mean()) or 1.0

    def step(self, actions: Any) -> Any:
        observations, _, terminated, truncated, info = self.env.step(actions)
        rewards = (0.4 - info[self._entry] / self._typical) / 2
        return observations, rewards, terminated, truncated, info
