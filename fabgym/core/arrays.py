"""Names for the kinds of array in use."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
# Fields are attributes inside compiled code, which a type checker cannot follow.
Records: TypeAlias = Any
Record: TypeAlias = Any

_CACHE_LINE = 64  # bytes


def record_type(fields: Iterable[tuple[Any, ...]]) -> np.dtype[np.void]:
    """An aligned record type, as compiled code reads fastest."""
    return np.dtype(list(fields), align=True)


def aligned_zeros(shape: tuple[int, ...], kind: np.dtype[np.void]) -> Records:
    """Records that start on a cache line, where NumPy's would each straddle two."""
    memory = np.zeros(math.prod(shape) * kind.itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, kind, memory, offset=-memory.ctypes.data % _CACHE_LINE)
