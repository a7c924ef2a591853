"""Copying a step's results out of a batch, for the caller to keep."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import literal_unroll

from fabgym.core.arrays import Array
from fabgym.core.compiler.chain import KernelChain
from fabgym.core.compiler.jit import kernel
from fabgym.core.compiler.native import call_address
from fabgym.core.plants import MANY_PLANTS

_SPAN = 256  # plants whose records stay in the cache from one field to the next
_MEMMOVE = ctypes.cast(ctypes.memmove, ctypes.c_void_p).value


def copy_results(threads: int, observations: Array, fields: Sequence[Array]) -> list[Array]:
    """Copies of the observations, and of some fields of the plants' reports."""
    if len(observations) < MANY_PLANTS:
        return [observations.copy(), *[field.copy() for field in fields]]
    rows, columns = np.empty_like(observations), [np.empty_like(field) for field in fields]
    pairs = tuple(zip(fields, columns, strict=True))
    KernelChain((_copy, observations, rows, pairs, _MEMMOVE), span=_SPAN).run(0, len(rows), threads)
    return [rows, *columns]


@kernel
def _copy(first: int, last: int, source: Array, rows: Array, pairs: Any, memmove: int) -> None:
    target, origin = np.int64(rows[first].ctypes.data), np.int64(source[first].ctypes.data)
    call_address(memmove, (target, origin, (last - first) * source.strides[0]))
    for pair in literal_unroll(pairs):
        field, column = pair
        for plant in range(np.uint64(first), np.uint64(last)):
            column[plant] = field[plant]
