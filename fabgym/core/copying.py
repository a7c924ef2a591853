"""Copying a step's results out of a batch, for the caller to keep."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fabgym.core.arrays import Array
from fabgym.core.compiler import KernelChain, kernel, literal_unroll
from fabgym.core.plants import MANY_PLANTS

_SPAN = 256  # plants whose records stay in the cache from one field to the next
_SHARED_BYTES = 2**21  # a smaller copy takes less time than waking a thread


def copy_results(threads: int, observations: Array, fields: Sequence[Array]) -> list[Array]:
    """Copies of the observations, and of some fields of the plants' reports."""
    if len(observations) < MANY_PLANTS:
        return [observations.copy(), *[field.copy() for field in fields]]
    rows, columns = np.empty_like(observations), [np.empty_like(field) for field in fields]
    if rows.nbytes < _SHARED_BYTES:
        threads = 1
    pairs = tuple(zip(fields, columns, strict=True))
    KernelChain((_copy, observations, rows, pairs), span=_SPAN).run(0, len(rows), threads)
    return [rows, *columns]


@kernel
def _copy(first: int, last: int, source: Array, rows: Array, pairs: Any) -> None:
    for plant in range(np.uint64(first), np.uint64(last)):
        for feature in range(rows.shape[1]):
            rows[plant, feature] = source[plant, feature]
    for pair in literal_unroll(pairs):
        field, column = pair
        for plant in range(np.uint64(first), np.uint64(last)):
            column[plant] = field[plant]
