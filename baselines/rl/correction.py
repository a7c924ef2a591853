"""What a residual agent sees, and how its action corrects that of its baseline."""

from typing import Any

import numpy as np
from gymnasium import spaces

from fabgym import InputError
from fabgym.toolkit import Array, BoolArray, FloatArray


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
