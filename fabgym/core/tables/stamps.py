"""The spellings of a date and time, and where each part stands in them.

No pattern looks at the value of a digit, so what holds for a cell holds for all of its shape.
"""

import re
from typing import NamedTuple

from fabgym.core.tables.cells import plain
from fabgym.core.tables.columns import Column
from fabgym.core.tables.numbers import is_number

_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august", "september"]
_MONTHS += ["october", "november", "december"]
MONTHS = {name[:size]: n for n, name in enumerate(_MONTHS, 1) for size in (3, 9)} | {"sept": 9}

# A date has the parts a, b and c. Which is the day and which the year is settled by `times`.
_MONTH = f"(?P<b>{'|'.join(MONTHS)})"
_NTH = "(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:[a-z]{2,10}\.?,? )?"
_DATES = (
    r"(?P<a>\d{1,4}) ?(?P<mark>[./_年년-]) ?(?P<b>\d\d?) ?[./_月월-] ?(?P<c>\d{1,4})[.日일]?",
    rf"(?P<a>\d{{1,4}}){_NTH}(?: of)?[./ -]{{0,2}}{_MONTH}[./, -]{{0,2}}(?P<c>\d{{1,4}})",
    rf"(?P<first>){_MONTH}[./ -]{{0,2}}(?P<a>\d\d?){_NTH}[./, -]{{1,2}}(?P<c>\d\d|\d{{4}})",
)
# A colon may follow only a year, or "9 March 17:05:00" would be five o'clock in 2017.
_GAP = r"(?: ?\(\D\))?(?:,? at |[ ,T_-]{1,3}|(?<=[日일])|(?<=\d{4}):|(?<=[a-z]\d\d):)"
_LAYOUTS = (
    *(rf"{_WEEKDAY}{date}(?:{_GAP}(?P<time>.+))?" for date in _DATES),
    *(rf"(?P<time>\d\d?:.+?),? (?:on )?{_WEEKDAY}{date}" for date in _DATES),
    rf"{_WEEKDAY}(?P<first>){_MONTH} (?P<a>\d\d?) (?P<time>.+) (?P<c>\d{{4}})",  # Unix's
)

# Dates without marks may be plain numbers, so here the digits decide: the pattern that tells,
# the share of cells that must fit it, and the widths of the three parts.
_YEAR, _HOUR, _SIXTY = r"(19[7-9]|20\d)\d", r"[ T_-]?([01]\d|2[0-4])", r"[0-5]\d"
_ANY_CLOCK = rf"({_HOUR}({_SIXTY}({_SIXTY}([.,]?\d+)?)?)?|[ ,T_-].+)?"
_COMPACT = (
    (rf"{_YEAR}(0[1-9]|1[0-2])[0-3]\d{_ANY_CLOCK}", 0.5, (4, 2, 2)),
    (rf"[0-3]\d[0-3]\d{_YEAR}{_ANY_CLOCK}", 1.0, (2, 2, 4)),
    (rf"\d\d[0-3]\d\d\d({_HOUR}{_SIXTY}{_SIXTY}|[ ,T_-].+)", 1.0, (2, 2, 2)),
)

_CLOCKS = (
    r"(?P<h>\d\d?):(?P<m>\d\d?)(?::(?P<s>\d\d?)(?:(?:[.,]|:(?=\d{3}))(?P<f>\d+))?)?",
    # After a dashed clock, -05 or -0500 may be a fraction or a zone, and is refused.
    r"(?P<h>\d\d?)(?P<mark>[._-])(?P<m>\d\d)(?:(?P=mark)(?P<s>\d\d)"
    r"(?:(?:[.,]|(?P=mark)(?=(?:\d{3})+\b))(?P<f>\d+))?)?(?!(?<=-\d\d)-\d+$)",
    r"(?P<h>\d\d)(?P<m>\d\d)(?:(?P<s>\d\d)(?:[.,]?(?P<f>\d+))?)?",
    r"(?P<h>\d\d?) ?[h時时시点](?: ?(?P<m>\d\d?)[m分분]?(?: ?(?P<s>\d\d?)[s秒초])?)?",
    r"(?P<h>\d\d?(?= ?[ap]\.?m)|(?<=[T\d])\d\d(?=z?$))",
)
_HALVES = {"a": 0, "上午": 0, "午前": 0, "오전": 0, "p": 12, "下午": 12, "午後": 12, "오후": 12}
_BEFORE = r"(?:(?P<early>[上下]午|午[前後]|오[전후]) ?)?"
_AFTER = (
    r"(?: ?(?P<late>[ap])\.? ?m\b\.?| uhr)? ?(?P<zone>[a-z][a-z_/]*)? ?"
    r"(?:(?P<sign>[+-])(?P<zh>\d\d?)(?::?(?P<zm>\d\d))?(?: ?[(\[].*[)\]]| [a-z]{3,5})?)?"
)
_FLAGS = re.ASCII | re.IGNORECASE


