"""The nights, weekends and shutdowns of a fab that does not work round the clock."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray
from fabgym.fab.logs.operations import Operations

# A pause is a time in which no operation starts anywhere. All lengths here are in hours.
_SHORTEST_PAUSE = 3
_PAUSE_IN_GAPS = 8  # usual gaps between two starts
_NEAR = 2  # times of day this close are the same opening or closing time
_RECURRING = 0.6  # of the pauses end near one time of day, if they are nights or weekends
_CLOSED_SHARE = 0.1  # of the history; less does no more harm than an outage
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Closures(NamedTuple):
    """The periods in which the fab was closed, on the log's clock."""

    begins: FloatArray
    ends: FloatArray
    share: float  # of the history
    description: str  # such as "works only from about 08:00 to 16:00"

    def working_time(self, times: FloatArray) -> FloatArray:
        """The times on a clock that stands still while the fab is closed."""
        edges = np.column_stack([self.begins, self.ends]).ravel()
        closed = np.append(0, np.cumsum(self.ends - self.begins)).repeat(2)[1:-1]
        shifted = times - np.interp(times, edges, closed)
        # Within a closure, rounding must not put an end before its start.
        return np.round(shifted, 9)

    def hold_lots(self, entry: FloatArray, exit: FloatArray) -> bool:
        """Whether lots, which enter and leave at these times, stay through most closures."""
        entered = np.searchsorted(np.sort(entry), self.begins, "right")
        left = np.searchsorted(np.sort(exit), self.ends)
        return bool(np.mean(entered > left) >= 0.5)


def find_closures(log: Operations, hour: float) -> Closures | None:
    """Pauses that end at one time of day, or are very long. `hour` is in the log's unit.

    A breakdown can stop a small fab too, but it ends at any time of day.
    """
    starts = (np.unique(log["start"]) + log.origin) / hour
    if len(starts) < 20:
        return None
    gaps, span = np.diff(starts), starts[-1] - starts[0]
    pauses = np.flatnonzero(gaps >= max(_SHORTEST_PAUSE, _PAUSE_IN_GAPS * np.median(gaps)))
    begins, ends = starts[pauses], starts[pauses + 1]
    is_shutdown = gaps[pauses] >= max(24, _CLOSED_SHARE * span, 50 * np.median(gaps))
    opens, at_opening = _usual_time_of_day(ends)
    if at_opening.sum() >= max(3, _RECURRING * len(pauses)):
        # The first start comes a little after the opening, and the last before the closing.
        opens += float(np.quantile(_hours_after(opens, ends[at_opening]), 0.1))
        closes, at_closing = _usual_time_of_day(begins)
        closes += float(np.quantile(_hours_after(closes, begins[at_closing]), 0.9))
        closed = at_opening | at_closing | is_shutdown
        begins = _moved_to(closes, begins[closed], later=True)
        ends = np.maximum(_moved_to(opens, ends[closed], later=False), begins)
        description = _describe_hours(begins, ends, opens, closes, span, log.dated)
    elif is_shutdown.any():
        begins, ends = begins[is_shutdown], ends[is_shutdown]
        description = _describe_shutdown(begins[0], ends[0], log.dated)
    else:
        return None
    share = float(np.sum(ends - begins) / span)
    if share < _CLOSED_SHARE:
        return None
    return Closures(begins * hour - log.origin, ends * hour - log.origin, share, description)


def _hours_after(time_of_day: float, times: FloatArray) -> FloatArray:
    """From -12 to 12."""
    return (times - time_of_day + 12) % 24 - 12


def _usual_time_of_day(times: FloatArray) -> tuple[float, BoolArray]:
    """The quarter of an hour that most of the times lie near, and which of them do."""
    quarters = np.arange(0, 24, 0.25)
    near = [np.abs(_hours_after(quarter, times)) <= _NEAR for quarter in quarters]
    best = int(np.argmax(np.sum(near, axis=1)))
    return float(quarters[best]), near[best]


def _moved_to(time_of_day: float, times: FloatArray, *, later: bool) -> FloatArray:
    """The times, moved on or back to that time of day where it is near."""
    shift = -_hours_after(time_of_day, times)
    is_right_way = shift >= 0 if later else shift <= 0
    return np.where(is_right_way & (np.abs(shift) <= 2 * _NEAR), times + shift, times)


def _describe_hours(
    begins: FloatArray, ends: FloatArray, opens: float, closes: float, span: float, dated: bool
) -> str:
    is_daily = np.median(ends - begins) < 24 and len(begins) > span / 24 / 3
    if is_daily:
        hours = f"works only from about {_clock(opens)} to {_clock(closes)}"
        if np.max(ends - begins) >= 30:
            hours += ", and not on every day"
        return hours
    if not dated:
        return f"stands still {len(begins)} times, for about {np.median(ends - begins):.0f} hours"
    usual = np.argsort(ends - begins)[len(begins) // 2]
    first_day, last_day = (_WEEKDAYS[_date(each[usual]).weekday()] for each in (begins, ends))
    return f"stands still from about {first_day} {_clock(closes)} to {last_day} {_clock(opens)}"


def _describe_shutdown(begin: float, end: float, dated: bool) -> str:
    if dated:
        return f"stands still from {_date(begin):%Y-%m-%d %H:%M} to {_date(end):%Y-%m-%d %H:%M}"
    return f"stands still from hour {begin:.0f} to hour {end:.0f}"


def _clock(hours: float) -> str:
    """The time of day to the nearest half hour."""
    hour, half = divmod(round(2 * hours) % 48, 2)
    return f"{hour:02}:{30 * half:02}"


def _date(hours: float) -> datetime:
    return datetime.fromtimestamp(3600 * hours, UTC)
