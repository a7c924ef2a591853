"""A column of cells, packed so that a million of them take little more room than in the file.

Cells that differ only in their digits have one shape. A column has few shapes, so a spelling is
worked out once for each, and the digits of all its cells are then read together.
"""

import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import count
from unicodedata import is_normalized

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fabgym.core.arrays import Array, IntArray
from fabgym.core.tables.cells import (
    MISSING,
    Stored,
    StoredDuration,
    StoredPercent,
    is_missing,
    plain,
    tidy,
)

# One of these follows a workbook's number. `tidy` removes them from any other cell.
_MARKS: dict[type[str], str] = {Stored: "\x1f", StoredDuration: "\x1e", StoredPercent: "\x1d"}
_KINDS = {mark: kind for kind, mark in _MARKS.items()}
_PRINTABLE = bytes(range(ord(" "), ord("~") + 1))
_ONE_DIGIT = bytes.maketrans(b"123456789", b"000000000")
# For each byte, whether a cell that starts with it may stand for no value.
_MAY_BE_MISSING = np.isin(
    range(256), [f"{c}\n".encode()[0] for m in MISSING for c in (m, m.upper())]
)


def pack(cells: Sequence[str], has_stored: bool = False) -> bytes:
    """Tidy cells as the text of a `Column`: UTF-8, with a line end after each."""
    if not has_stored and _is_tidy(text := ("\n".join(cells) + "\n").encode(), len(cells)):
        return text
    cells = [tidy(cell) + _MARKS.get(type(cell), "") for cell in cells]
    return ("\n".join(cells) + "\n").encode()


def _is_tidy(text: bytes, cells: int) -> bool:
    """Whether `tidy` would change none of the cells, of which there are `cells` in `text`."""
    if len(text.translate(None, _PRINTABLE)) != cells:
        rest = text.decode().replace("\n", "|")
        if text.count(b"\n") != cells or not (rest.isprintable() and is_normalized("NFC", rest)):
            return False
    if b" " not in text:
        return True
    characters = np.frombuffer(text, np.uint8)
    spaces = np.flatnonzero(characters == ord(" "))
    return bool(min(characters[spaces - 1].min(), characters[spaces + 1].min()) > ord(" "))


def _unpack(line: bytes) -> str:
    cell = line[:-1].decode()
    if kind := _KINDS.get(cell[-1:]):
        return kind(cell[:-1])
    return cell


class Column:
    """The cells of one column, as UTF-8 with a line end after each."""

    def __init__(self, text: bytes) -> None:
        self.text = text

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, row: int) -> str:
        return _unpack(self.text[self._starts[row] : self._starts[row + 1]])

    def take(self, rows: IntArray) -> "Column":
        if len(rows) == len(self) and np.all(np.diff(rows) == 1):
            return self
        starts, ends = self._starts[rows].data, self._starts[rows + 1].data
        text = io.BytesIO()
        text.writelines(map(self.text.__getitem__, map(slice, starts, ends)))
        return Column(text.getvalue())

    def plain(self) -> "Column":
        """With ASCII in place of full-width digits and signs."""
        return self if self.text.isascii() else Column(plain(self.text.decode()).encode())

    def distinct(self) -> tuple[list[str], Array]:
        """The different cells in order of appearance, and each row's index among them."""
        lines, codes = _factorise(self.text)
        return list(map(_unpack, lines)), codes

    def codes(self) -> IntArray:
        """A number for each different cell, and -1 for no value."""
        for mark in map(str.encode, _KINDS):
            if mark in self.text:  # the number 7 and the text 7 are one name
                return Column(self.text.replace(mark, b"")).codes()
        sizes = np.where(self.missing(), 0, np.diff(self._starts) - 1)
        codes, used = np.full(len(self), -1), 0
        text = np.frombuffer(self.text, np.uint8)
        for size in np.unique(sizes[sizes > 0]).tolist():
            rows = np.flatnonzero(sizes == size)
            cells = sliding_window_view(text, size)[self._starts[rows]].view(f"S{size}")[:, 0]
            names, index = np.unique(cells, return_inverse=True)
            codes[rows], used = used + index, used + len(names)
        return codes

    def missing(self) -> Array:
        """Whether each row has no value."""
        missing = _MAY_BE_MISSING[np.frombuffer(self.text, np.uint8)[self._starts[:-1]]]
        suspects = self.take(np.flatnonzero(missing))
        by_shape = np.array([is_missing(suspects[row]) for row in suspects._firsts], bool)
        missing[missing] = by_shape[suspects._shapes]
        return missing

    def stored_as(self, kind: type[Stored]) -> Array:
        """Whether each row is a workbook's number of this kind."""
        last_bytes = np.frombuffer(self.text, np.uint8)[self._starts[1:].astype(np.int64) - 2]
        return (last_bytes == ord(_MARKS[kind])) & (np.diff(self._starts) > 1)

    def by_shape(self) -> Iterator[tuple[str, IntArray]]:
        """The first cell of each shape and the rows that have it, but for those with no value."""
        order = np.argsort(self._shapes, kind="stable")
        counts = np.bincount(self._shapes)
        for row, end, size in zip(self._firsts, np.cumsum(counts), counts, strict=True):
            if not is_missing(cell := self[row]):
                yield cell, order[end - size : end]

    def characters(self, rows: IntArray) -> Array:
        """The bytes of cells that have one shape: (rows, bytes in a cell)."""
        width = len(self[rows[0]].encode())
        return sliding_window_view(np.frombuffer(self.text, np.uint8), width)[self._starts[rows]]

    @cached_property
    def _starts(self) -> Array:
        ends = np.flatnonzero(np.frombuffer(self.text, np.uint8) == ord("\n"))
        return np.append(0, ends + 1).astype(np.uint32)

    @cached_property
    def _shapes(self) -> Array:
        return _factorise(self.text.translate(_ONE_DIGIT))[1]

    @cached_property
    def _firsts(self) -> IntArray:
        return np.unique(self._shapes, return_index=True)[1]


def _factorise(text: bytes) -> tuple[list[bytes], Array]:
    """The different lines in order of appearance, and each line's index among them."""
    first = text[: text.find(b"\n") + 1]
    if first and text == first * (len(text) // len(first)):
        return [first], np.zeros(len(text) // len(first), np.uint8)
    seen: dict[bytes, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(seen.__getitem__, io.BytesIO(text)), np.int32)
    return list(seen), codes.astype(np.min_scalar_type(len(seen)))
