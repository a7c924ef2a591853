"""A file as rows of cells: one grid for each sheet of a workbook, or each possible separator."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeAlias

from fabgym.core.errors import InputError
from fabgym.core.files import PathLike
from fabgym.core.tables.layout import Layout
from fabgym.core.tables.sheets import Worksheet, is_workbook, open_sheets
from fabgym.core.text import as_utf8, read_bytes, unpacked

MAX_BYTES = 2**30
MAX_CELLS = 100_000_000
MAX_WORKBOOK_CELLS = 30_000_000
TOP_ROWS = 200
_PIECE = 2**16  # bytes

Row: TypeAlias = tuple[int, list[str]]  # its line in the file, and its cells
Offer: TypeAlias = Callable[[int, str], bool]


class Grid(NamedTuple):
    """`rows(offer)` yields the rows that are not blank, and `top` holds the first of them.

    The middle of a long text is first offered in pieces of whole lines, each with its first line's
    number. A piece that `offer` takes is not split into rows.
    """

    source: str
    separator: str  # empty for a workbook
    top: list[Row]
    rows: Callable[[Offer | None], Iterator[Row]]
    is_hidden: bool = False  # a sheet that the spreadsheet program does not show


def read_grids(path: PathLike, layout: Layout, comment: str | None) -> list[Grid]:
    data = unpacked(read_bytes(path, MAX_BYTES), path, MAX_BYTES)
    if is_workbook(data, path):
        return [_sheet_grid(each, path) for each in open_sheets(data, path, layout.sheet, comment)]
    data = as_utf8(data, path, layout.encoding)
    # The comma is last: where it splits no better than the others, it is a decimal mark.
    separators = "\t;|,"
    if declared := re.match(rb'"?sep=([^"\n\x80-\xff])"?(?=\n)', data, re.IGNORECASE):
        separators, data = declared[1].decode(), data[declared.end() :]
    for start in filter(None, ("```", comment)):
        if start.encode()[:1] in data:  # emptied and not removed, so that lines keep their numbers
            data = re.sub(rf"(?m)^{re.escape(start)}.*".encode(), b"", data)
    grids, problem = [], None
    for separator in separators:
        try:
            grids.append(_grid(str(path), separator, partial(_split, data, separator, path)))
        except InputError as error:
            problem = error
    if problem and not grids:
        raise problem
    return grids


def check_size(cells: int, source: PathLike, *, in_workbook: bool = False) -> None:
    limit = MAX_WORKBOOK_CELLS if in_workbook else MAX_CELLS
    if cells > limit:
        raise InputError(f"{source} has more than {limit:,} cells. Use a part of it.")


def _grid(source: str, separator: str, rows: Callable[[Offer | None], Iterator[Row]]) -> Grid:
    return Grid(source, separator, list(islice(rows(None), TOP_ROWS)), rows)


def _sheet_grid(sheet: Worksheet, path: PathLike) -> Grid:
    def filled_rows(_: Offer | None) -> Iterator[Row]:
        count = 0
        for line, cells in sheet.rows():
            count += len(cells) + 1
            check_size(count, path, in_workbook=True)
            if any(map(str.strip, cells)):
                yield line, cells

    grid = _grid(f"{path}, sheet {sheet.title!r}", "", filled_rows)
    return grid._replace(is_hidden=sheet.is_hidden)


def _split(data: bytes, separator: str, path: PathLike, offer: Offer | None) -> Iterator[Row]:
    """The rows of a text, but for the pieces that `offer` takes.

    The top and the bottom always come as rows, since titles, units and totals are found there.
    """
    stream = io.BytesIO(data)
    lines = map(bytes.decode, stream)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    line, taken = 1, 0  # the next line, and how many lines went in pieces
    next_offer = data.count(b"\n", 0, _PIECE) + 2 * TOP_ROWS
    bottom = len(data) - 2 * _PIECE
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield line, cells
            line = reader.line_num + taken + 1
            while offer and line >= next_offer and stream.tell() < bottom:
                start = stream.tell()
                piece = data[start : data.find(b"\n", start + _PIECE) + 1]
                count = piece.count(b"\n")
                if count and offer(line, piece.decode()):
                    stream.seek(start + len(piece))
                    line += count
                    taken += count
                else:
                    next_offer = line + count + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a cell is far too long. Is a closing quote missing?"
        ) from None
