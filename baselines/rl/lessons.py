"""What training changes in the plants' episodes and rewards. Scoring never sees these wrappers."""

from typing import Any

import gymnasium as gym
import numpy as np

from fabgym.toolkit import unknown

_LENGTH_FIELDS = ("runs", "days", "shifts")


class Staggered(gym.vector.VectorWrapper):
    """Cuts each plant's first episode to a different length.

    Plants that start together would show the learner only one part of an episode at a time.
    A plant that is cut must be reset by mask, as `NativeVecEnv` does.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        lengths = (getattr(env.unwrapped.scenario, name, None) for name in _LENGTH_FIELDS)
        length = next((length for length in lengths if length), 0)
        self._cuts = np.arange(self.num_envs) * int(length) // self.num_envs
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
        self._entry = entry
        self._typical = float(np.abs([info[entry] for info in infos]).mean()) or 1.0

    def step(self, actions: Any) -> Any:
        observations, _, terminated, truncated, info = self.env.step(actions)
        rewards = (0.4 - info[self._entry] / self._typical) / 2
        return observations, rewards, terminated, truncated, info
