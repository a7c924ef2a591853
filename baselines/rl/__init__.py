"""Agents: training with Stable-Baselines3, and running them in NumPy.

Only `train`, `NativeVecEnv` and loading a Stable-Baselines3 zip need PyTorch.
"""

from typing import TYPE_CHECKING, Any

from baselines.rl.agent import Agent, LearningCurve, load_agent, shipped_agent
from baselines.rl.extra import import_with_torch
from baselines.rl.residual import Residual, VectorResidual
from baselines.rl.shipped import shipped_seeds

if TYPE_CHECKING:
    from baselines.rl.training import train
    from baselines.rl.vec_env import NativeVecEnv

__all__ = [
    "Agent",
    "LearningCurve",
    "NativeVecEnv",
    "Residual",
    "VectorResidual",
    "load_agent",
    "shipped_agent",
    "shipped_seeds",
    "train",
]

_NEED_TORCH = {"NativeVecEnv": "baselines.rl.vec_env", "train": "baselines.rl.training"}


def __getattr__(name: str) -> Any:
    if name in _NEED_TORCH:
        return getattr(import_with_torch(_NEED_TORCH[name], name), name)
    raise AttributeError(f"module 'baselines.rl' has no attribute {name!r}")
