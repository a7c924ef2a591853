"""The units that a heading may state: of a length of time, of a rate and of a share."""

import re

SECONDS = {
    "millisecond": 0.001,
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86_400,
    "week": 604_800,
}
"""Months, years and shifts have no fixed length, and "m" may be a minute or a month."""

_SPELLINGS = {
    "millisecond": r"milliseconds?|ms|msecs?",
    "second": r"seconds?|s|secs?",
    "minute": r"minutes?|mins?",
    "hour": r"hours?|h|hrs?",
    "day": r"days?|d",
    "week": r"weeks?|wks?",
}
_PER = r"(?: ?/ ?|\bper )"
_SHARES = {"%": 0.01, "percent": 0.01, "per cent": 0.01, "pct": 0.01, "\u2030": 0.001, "ppm": 1e-6}
_SHARES |= dict.fromkeys(("", "-", "1", "fraction", "share", "0-1", "0..1", "0 to 1"), 1.0)


def time_unit(text: str) -> str | None:
    """The key of `SECONDS` that "min", "in hours" or "sec/lot" stands for, if any."""
    return _named_unit(re.sub(rf" ?{_PER}(lot|batch|job|run)$", "", _bare(text)))


def rate_unit(text: str) -> str | None:
    """The key of `SECONDS` in a rate of lots such as "lots/day", "per hour" or "1/h", if any."""
    rate = re.fullmatch(rf"(?:lots?|lot starts|1|#)? ?{_PER}(.+)", _bare(text))
    return _named_unit(rate[1]) if rate else None


def share_scale(text: str) -> float | None:
    """What turns a share in this unit, such as "%", into a fraction of 1."""
    return _SHARES.get(_bare(text))


def without_noise(value: float) -> float:
    """A converted value without its rounding error: 1:30:00 is 90 minutes, not 89.99999999."""
    return float(f"{value:.14g}")


def _bare(text: str) -> str:
    return text.lower().removeprefix("in ").removesuffix(".")


def _named_unit(text: str) -> str | None:
    for unit, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, text.removesuffix(".")):
            return unit
    return None
