"""The published controllers, our stronger ones and the shipped agents, as fabgym policies."""

from baselines.registry import make, names

__all__ = ["make", "names"]
