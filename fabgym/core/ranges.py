"""The ranges from which each episode draws its plant. See docs/guides/ranges.md."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from fabgym.core.errors import InputError
from fabgym.core.parameters import checked_number

_FORMS = "[low, high], {factor = [low, high]}, {choices = [...]} or {least = ..., mean = ...}"


def check_range(given: Any) -> None:
    """Refuse what has none of the four forms."""
    keys = set(given) if isinstance(given, Mapping) else None
    if keys is None:
        _intervals(given)
    elif keys == {"factor"}:
        _intervals(given["factor"])
    elif keys == {"choices"}:
        if not (isinstance(given["choices"], list | tuple) and given["choices"]):
            raise InputError("choices must be a list of at least one value.")
    elif keys == {"least", "mean"}:
        checked_number("mean", given["mean"], above=checked_number("least", given["least"], low=0))
    else:
        raise InputError(f"write {_FORMS}, not {given!r:.80}.")


def option_count(given: Any) -> int:
    """How many choices or intervals a range has."""
    if not isinstance(given, Mapping):
        return len(_intervals(given))
    return option_count(given["factor"]) if "factor" in given else len(given.get("choices", [0]))


def draw(
    given: Any,
    nominal: Any,
    whole: bool | None,
    option: Callable[[], float],
    share: Callable[[], float],
) -> Any:
    """A value from a range. `option` picks a choice or an interval, and `share` a place in it.

    Both give numbers in [0, 1). Each entry of a list or table in `nominal` draws its own value.
    With `whole=None`, the value is a whole number if the interval's ends are.
    """
    form = given if isinstance(given, Mapping) else {"between": given}
    if "choices" in form:
        return form["choices"][int(option() * len(form["choices"]))]
    if isinstance(nominal, list | tuple):
        return [draw(given, each, whole, option, share) for each in nominal]
    if isinstance(nominal, dict):
        return {name: draw(given, each, whole, option, share) for name, each in nominal.items()}
    if "mean" in form:  # exponential, so that no step is nearer to the end than the one before
        value = form["least"] - (form["mean"] - form["least"]) * math.log1p(-share())
        return round(value) if whole else value
    intervals = _intervals(*form.values())
    low, high = intervals[int(option() * len(intervals))]
    if "factor" in form:
        if not isinstance(nominal, int | float):
            raise InputError(
                "a factor needs a number to scale. Set the field, or give [low, high]."
            )
        value = nominal * (low + (high - low) * share())
        return round(value) if whole else value
    if whole or (whole is None and isinstance(low, int) and isinstance(high, int)):
        if math.ceil(low) > high:
            raise InputError(f"there is no whole number from {low} to {high}.")
        return math.ceil(low) + int((math.floor(high) - math.ceil(low) + 1) * share())
    return low + (high - low) * share()


def _intervals(given: Any) -> list[Any]:
    """One interval, or several of equal chance."""
    listed = isinstance(given, list | tuple) and given
    intervals = list(given) if listed and isinstance(given[0], list | tuple) else [given]
    for each in intervals:
        if not (isinstance(each, list | tuple) and len(each) == 2):
            raise InputError(f"write {_FORMS}, not {given!r:.80}.")
        checked_number("the high end", each[1], low=checked_number("the low end", each[0]))
    return intervals
