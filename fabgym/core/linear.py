"""Arithmetic on short vectors, for compiled code, which cannot call BLAS."""

from fabgym.core.arrays import FloatArray
from fabgym.core.compiler import inline_routine


@inline_routine
def dot(weights: FloatArray, values: FloatArray) -> float:
    """The weighted sum of as many of `values` as there are `weights`."""
    total = 0.0
    for place in range(len(weights)):
        total += weights[place] * values[place]
    return total
