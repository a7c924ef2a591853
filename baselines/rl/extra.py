"""Imports that need the `rl` extra."""

from importlib import import_module
from types import ModuleType

from fabgym.toolkit import missing_extra


def import_with_torch(module: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] in ("torch", "stable_baselines3", "sb3_contrib"):
            raise missing_extra(purpose, "rl") from None
        raise
