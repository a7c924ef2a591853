"""Single cells: their text, how names are compared, and what counts as no value."""

import re
import unicodedata

MISSING = frozenset(
    {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null"}
    | {"none", "#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
# In a column of names these may be real: NA is North America. Programs write NULL, NaN or n/a.
_POSSIBLE_NAMES = re.compile("(?i:na|nat|none)|NAN|Nan|Null")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\u200b\u200e\u200f\u2060]")
_UNIT = re.compile(r"(?:[(\[\uff08]([^(\[\uff08]*)[)\]\uff09]|([%\uff05\u2030]))[\s:*.]*$")

UNSAVED = "=(not saved)"
"""Stands for a workbook's formula that was never calculated."""


class Stored(str):
    """A number from a workbook. It was never typed, so no doubt about its marks arises."""


class StoredDuration(Stored):
    """A number of days that the workbook shows as a duration, such as 26:30:00."""


class StoredPercent(Stored):
    """A fraction that the workbook shows as a percentage: 0.05 for 5%."""


class CellError(Exception):
    """A cell that cannot be read. `option` names the field of `Layout` that would settle it."""

    def __init__(self, column: str, row: int, cause: str, option: str = "") -> None:
        self.column, self.row, self.cause, self.option = column, row, cause, option


def tidy(cell: str) -> str:
    """A cell with composed accents and single plain spaces, and none around it."""
    if isinstance(cell, Stored):
        return cell
    if not cell.isprintable():
        cell = _INVISIBLE.sub("", cell)
    return unicodedata.normalize("NFC", " ".join(cell.split()))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def may_be_name(cell: str) -> bool:
    """Whether a word that means no value among numbers may be a real name among names."""
    return bool(_POSSIBLE_NAMES.fullmatch(cell))


def plain(cell: str) -> str:
    """Full-width characters and the typographic minus as their ASCII twins."""
    if cell.isascii():
        return cell
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")


def name_key(name: str) -> str:
    """Column names are the same if they differ only in case, spaces and punctuation."""
    name = plain(name).casefold()
    return "".join(filter(str.isalnum, name)) or name.strip()


def split_unit(name: str) -> tuple[str, str]:
    """A column's name without the unit at its end, in brackets or a bare %, and that unit."""
    unit = _UNIT.search(name)
    if unit is None:
        return name, ""
    return name[: unit.start()], plain(unit[1] or unit[2] or "").strip()


def label_key(label: str) -> str:
    """Labels are the same if they differ only in case, a full stop, or as 12 and 12.0."""
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", plain(label).casefold()).removesuffix(".")