class Spelling(NamedTuple):
    """How a cell writes its date and time."""

    places: dict[str, slice]  # the bytes of a, b, c; h, m, s and its fraction f; the zone's zh, zm
    month: int | None  # if b is a name
    mark: str  # between the parts of the date
    orders: tuple[str, ...]  # what a, b and c may stand for
    half: int | None  # 0 before noon and 12 after, on a clock of twelve hours
    zone: str
    sign: int  # of the zone's offset, or 0 without one


def are_dates(column: Column) -> bool:
    """Whether most cells are words, or numbers like 20240309050000."""
    cells = _sample(column)
    return 2 * sum(map(is_number, cells)) < len(cells) or compact_widths(column) is not None


def compact_widths(column: Column) -> tuple[int, int, int] | None:
    """The widths of the three parts, if the column's dates have no marks between them."""
    cells = _sample(column)
    for pattern, share, widths in _COMPACT:
        fitting = sum(bool(re.fullmatch(pattern, cell, _FLAGS)) for cell in cells)
        if fitting and fitting >= share * len(cells):
            return widths
    return None


def _sample(column: Column) -> list[str]:
    rows = (~column.missing()).nonzero()[0]
    return [plain(column[row]) for row in rows[:: len(rows) // 100 + 1]]


def spelling_of(cell: str, widths: tuple[int, int, int] | None) -> Spelling | None:
    """None if the cell is no whole date. `widths` are those of a date without marks."""
    a, b, c = widths or (4, 2, 2)
    compact = rf"(?P<a>\d{{{a}}})(?P<b>\d{{{b}}})(?P<c>\d{{{c}}})(?:[ ,T_-]{{0,2}}(?P<time>.+))?"
    for layout in (*_LAYOUTS, compact) if len(cell) < 100 else ():
        if date := re.fullmatch(layout, cell, _FLAGS):
            if date["time"] is None:
                return _spelling(cell, date, None)
            for pattern in _CLOCKS:
                whole = re.compile(_BEFORE + pattern + _AFTER, _FLAGS)
                if clock := whole.fullmatch(cell, *date.span("time")):
                    return _spelling(cell, date, clock)
    return None


def _spelling(cell: str, date: re.Match[str], clock: re.Match[str] | None) -> Spelling:
    places = {
        part: slice(*(len(cell[:end].encode()) for end in match.span(part)))
        for match in filter(None, (date, clock))
        for part, text in match.groupdict().items()
        if text and text.isdigit() and part != "time"
    }
    month, mark = MONTHS.get(date["b"].lower()), date.groupdict().get("mark", "")
    orders: tuple[str, ...] = ("dmy", "ymd") if month else ("dmy", "mdy", "ymd")
    if len(date["a"]) == 4 or mark in ("年", "년"):
        orders = ("ymd",)
    elif month and (len(date["c"]) == 4 or "first" in date.groupdict()):
        orders = ("dmy",)
    words = {part: text or "" for part, text in clock.groupdict().items()} if clock else {}
    half = _HALVES.get(words.get("early") or words.get("late", "").lower())
    sign = {"+": 1, "-": -1}.get(words.get("sign", ""), 0)
    return Spelling(
        places, month, "name" if month else mark, orders, half, words.get("zone", ""), sign
    )
