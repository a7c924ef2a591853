"""Compilation as fabgym's plants use it, for controllers that need it. Importing it loads Numba."""

from fabgym.core.compiler import kernel, routine

__all__ = ["kernel", "routine"]
