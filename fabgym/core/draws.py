"""A value for each of a scenario's ranges: at random, or at the corners that test them."""

import random
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, cycle, product
from typing import Any, NamedTuple

from fabgym.core.errors import InputError
from fabgym.core.ranges import Range, Uniform

TOP = 1 - 1e-9  # the place of a range's high end
MAX_PAIRS = 400  # two ranges whose ends and choices make more pairs are not tried in all of them

Ranges = Mapping[str, Range]
Values = dict[str, Any]


class End(NamedTuple):
    """One end of one interval of a range, or one of its choices."""

    option: float  # the uniform number that picks the interval or the choice
    place: float  # 0 or `TOP`


def random_values(ranges: Ranges, seed: int | str) -> Values:
    """The values of the episode whose plant has this seed."""
    values = {}
    for key, each in ranges.items():
        # A stream per field, so that a further range changes no other. Python keeps this sequence.
        uniform = random.Random(f"{seed} {key}").random
        values[key] = _draw(key, each, uniform, uniform)
    return values


def extreme_values(ranges: Ranges) -> Iterator[Values]:
    """All ranges at their low ends and all at their high ends, for every interval and choice."""
    count = max((len(each.options) for each in ranges.values()), default=0)
    for option in range(count):
        for place in (0.0, TOP):
            yield _values_at(ranges, [End((option + 0.5) / count, place)] * len(ranges))


def mixed_values(ranges: Ranges) -> Iterator[Values]:
    """Values that may break a rule between fields, such as low ≤ high, which the extremes keep."""
    ends = [_ends(each) for each in ranges.values()]
    for corner in _corners([len(each) for each in ends]):
        yield _values_at(ranges, [own[k] for own, k in zip(ends, corner, strict=True)])
    if any(isinstance(each.nominal, list | tuple | dict) for each in ranges.values()):
        # The entries of a list at opposite ends, and then at random.
        for turns in ((0.0, TOP), (TOP, 0.0)):
            yield {
                key: _draw(key, each, cycle(turns).__next__, cycle(turns).__next__)
                for key, each in ranges.items()
            }
        for seed in range(4):
            yield random_values(ranges, seed)


def _ends(given: Range) -> list[End]:
    """The choices in their order, or the ends of the intervals from the lowest to the highest."""
    options = [(k + 0.5) / len(given.options) for k in range(len(given.options))]
    if given.form == "choices":
        return [End(option, 0.0) for option in options]
    by_value = {}
    for option, (low, high) in zip(options, given.options, strict=True):
        by_value[high], by_value[low] = End(option, TOP), End(option, 0.0)
    return [by_value[value] for value in sorted(by_value)]


def _corners(counts: Sequence[int]) -> list[tuple[int, ...]]:
    """For ranges with so many ends each, which end of each to try together.

    All combinations would be too many. So these are: all low, all high, each range at one end
    with all others at the opposite one, and enough more that any two ends meet.
    """
    fields = range(len(counts))
    lowest, highest = tuple(0 for _ in counts), tuple(count - 1 for count in counts)
    corners = [lowest, highest]
    for k in fields:
        corners.append((*lowest[:k], highest[k], *lowest[k + 1 :]))
        corners.append((*highest[:k], lowest[k], *highest[k + 1 :]))
    unmet = [
        {one: end, other: other_end}
        for one, other in combinations(fields, 2)
        if counts[one] * counts[other] <= MAX_PAIRS
        for end, other_end in product(range(counts[one]), range(counts[other]))
        if not any((each[one], each[other]) == (end, other_end) for each in corners)
    ]
    while unmet:
        chosen: dict[int, int] = {}
        later = []
        for pair in unmet:
            if all(chosen.get(field, end) == end for field, end in pair.items()):
                chosen |= pair
            else:
                later.append(pair)
        corners.append(tuple(chosen.get(k, 0) for k in fields))
        unmet = later
    return list(dict.fromkeys(corners))


def _values_at(ranges: Ranges, ends: Sequence[End]) -> Values:
    return {
        key: _draw(key, each, _always(end.option), _always(end.place))
        for (key, each), end in zip(ranges.items(), ends, strict=True)
    }


def _always(number: float) -> Uniform:
    return lambda: number


def _draw(key: str, given: Range, option: Uniform, place: Uniform) -> Any:
    try:
        return given.draw(option, place)
    except InputError as error:
        raise InputError(f"ranges: {key}: {error}") from None
