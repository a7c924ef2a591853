"""Compilation with Numba. No other folder touches Numba or llvmlite.

A kernel or routine must not allocate: all its arrays come from the caller. `fabgym.core.backend`
chooses the module that compiles it, and all three give the same results.
"""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numba import literal_unroll

from fabgym.core.backend import backend_name
from fabgym.core.compiler.chain import Call
from fabgym.core.compiler.directory import Directory

__all__ = [
    "Call",
    "Directory",
    "KernelChain",
    "SeparateChains",
    "call_back",
    "callback",
    "checked_routine",
    "inline_routine",
    "kernel",
    "literal_unroll",
    "opener",
    "prefetch",
    "routine",
    "separate_routine",
]

Function = TypeVar("Function", bound=Callable[..., Any])

_backend: Any = import_module(f"{__name__}.{backend_name()}")

if TYPE_CHECKING:
    from fabgym.core.compiler.chain import KernelChain, SeparateChains
else:
    KernelChain = _backend.KernelChain
    SeparateChains = _backend.SeparateChains

# In a kernel, `call_back(address, subject, settings)` is a `callback`'s value for two records.
call_back: Callable[..., float] = _backend.call_back
# In a kernel, `prefetch(record)` or `prefetch(table, rows)` starts to load what is soon needed.
prefetch: Callable[..., None] = _backend.prefetch


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _backend.kernel(function)


def routine(function: Function) -> Function:
    """Mark a function that kernels call. From Python it stays a plain function."""
    return _backend.routine(function, inline=None)


def inline_routine(function: Function) -> Function:
    """A `routine` that is always inlined: for short functions on a hot path."""
    return _backend.routine(function, inline=True)


def separate_routine(function: Function) -> Function:
    """A `routine` that is never inlined. LLVM is slow on one huge function, so mark long ones."""
    return _backend.routine(function, inline=False)


def checked_routine(function: Function) -> Function:
    """Mark a function that a `callback` calls. It is checked as the callback itself is."""
    return _backend.checked_routine(function)


def opener(directory: Directory) -> Callable[[Any], Any]:
    """The routine that turns a status, as a row of 64-bit words, into the handle of its tables."""
    return _backend.opener(directory)


def callback(
    function: Callable[..., float],
    subject: np.dtype[Any],
    settings: np.dtype[Any],
    *,
    arguments: Callable[[Any], tuple[Any, ...]],
) -> Any:
    """Compile the number `function(subject, *arguments(settings))`, for records of these types.

    Kernels call the result by its `address`, which is valid while the result is kept. If
    `function` raises or uses an index out of range, its value is NaN. On the tuned back end the
    same holds for a loop that does not end.
    """
    return _backend.callback(function, (subject, settings), arguments)
