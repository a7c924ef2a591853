"""The parameters of functions and policies: which there are, and checks of single numbers."""

import inspect
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

from fabgym.core.errors import InputError


def full_signature(build: Callable[..., Any]) -> inspect.Signature:
    """Its signature. A class's `**keywords` become the keyword-only parameters of its bases."""
    signature = inspect.signature(build)
    listed = dict(signature.parameters)
    constructors = [vars(base).get("__init__") for base in getattr(build, "__mro__", ())]
    for constructor in [*filter(inspect.isfunction, constructors)][1:]:
        rest = [name for name, each in listed.items() if each.kind is each.VAR_KEYWORD]
        theirs = inspect.signature(constructor).parameters.values()
        more = [each for each in theirs if each.kind >= each.KEYWORD_ONLY]
        if not (rest and more):
            break
        del listed[rest[0]]
        listed |= {each.name: each for each in more if each.name not in listed}
    return signature.replace(parameters=list(listed.values()))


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
    finite = isinstance(value, Real) and not isinstance(value, bool) and _is_finite(number)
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


def _is_finite(number: Any) -> bool:
    # A huge int does not fit a float, and 1e300 does not fit a float32.
    return bool(abs(number if isinstance(number, int) else float(number)) < 1e300)
