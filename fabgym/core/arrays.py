"""Names for the kinds of array in use."""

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


def record_type(fields: Iterable[tuple[Any, ...]]) -> np.dtype[np.void]:
    """An aligned record type, as compiled code reads fastest."""
    return np.dtype(list(fields), align=True)
