"""Single cells: their text, how names are compared, and what counts as no value."""

import re
import unicodedata

MISSING = frozenset(
    {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null"}
    | {"none", "#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\u200b\u200e\u200f\u2060]")
_UNIT = re.compile(r"[(\[]([^(\[]*)[)\]]\s*$")

UNSAVED = "=(not saved)"
"""Stands for a workbook's formula that was never calculated."""


class Stored(str):
    """A number from a workbook. It was never typed, so no doubt about its marks arises."""


class CellError(Exception):
    """A cell that cannot be read. `option` names the field of `Layout` that would settle it."""

    def __init__(self, column: str, row: int, cause: str, option: str = "") -> None:
        self.column, self.row, self.cause, self.option = column, row, cause, option


def tidy(cell: str) -> str:
    """A cell with composed accents and single plain spaces, and none around it."""
    if type(cell) is Stored:
        return cell
    cell = " ".join((cell if cell.isprintable() else _INVISIBLE.sub("", cell)).split())
    return unicodedata.normalize("NFC", cell)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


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
    """A column's name without the unit in brackets at its end, and that unit."""
    unit = _UNIT.search(name)
    return (name[: unit.start()], unit[1].strip()) if unit else (name, "")


def label_key(label: str) -> str:
    """Labels are the same if they differ only in case, a full stop, or as 12 and 12.0."""
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", plain(label).casefold()).removesuffix(".")
