"""Numbers as the cells of a table. A number that does not exist is an empty cell."""

import math
from collections.abc import Sequence
from typing import Any


def number(value: float | None, sign: str = "") -> str:
    """About four significant digits, and all the digits of a whole part below ten million."""
    if value is None or math.isnan(value):
        return ""
    if 1000 <= abs(value) < 1e7:
        return f"{value:{sign}.0f}"
    digits = 4 if 1e-3 <= abs(value) < 1000 else 3
    return f"{value:{sign}.{digits}g}"


def with_interval(value: float, interval: Sequence[float], sign: str = "") -> str:
    """A value and its interval, to two significant digits of the interval's width."""
    width = interval[1] - interval[0]
    if not width > 0:
        return number(value, sign)
    decimals = max(1 - math.floor(math.log10(width)), 0)
    if max(map(abs, interval)) >= 1e7 or decimals > 6:
        return f"{value:{sign}.3g} [{interval[0]:.3g}, {interval[1]:.3g}]"
    low, high = (f"{end:.{decimals}f}" for end in interval)
    return f"{value:{sign}.{decimals}f} [{low}, {high}]"


def percent(share: float) -> str:
    """A share in percent, with one decimal below 100%."""
    if math.isnan(share):
        return ""
    return f"{share:.1%}" if abs(share) < 1 else f"{number(round(100 * share, 0))}%"


def duration(seconds: float) -> str:
    """A short time to two digits, in the unit that suits it."""
    if math.isnan(seconds):
        return ""
    if seconds < 995e-6:
        amount, unit = seconds * 1e6, "µs"
    elif seconds < 1:
        amount, unit = seconds * 1e3, "ms"
    else:
        amount, unit = seconds, "s"
    rounded = float(f"{amount:.2g}")
    return f"{rounded:g} {unit}"


def spelt(value: Any) -> str:
    """A value as it is written on the command line."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        items = (repr(item) if isinstance(item, str) else spelt(item) for item in value)
        return f"[{','.join(items)}]"
    return str(value).lower() if isinstance(value, bool) else str(value)
