"""Numbers as people write them. The decimal mark is decided once for a whole column."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from fabgym.core.arrays import Array, FloatArray
from fabgym.core.tables.cells import CellError, Stored, StoredDuration, plain
from fabgym.core.tables.columns import Column, pack

_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}([{groups}])\d{{3}}(?:\1\d{{3}})*|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, groups in ((".", ", '\u2019"), (",", ". '\u2019"))
}
_NEGATIVE = re.compile(r"\(([\d.,].*)\)|([\d.,].*)-")
_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_NO_NUMBER = "is not a finite number. Write it like 1234.5, with no unit."


def _number(cell: str, mark: str) -> float | None:
    if isinstance(cell, Stored):
        return float(cell)
    cell = plain(cell)
    if negative := _NEGATIVE.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    if not (match := _PATTERNS[mark].fullmatch(cell)):
        return None
    return float((cell.replace(match[1], "") if match[1] else cell).replace(",", "."))


def is_number(cell: str) -> bool:
    return _number(cell, ".") is not None or _number(cell, ",") is not None


def with_clock_durations(column: Column) -> Column:
    """Cells such as 1:30:00 as a workbook's durations. 1:30 may be hours or minutes, and stays."""
    if b":" not in column.text:
        return column
    cells, codes = column.distinct()
    for index, cell in enumerate(cells):
        if clock := _CLOCK.fullmatch(cell):
            hours, minutes, seconds = map(float, clock.groups())
            cells[index] = StoredDuration((3600 * hours + 60 * minutes + seconds) / 86_400)
    return Column(pack([cells[code] for code in codes], has_stored=True))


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
    name: str,
    column: Column,
    mark: str | None,
    separator: str,
    marks_nearby: Callable[[], set[str]],
) -> FloatArray:
    """The cells' values, or NaN. `marks_nearby` gives the decimal marks of the other columns."""
    column = column.plain()
    groups = []
    samples: dict[int, str] = {}
    for cell, rows in column.by_shape():
        if not is_number(cell):
            raise CellError(name, rows[0], _NO_NUMBER)
        # Within a shape only a leading zero changes the meaning, and the least cell shows it.
        least = rows[_strings(column.characters(rows)).argmin()]
        samples |= {int(row): column[row] for row in (rows[0], least)}
        groups.append((cell, rows))
    samples = dict(sorted(samples.items()))
    mark = mark or _decimal_mark(name, column, samples, separator, marks_nearby)
    for row, cell in samples.items():
        if _number(cell, mark) is None:
            raise CellError(name, row, f"does not have the decimal mark {mark!r}. Use one only.")
    values = np.full(len(column), np.nan)
    for cell, rows in groups:
        own_mark = "." if isinstance(cell, Stored) else mark
        values[rows] = _values(cell, column.characters(rows), own_mark)
    for row in np.flatnonzero(np.isinf(values)).tolist():
        raise CellError(name, row, _NO_NUMBER)
    return values


def _values(cell: str, characters: Array, mark: str) -> FloatArray:
    """The numbers that are spelt like `cell`."""
    negative = bool(_NEGATIVE.fullmatch(cell))
    kept = np.isin(characters[0], list(f"0123456789eE+-{mark}".encode()))
    if negative:
        kept[-1] = False  # the closing bracket or the trailing minus
    characters = characters[:, kept]
    characters[:, characters[0] == ord(",")] = ord(".")
    with np.errstate(over="ignore"):
        values = _strings(characters).astype(np.float64)
    return -values if negative else values


def _strings(characters: Array) -> Array:
    return np.ascontiguousarray(characters).view(f"S{characters.shape[1]}")[:, 0]


def _decimal_mark(
    name: str,
    column: Column,
    samples: dict[int, str],
    separator: str,
    marks_nearby: Callable[[], set[str]],
) -> str:
    if proofs := decimal_marks(samples.values()):
        return next(iter(proofs))
    doubtful = {n: cell for n, cell in samples.items() if _number(cell, ".") != _number(cell, ",")}
    if not doubtful:
        return "."
    if len(nearby := marks_nearby()) == 1:
        return nearby.pop()
    # Only numbers like 1.500 or 1,500 are left, so the separator has to tell the locale.
    usual = "," if separator == ";" else "."
    # Whoever writes 12 and not 12.000 would write 1.5 and not 1.500.
    padded = any(map(str.isdigit, samples.values())) and re.search(rb"[.,]\d\d0\n", column.text)
    if not padded and all(usual in cell for cell in doubtful.values()):
        return usual
    row, cell = next(iter(doubtful.items()))
    low, high = sorted(abs(_number(cell, mark) or 0.0) for mark in ".,")
    cure = "Write it without a thousands mark, or with a fourth decimal."
    raise CellError(name, row, f"may mean {low:g} or {high:g}. {cure}", "decimal")
