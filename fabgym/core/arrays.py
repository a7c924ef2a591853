"""Names for the kinds of array in use."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
"""A NumPy array of floats."""
IntArray: TypeAlias = NDArray[np.integer[Any]]
"""A NumPy array of whole numbers."""
BoolArray: TypeAlias = NDArray[np.bool_]
"""A NumPy array of flags."""
Array: TypeAlias = NDArray[Any]
"""A NumPy array of any type."""
# Fields are attributes inside compiled code, which a type checker cannot follow.
Records: TypeAlias = Any
"""An array of records, whose fields are attributes in compiled code."""
Record: TypeAlias = Any
"""One row of `Records`."""

_CACHE_LINE = 64  # bytes


def record_type(fields: Iterable[tuple[Any, ...]]) -> np.dtype[np.void]:
    """An aligned record type, as compiled code reads fastest."""
    return np.dtype(list(fields), align=True)


def aligned_zeros(shape: tuple[int, ...], kind: np.dtype[np.void]) -> Records:
    """Records that start on a cache line, where NumPy's would each straddle two."""
    memory = np.zeros(math.prod(shape) * kind.itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, kind, memory, offset=-memory.ctypes.data % _CACHE_LINE)
