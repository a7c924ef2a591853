"""The rows below the header, without those that hold no data."""

import io
import re
import warnings
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import zip_longest
from mmap import ACCESS_READ, mmap
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple

import numpy as np

from fabgym.core.arrays import IntArray
from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.tables.cells import UNSAVED, is_missing, name_key, tidy
from fabgym.core.tables.columns import Column, pack
from fabgym.core.tables.grids import TOP_ROWS, Offer, Row, check_size
from fabgym.core.tables.header import Header

_SPARE_BYTES = 2**21
_SUMMARIES = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "average", "mean", "avg"}
_SUMMARIES |= {"合计", "合計", "总计", "總計", "합계"}
_NUMBER = re.compile(r"[-+(]?([.,]?\d|inf(inity)?$)", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|\D{0,20}[23]?")


class Body(NamedTuple):
    """The columns below a header, with the line of each cell and the rows that hold data."""

    columns: list[Column | mmap]  # the text of a long column that nobody asked for is on disk
    lines: IntArray
    rows: IntArray
    has_units: bool  # the first row, which is not among `rows`, states the columns' units

    def column(self, place: int, rows: IntArray) -> Column:
        column = self.columns[place]
        if not isinstance(column, Column):
            column = Column(column[:])
        return column.take(rows)


def read_body(header: Header, units_row: bool = True) -> Body:
    """The rows below the header. A warning counts those that are left out, unless blank."""
    left_out: dict[str, list[int]] = defaultdict(list)
    with ExitStack() as files:
        store = _Store(header, files)
        for row in _rows(header, store.take_piece, left_out):
            store.add(row)
        store.flush()
        columns = list(map(_kept, store.texts))
    lines, top, bottom = store.lines, store.top, store.bottom
    first, last = 0, len(lines)
    if units_row and header.is_written and last > 1 and _is_units(top[0], top[1:]):
        left_out["of units"].append(lines[0])
        first = 1
    while min(last - first, len(bottom)) > 1 and _is_summary(bottom[-1], bottom[:-1]):
        left_out["of totals"].insert(0, bottom.pop()[0])
        last -= 1
    if sum(map(bool, header.names)) == 1 and last:  # here a blank line may be a missing value
        seen = set(lines).union(*left_out.values())
        start = header.line + 1 if header.is_written or left_out else 1
        left_out["with no value"] = [n for n in range(start, lines[last - 1]) if n not in seen]
    warn_left_out(header.grid.source, left_out)
    return Body(columns, np.frombuffer(lines, np.int64), np.arange(first, last), first == 1)


def _kept(text: IO[bytes]) -> Column | mmap:
    """A finished column: in memory, or left on disk if it is long and nobody asked for it."""
    if isinstance(text, io.BytesIO):
        return Column(text.getvalue())
    is_long = text.tell() > _SPARE_BYTES
    text.seek(0)
    return mmap(text.fileno(), 0, access=ACCESS_READ) if is_long else Column(text.read())


class _Store:
    """Packs rows into columns as they come, and keeps only the first and the last as rows."""

    def __init__(self, header: Header, files: ExitStack) -> None:
        self._grid, self._names = header.grid, header.names
        self._waiting: list[Row] = []
        asked = {places[0] for places in header.places.values()}
        self.texts: list[IO[bytes]] = [
            io.BytesIO()
            if place in asked
            else files.enter_context(SpooledTemporaryFile(_SPARE_BYTES))  # noqa: SIM115
            for place in range(len(header.names))
        ]
        self.lines = array("q")
        self.top: list[Row] = []
        self.bottom: list[Row] = []

    def add(self, row: Row) -> None:
        self._waiting.append(row)
        if len(self._waiting) == TOP_ROWS:
            self.flush()

    def flush(self) -> None:
        if rows := self._waiting:
            lines, cells = zip(*rows, strict=True)
            columns = list(zip_longest(*cells, fillvalue=""))[: len(self.texts)]
            columns += [("",) * len(rows)] * (len(self.texts) - len(columns))  # short rows
            in_workbook = not self._grid.separator
            self._write(lines, [pack(column, has_stored=in_workbook) for column in columns])
            self.top = self.top or rows
            self.bottom = self.bottom[-TOP_ROWS:] + rows
            self._waiting = []

    def take_piece(self, line: int, piece: str) -> bool:
        """Take lines of text at once, if all are rows of data as wide as the header.

        This is the fast path for long files. docs/reference/performance.md says what it gains.
        """
        separator, count, width = self._grid.separator, piece.count("\n"), len(self._names)
        # Each line end becomes a cell of its own, which must then follow every `width` cells.
        cells = piece.replace("\n", f"{separator}\n{separator}").split(separator)[:-1]
        step = width + 1
        if len(cells) != count * step or cells[width::step].count("\n") != count:
            return False
        texts = []
        for place in range(width):
            if (text := _unquoted(cells[place::step])) is None:
                return False
            texts.append(text)
        # A blank row, a remark or the header would show in the first column.
        heading = re.escape(self._names[0].encode())
        if re.search(rb"\n(?:#|\n|%b\n)" % heading, b"\n" + texts[0]):
            return False
        if not self._names[-1] and len(texts[-1]) > count:  # cells under no heading
            return False
        self.flush()
        self._write(np.arange(line, line + count), texts)
        return True

    def _write(self, lines: IntArray | Sequence[int], texts: list[bytes]) -> None:
        self.lines.frombytes(np.asarray(lines, np.int64).tobytes())
        check_size(len(self.lines) * len(texts), self._grid.source)
        for column, text in zip(self.texts, texts, strict=True):
            column.write(text)


def _unquoted(cells: list[str]) -> bytes | None:
    """Packed cells that are all in plain quotes, or all in none. Otherwise None."""
    text = pack(cells)
    if b'"' not in text:
        return text
    inner = (b'"\n' + text + b'"').split(b'"\n"')[1:-1]
    if len(inner) == len(cells) and text.count(b'"') == 2 * len(cells):
        return pack(b"\n".join(inner).decode().split("\n"))
    return None


def _rows(header: Header, offer: Offer, left_out: dict[str, list[int]]) -> Iterator[Row]:
    """The rows of data. The lines of the others are added to `left_out`, by their cause."""
    width = max((n for n, name in enumerate(header.names, 1) if name), default=1)
    named, start = sum(map(bool, header.names)), header.line
    heading, previous = None, (start, [""])
    for row in header.grid.rows(offer):
        line, cells = row
        if line <= start:
            if line == start and header.is_written:
                heading = cells
            else:
                left_out["above the table"].append(line)
        elif cells == heading:
            left_out["repeating the header"].append(line)
        elif "#" in cells[0] and _is_remark(cells, named):
            left_out["of comment"].append(line)
        else:
            if len(cells) > width:
                _check_width(row, width, header)
            if line > previous[0] + 1:
                _check_quotes(previous, header)
            previous = row
            yield row
    _check_quotes(previous, header)


def warn_left_out(source: str, lines_by_cause: Mapping[str, Sequence[int]]) -> None:
    counts = []
    for cause, lines in lines_by_cause.items():
        if len(lines):
            plural = "s" if len(lines) > 1 else ""
            shown = ", ".join(map(str, lines[:5]))
            if len(lines) > 5:
                shown += ", ..."
            counts.append(f"{len(lines)} row{plural} {cause} (line{plural} {shown})")
    if counts:
        warnings.warn(f"{source}: left out {'; '.join(counts)}.", FabgymWarning, stacklevel=4)


def _is_remark(cells: list[str], columns: int) -> bool:
    """Whether the row is a comment. A lot named #12 and the error #N/A are data."""
    first, filled = cells[0], sum(bool(cell.strip()) for cell in cells)
    if columns == 1 or filled > 1:
        return first.startswith("# ") and (columns == 1 or filled < columns)
    return first.startswith("#") and not is_missing(first.strip())


def _check_width(row: Row, width: int, header: Header) -> None:
    """Notes may stand under a blank heading, but digits there were split off a decimal comma."""
    (line, cells), separator = row, header.grid.separator
    is_split = separator == "," and cells[width].isdigit() and cells[width - 1][-1:].isdigit()
    if is_split or (separator and any(map(str.strip, cells[len(header.names) :]))):
        raise InputError(
            f"{header.grid.source}, line {line}: this row has more cells than the header's "
            f"{width}. Name every column, and quote cells that hold {separator!r}."
        )


def _check_quotes(row: Row, header: Header) -> None:
    """A quote that is never closed would swallow the rows after it."""
    (line, cells), separator = row, header.grid.separator
    for rest in (cell.partition("\n")[2] for cell in cells if separator and "\n" in cell):
        if rest.strip() and rest.count(separator) >= sum(map(bool, header.names)) - 1:
            raise InputError(
                f"{header.grid.source}, line {line}: a quote opens here and takes in the rows "
                "below. Close it or remove it."
            )


def _column(rows: list[Row], place: int) -> list[str]:
    return [cell for _, cells in rows if place < len(cells) and (cell := tidy(cells[place]))]


def _is_units(row: Row, below: list[Row]) -> bool:
    """Whether it has words over the columns of numbers, and nothing that the rows below repeat."""
    if UNSAVED in row[1]:
        return False
    if re.fullmatch(r"(-+ )+-+|---+", tidy(" ".join(row[1]))):  # no units, or a ruled line
        return True
    over_numbers = False
    for place, cell in enumerate(map(tidy, row[1])):
        if cell and not is_missing(cell):
            column = [each for each in _column(below, place) if not is_missing(each)]
            is_number = _NUMBER.match(cell) and not cell.startswith("1/")
            if is_number or cell in column or not _UNIT.fullmatch(cell.removeprefix("1/")):
                return False
            over_numbers |= bool(column) and all(map(_NUMBER.match, column))
    return over_numbers


def _is_summary(row: Row, above: list[Row]) -> bool:
    place, first = next((n, cell) for n, cell in enumerate(row[1]) if cell.strip())
    if name_key(first) not in _SUMMARIES:
        return False
    return tidy(first) not in _column(above, place)
