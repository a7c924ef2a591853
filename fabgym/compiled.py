"""Compilation as fabgym's plants use it, for controllers that need it. Importing it loads Numba."""

from fabgym.core.arrays import Record, Records, record_type
from fabgym.core.compiler import KernelChain, inline_routine, kernel, routine
from fabgym.core.linear import dot

__all__ = [
    "KernelChain",
    "Record",
    "Records",
    "dot",
    "inline_routine",
    "kernel",
    "record_type",
    "routine",
]
