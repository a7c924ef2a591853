"""The published controllers, our stronger ones and the shipped agents, as fabgym policies."""

from baselines.registry import defaults, describe, make, names, parameters, recipe

__all__ = ["defaults", "describe", "make", "names", "parameters", "recipe"]
