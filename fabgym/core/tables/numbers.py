"""Numbers as people write them. The decimal mark is decided once for a whole column."""

import math
import re
from collections.abc import Callable, Iterable

from fabgym.core.tables.cells import CellError, Stored, plain

_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}([{groups}])\d{{3}}(?:\1\d{{3}})*|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, groups in ((".", ", '\u2019"), (",", ". '\u2019"))
}
_NEGATIVE = re.compile(r"\(([\d.,].*)\)|([\d.,].*)-")


def _number(cell: str, mark: str) -> float | None:
    if type(cell) is Stored:
        return float(cell)
    cell = plain(cell)
    if negative := _NEGATIVE.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    if not (match := _PATTERNS[mark].fullmatch(cell)):
        return None
    return float((cell.replace(match[1], "") if match[1] else cell).replace(",", "."))


def is_number(cell: str) -> bool:
    return _number(cell, ".") is not None or _number(cell, ",") is not None


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """The decimal marks that these cells prove, each with the first cell that does."""
    proofs: dict[str, str] = {}
    for cell in cells:
        for mark, other in (".,", ",."):
            may_prove = mark not in proofs and (mark in cell or other in cell)
            if may_prove and _number(cell, other) is None and _number(cell, mark) is not None:
                proofs[mark] = cell
    return proofs


def parse_numbers(
    cells: list[str], mark: str | None, separator: str, marks_nearby: Callable[[], set[str]]
) -> list[float]:
    """The cells' values. `marks_nearby` gives the decimal marks that other columns prove."""
    mark = mark or _decimal_mark(cells, separator, marks_nearby)
    values = []
    for cell in cells:
        value = _number(cell, mark)
        if value is None and is_number(cell):
            raise CellError(cell, f"does not have the decimal mark {mark!r}. Use one mark only.")
        if value is None or not math.isfinite(value):
            raise CellError(cell, "is not a finite number. Write it like 1234.5, with no unit.")
        values.append(value)
    return values


def _decimal_mark(cells: list[str], separator: str, marks_nearby: Callable[[], set[str]]) -> str:
    if proofs := decimal_marks(cells):
        return next(iter(proofs))
    doubtful = [cell for cell in cells if _number(cell, ".") != _number(cell, ",")]
    if not doubtful:
        return "."
    if len(nearby := marks_nearby()) == 1:
        return nearby.pop()
    # Only numbers like 1.500 or 1,500 are left, so the separator has to tell the locale.
    usual = "," if separator == ";" else "."
    # Whoever writes 12 and not 12.000 would write 1.5 and not 1.500.
    padded = any(cell.endswith("0") for cell in doubtful) and any(map(str.isdigit, cells))
    if not padded and all(usual in cell for cell in doubtful):
        return usual
    cell = doubtful[0]
    low, high = sorted(abs(_number(cell, mark) or 0.0) for mark in ".,")
    raise CellError(
        cell,
        f"may mean {low:g} or {high:g}. Write it without a thousands mark, or with a fourth "
        "decimal.",
        "decimal",
    )
