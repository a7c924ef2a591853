"""Dates in the usual spellings. The order of day and month is decided once for a whole column."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime

from fabgym.core.tables.cells import CellError, plain

_FIGURES = re.compile(
    r"(?:[A-Za-z]{2,9}\.?,? )?(\d{1,4}) ?([./\-年년]) ?(\d\d?) ?[./\-月월] ?(\d{1,4})(?!\d)[.日일]?"
    r"[ ,T_-]*(.*)",
    re.ASCII,
)
_COMPACT = re.compile(r"((?:19[7-9]|20\d)\d[01]\d[0-3]\d)[ T_-]?(\d{4}(?:\d\d)?)?", re.ASCII)
# Hours east of Greenwich, for the zone names that have one meaning.
_ZONES = {"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {"JST": 9, "KST": 9, "SGT": 8, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8}
_ZONES |= {"PDT": -7}
_CURE = "Write dates like 2024-03-09 05:00."


def are_compact_dates(cells: list[str]) -> bool:
    """Whether all these numbers are dates like 20240309 or 20240309050000."""
    return all(_COMPACT.fullmatch(cell) and _moment(cell, "ymd") for cell in cells)


def parse_dates(cells: list[str], order: str | None) -> list[float]:
    """Seconds since 1970. A time without a zone is taken as it reads on the clock."""
    order = order or _order(cells)
    moments: list[datetime] = []
    for cell in cells:
        moment = _moment(cell, order)
        if moment is None:
            raise CellError(cell, f"is not a whole date in a known spelling. {_CURE}")
        if moments and (moment.tzinfo is None) != (moments[0].tzinfo is None):
            raise CellError(cell, f"and {cells[0]!r} mix times with and without a zone. Use one.")
        moments.append(moment)
    return [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments]


def _day(figures: tuple[str, ...], order: str) -> date | None:
    named = dict(zip("ymd" if len(figures[0]) == 4 else order, figures, strict=True))
    year = int(named["y"])
    if len(named["y"]) == 2:
        year += 2000 if year < 69 else 1900
    with suppress(ValueError):
        return date(year, int(named["m"]), int(named["d"])) if year >= 1000 else None
    return None


def _order(cells: list[str]) -> str:
    matches = [(m, c) for c in cells if (m := _FIGURES.fullmatch(plain(c))) and len(m[1]) < 4]
    days = {match.group(1, 3, 4): cell for match, cell in reversed(matches)}
    if not days:
        return "ymd"
    readings = {order: [_day(day, order) for day in days] for order in ("dmy", "mdy", "ymd")}
    valid = {order: list(filter(None, read)) for order, read in readings.items() if all(read)}
    if not valid:  # the best of them then fails at the cell that is to blame
        return min(readings, key=lambda order: readings[order].count(None))
    if "dmy" in valid and all(match[2] == "." for match, _ in matches):
        valid.pop("mdy", None)
    # Few put a two-digit year first, so that reading counts only if it keeps the days closer.
    spans = {order: max(read) - min(read) for order, read in valid.items()}
    if "ymd" in valid and any(spans[order] <= spans["ymd"] for order in valid if order != "ymd"):
        del valid["ymd"]
    for cell, *meanings in reversed(list(zip(days.values(), *valid.values(), strict=True))):
        if len(set(meanings)) > 1:
            either = " or ".join(f"{day.day} {day:%B %Y}" for day in dict.fromkeys(meanings))
            raise CellError(cell, f"may mean {either}. {_CURE}", "dates")
    return next(iter(valid))


def _moment(cell: str, order: str) -> datetime | None:
    text = plain(cell)
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]}T{compact[2] or '00'}"
    elif figures := _FIGURES.fullmatch(text):
        if (day := _day(figures.group(1, 3, 4), order)) is None:
            return None
        clock = re.sub(r"^(\d\d?)\.(\d\d)(?:\.(\d\d))?$", _with_colons, figures[5])
        text = f"{day} {clock.removesuffix(' Uhr')}".strip()
    elif not re.search("[A-Za-z]{3}", text):
        return None
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return _spelt_out(text)


def _with_colons(clock: re.Match[str]) -> str:
    """In ISO 8601, 05.30 is not half past five."""
    return ":".join(filter(None, clock.groups()))


def _spelt_out(text: str) -> datetime | None:
    from dateutil.parser import parse

    def offset(name: str | None, seconds: int | None) -> int | None:
        return seconds if seconds is not None or name is None else _ZONES[name] * 3600

    # People mean GMT+8 as east of Greenwich, which dateutil reads as west.
    text = re.sub(r"\b(?:GMT|UTC) ?(?=[+-]\d)", "", text[:100])
    # Oracle's spelling: 09-MAR-24 05.00.00.000000 AM.
    text = re.sub(r" (\d\d)\.(\d\d)\.(\d\d)(?!\d)", r" \1:\2:\3", text)
    with suppress(ValueError, ArithmeticError, LookupError):
        # A part that the text lacks comes from the default, and so differs between the two.
        first, second = (
            parse(text, default=default, tzinfos=offset)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
        return first if first.isoformat() == second.isoformat() else None
    return None
