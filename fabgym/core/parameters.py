"""Checks of single numbers that users pass to functions and policies."""

import math
from numbers import Real
from typing import Any

from fabgym.core.errors import InputError


def checked_number(
    name: str,
    value: Any,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    above: float = -math.inf,
    integer: bool = False,
) -> Any:
    """`value` as a float or an int, if it is finite, in [low, high] and greater than `above`."""
    number: Any = value
    finite = isinstance(value, Real) and not isinstance(value, bool) and abs(number) < 1e300
    if finite and low <= number <= high and number > above and not (integer and number % 1):
        return int(number) if integer else float(number)
    limits = [
        f"{words} {limit:.15g}"
        for words, limit in (("above", above), ("at least", low), ("at most", high))
        if math.isfinite(limit)
    ]
    wanted = " ".join(
        filter(None, ["a whole number" if integer else "a number", " and ".join(limits)])
    )
    raise InputError(f"{name} must be {wanted}, not {value!r:.80}.")
