"""The tuned back end. It uses the internals of one minor release of Numba.

docs/reference/performance.md has what each trick gains. Keep none that gains under 10%.
"""

from fabgym.core.compiler.callbacks import call_back
from fabgym.core.compiler.tuned.chain import KernelChain, SeparateChains
from fabgym.core.compiler.tuned.handle import opener
from fabgym.core.compiler.tuned.jit import kernel, routine
from fabgym.core.compiler.tuned.loops import callback, checked_routine
from fabgym.core.compiler.tuned.prefetch import prefetch

__all__ = [
    "KernelChain",
    "SeparateChains",
    "call_back",
    "callback",
    "checked_routine",
    "kernel",
    "opener",
    "prefetch",
    "routine",
]
