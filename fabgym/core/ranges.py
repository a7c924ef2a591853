"""The ranges from which each episode draws its plant. See docs/guides/ranges.md."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from fabgym.core.errors import InputError
from fabgym.core.parameters import checked_number

_FORMS = "[low, high], {factor = [low, high]}, {choices = [...]} or {least = ..., mean = ...}"

Uniform = Callable[[], float]  # gives numbers from 0 to below 1


class Range:
    """What one field may be drawn as. `given` is refused unless it has one of the four forms.

    Each entry of a list or table in `nominal` draws its own value. With `whole=None`, a value is a
    whole number if the ends of its interval are.
    """

    def __init__(self, given: Any, nominal: Any = None, whole: bool | None = None) -> None:
        self.nominal, self._whole = nominal, whole
        self.options: list[Any]  # the choices, or the intervals as (low, high)
        keys = set(given) if isinstance(given, Mapping) else None
        if keys is None:
            self.form, self.options = "between", _intervals(given)
        elif keys == {"factor"}:
            self.form, self.options = "factor", _intervals(given["factor"])
        elif keys == {"choices"}:
            if not (isinstance(given["choices"], list | tuple) and given["choices"]):
                raise InputError("choices must be a list of at least one value.")
            self.form, self.options = "choices", list(given["choices"])
        elif keys == {"least", "mean"}:
            least = checked_number("least", given["least"], low=0)
            checked_number("mean", given["mean"], above=least)
            self.form, self.options = "exponential", [(given["least"], math.inf)]
            self._mean = given["mean"]
        else:
            raise InputError(f"write {_FORMS}, not {given!r:.80}.")

    def draw(self, option: Uniform, place: Uniform) -> Any:
        """A value. `option` picks a choice or an interval, and `place` a point in the interval."""
        if self.form == "choices":
            return self.options[int(option() * len(self.options))]
        return self._draw_like(self.nominal, option, place)

    def _draw_like(self, nominal: Any, option: Uniform, place: Uniform) -> Any:
        if isinstance(nominal, (list, tuple)):
            return [self._draw_like(each, option, place) for each in nominal]
        if isinstance(nominal, dict):
            return {name: self._draw_like(each, option, place) for name, each in nominal.items()}
        if self.form == "exponential":  # so that no step is nearer to the end than the one before
            least = self.options[0][0]
            value = least - (self._mean - least) * math.log1p(-place())
            return round(value) if self._whole else value
        low, high = self.options[int(option() * len(self.options))]
        if self.form == "factor":
            if not isinstance(nominal, (int, float)):
                raise InputError(
                    "a factor needs a number to scale. Set the field, or give [low, high]."
                )
            value = nominal * (low + (high - low) * place())
            return round(value) if self._whole else value
        if self._whole or (self._whole is None and isinstance(low, int) and isinstance(high, int)):
            if math.ceil(low) > high:
                raise InputError(f"there is no whole number from {low} to {high}.")
            return math.ceil(low) + int((math.floor(high) - math.ceil(low) + 1) * place())
        return low + (high - low) * place()


def _intervals(given: Any) -> list[Any]:
    """One interval, or several of equal chance."""
    several = isinstance(given, list | tuple) and given and isinstance(given[0], list | tuple)
    intervals = list(given) if several else [given]
    for each in intervals:
        if not (isinstance(each, list | tuple) and len(each) == 2):
            raise InputError(f"write {_FORMS}, not {given!r:.80}.")
        low = checked_number("the low end", each[0])
        checked_number("the high end", each[1], low=low)
    return intervals
