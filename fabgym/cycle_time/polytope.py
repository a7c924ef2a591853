"""The geometry of convex sets of mixes."""

from itertools import combinations
from typing import Any

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray


def maximise(
    aim: FloatArray, sides: FloatArray, bounds: FloatArray, total: float = 0, free: int = 0
) -> FloatArray:
    """Over `sides @ x <= bounds`. With `total`, all but the last `free` sum to it."""
    from scipy.optimize import linprog

    summed = [np.arange(len(aim)) < len(aim) - free] if total else None
    return linprog(-aim, sides, bounds, summed, [total] if total else None, (None, None)).x


def distinct_mixes(rates: FloatArray) -> FloatArray:
    """The different mixes among rows of the products' release rates."""
    rates = rates[rates.sum(axis=1) > 0]
    mixes = rates / rates.sum(axis=1, keepdims=True)
    mixes[mixes < 1e-13] = 0
    # The odd offset keeps simple fractions away from the steps of the rounding.
    return mixes[np.unique(np.round(mixes + 3.3e-10, 9), axis=0, return_index=True)[1]]


def around(vertices: FloatArray) -> Any:
    """The order in which to draw the vertices of a region of three products."""
    if vertices.shape[1] != 3:
        return np.arange(len(vertices))
    offset = vertices - vertices.mean(axis=0)
    return np.argsort(np.arctan2(offset[:, 1], offset[:, 0]))


def edges(tight: BoolArray) -> list[tuple[int, int]]:
    """Two vertices are joined if no third lies on all the sides that they share."""
    return [
        (first, second)
        for first, second in combinations(range(len(tight)), 2)
        if tight[:, tight[first] & tight[second]].all(axis=1).sum() == 2
    ]
