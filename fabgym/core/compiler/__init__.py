"""Compilation with Numba. No other folder touches Numba or llvmlite."""

from fabgym.core.compiler.chain import Call, KernelChain
from fabgym.core.compiler.hints import seldom
from fabgym.core.compiler.jit import flat_kernel, inline_routine, kernel, rare_routine, routine
from fabgym.core.compiler.prefetch import aligned_zeros, prefetch

__all__ = [
    "Call",
    "KernelChain",
    "aligned_zeros",
    "flat_kernel",
    "inline_routine",
    "kernel",
    "prefetch",
    "rare_routine",
    "routine",
    "seldom",
]
