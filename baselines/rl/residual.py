"""Wrappers in which an agent learns a correction to a baseline policy."""

from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector.utils import batch_space

from baselines.registry import make
from fabgym import InputError, Policy
from fabgym.toolkit import Array, BoolArray, FloatArray, checked_number, codec_of

DEFAULT_SCALE = 0.25


def residual_spaces(codec: Any) -> tuple[spaces.Box, Any]:
    """The observation gains the baseline's action; a discrete action gains one more choice."""
    action, observation = codec.action_space, codec.observation_space
    discrete = isinstance(action, spaces.Discrete)
    ones = np.ones(action.n if discrete else action.shape, np.float32)
    seen = spaces.Box(np.append(observation.low, -ones), np.append(observation.high, ones))
    return seen, spaces.Discrete(action.n + 1) if discrete else action


def with_advice(codec: Any, observations: FloatArray, advice: Array) -> FloatArray:
    if isinstance(codec.action_space, spaces.Discrete):
        advice = np.asarray(advice)[..., None] == np.arange(codec.action_space.n)
    return np.concatenate([observations, np.clip(advice, -1, 1)], axis=-1, dtype=np.float32)


def corrected(codec: Any, advice: Array, correction: Any, scale: float) -> Array:
    if np.shape(correction) != np.shape(advice):
        raise InputError(
            f"the action must have shape {np.shape(advice)}, not {np.shape(correction)}."
        )
    if isinstance(codec.action_space, spaces.Discrete):
        return np.where(np.equal(correction, codec.action_space.n), advice, correction)
    return np.clip(advice + scale * np.clip(correction, -1, 1), -1, 1).astype(np.float32)


def residual_masks(masks: BoolArray | None) -> Any:
    return None if masks is None else np.insert(masks, masks.shape[-1], True, axis=-1)


class _Advised:
    """What the single and the vector wrapper share."""

    env: Any

    def _take_baseline(self, baseline: Policy | str, scale: float) -> None:
        self._codec = codec_of(self.env)
        self.baseline = make(baseline, self.env) if isinstance(baseline, str) else baseline
        self.scale = checked_number("scale", scale, above=0, high=2)
        self._advice: Any = None

    def _advise(self, observations: FloatArray) -> FloatArray:
        self._advice = self.baseline.act(observations)
        return with_advice(self._codec, observations, self._advice)

    def _step(self, correction: Any) -> tuple[Any, ...]:
        if self._advice is None:
            raise ResetNeeded("Call reset() before step().")
        return self.env.step(corrected(self._codec, self._advice, correction, self.scale))

    def action_masks(self) -> BoolArray:
        return residual_masks(self.env.unwrapped.action_masks())


class Residual(_Advised, gym.Wrapper[Any, Any, Any, Any]):
    """The plant gets the baseline's action plus `scale` times the agent's.

    The observation ends with the baseline's action, one-hot if it is discrete. A discrete action
    gains a last choice, which follows the baseline. `baseline` is a policy or its name.
    """

    def __init__(self, env: Any, baseline: Policy | str, scale: float = DEFAULT_SCALE) -> None:
        gym.Wrapper.__init__(self, env)
        self._take_baseline(baseline, scale)
        self.observation_space, self.action_space = residual_spaces(self._codec)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self.baseline.seed(seed)
        self.baseline.reset()
        return self._advise(observation), info

    def step(self, action: Any) -> Any:
        observation, *outcome = self._step(action)
        return self._advise(observation), *outcome


class VectorResidual(_Advised, gym.vector.VectorWrapper):
    """`Residual` for a vector environment, with one baseline that acts on the whole batch.

    A `reset_mask` that selects only some plants is accepted on a step that ended an episode.
    """

    def __init__(self, env: Any, baseline: Policy | str, scale: float = DEFAULT_SCALE) -> None:
        gym.vector.VectorWrapper.__init__(self, env)
        self._take_baseline(baseline, scale)
        self.single_observation_space, self.single_action_space = residual_spaces(self._codec)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._ended = np.zeros(self.num_envs, dtype=bool)
        self._unadvised = self.baseline

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        mask = np.asarray((options or {}).get("reset_mask", True), dtype=bool)
        if not (mask.all() or self._ended.any()):
            raise InputError("reset all plants, or use reset_mask on a step that ends an episode.")
        observations, info = self.env.reset(seed=seed, options=options)
        if isinstance(seed, int):
            self.baseline.seed(seed)
        if not mask.all():
            self.baseline = self._unadvised
        self.baseline.reset(None if mask.all() else mask)
        return self._advise_batch(observations, self._ended & ~mask), info

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self._step(actions)
        self.baseline.reset(self._ended)
        seen = self._advise_batch(observations, terminated | truncated)
        return seen, rewards, terminated, truncated, info

    def _advise_batch(self, observations: FloatArray, ended: BoolArray) -> FloatArray:
        self._ended = ended
        if ended.any():
            # After a partial reset the other plants' observations come again, and a baseline with
            # memory must not learn from them twice.
            self._unadvised = deepcopy(self.baseline, {id(self._codec): self._codec})
        return self._advise(observations)
