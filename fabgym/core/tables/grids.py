"""A file as rows of cells: one grid for each sheet of a workbook, or each possible separator."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from typing import Any, NamedTuple
from zipfile import ZipFile

from fabgym.core.errors import InputError, unknown
from fabgym.core.files import PathLike
from fabgym.core.tables.cells import Stored, name_key
from fabgym.core.tables.layout import Layout
from fabgym.core.text import decode, read_bytes

MAX_UNPACKED_BYTES = 2**30
MAX_CELLS = 30_000_000
TOP_ROWS = 200


class Row(NamedTuple):
    line: int
    cells: list[str]


class Grid(NamedTuple):
    """`rows()` yields the rows that are not blank, and `top` holds the first of them."""

    source: str
    separator: str  # empty for a workbook
    top: list[Row]
    rows: Callable[[], Iterator[Row]]


def read_grids(path: PathLike, layout: Layout, comment: str | None) -> list[Grid]:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, path, layout.sheet, comment)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted workbook. Save it as xlsx or CSV.")
    text = decode(data, path, layout.encoding)
    # The comma is last: where it splits no better than the others, it is a decimal mark.
    separators = "\t;|,"
    if declared := re.match(r'"?sep=([^"\n])"?(?=\n)', text, re.IGNORECASE):
        separators, text = declared[1], text[declared.end() :]
    # Emptied and not removed, so that lines keep their numbers.
    starts = "|".join(re.escape(start) for start in ("```", comment) if start)
    text = re.sub(rf"(?m)^(?:{starts}).*", "", text)
    grids, problem = [], None
    for separator in separators:
        rows = partial(_split, text, separator, path)
        try:
            grids.append(Grid(str(path), separator, list(islice(rows(), TOP_ROWS)), rows))
        except InputError as error:
            problem = error
    if problem and not grids:
        raise problem
    return grids


def _split(text: str, separator: str, path: PathLike) -> Iterator[Row]:
    lines = (line[0] for line in re.finditer(r".*\n?", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    line, count = 1, 0
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(line, cells)
            line, count = reader.line_num + 1, count + len(cells)
            _check_size(count, path)
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a cell is far too long. Is a closing quote missing?"
        ) from None


def _check_size(cells: int, path: PathLike) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{path} has more than {MAX_CELLS:,} cells. Use a part of it.")


def _sheets(data: bytes, path: PathLike, wanted: str | None, comment: str | None) -> list[Grid]:
    from openpyxl import load_workbook

    try:
        if (
            sum(part.file_size for part in ZipFile(io.BytesIO(data)).infolist())
            > MAX_UNPACKED_BYTES
        ):
            raise InputError(f"{path} unpacks to more than 1 GB. Use a part of it.")
        with warnings.catch_warnings(action="ignore"):  # of styles, which we do not read
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parts raise
        raise _damaged(path, error) from None
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if wanted is not None:
        sheets = [sheet for sheet in book.worksheets if name_key(sheet.title) == name_key(wanted)]
        if not sheets:
            raise InputError(f"{path}: {unknown('sheet', wanted, book.sheetnames)}")
    grids = []
    for sheet in sheets:
        rows = partial(_sheet_rows, sheet, path, comment)
        source = f"{path}, sheet {sheet.title!r}"
        grids.append(Grid(source, "", list(islice(rows(), TOP_ROWS)), rows))
    return grids


def _sheet_rows(sheet: Any, path: PathLike, comment: str | None) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state a wrong size
    count = 0
    try:
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = [_cell_text(value) for value in values]
            if any(map(str.strip, cells)) and not (comment and cells[0].startswith(comment)):
                yield Row(line, cells)
            count += len(cells) + 1
            _check_size(count, path)
    except InputError:
        raise
    except Exception as error:
        raise _damaged(path, error) from None


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):
        value = value / timedelta(days=1)  # the number that the workbook stores
    if type(value) in (int, float):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime):
        return value.isoformat(" ")
    return "" if value is None else unicodedata.normalize("NFC", str(value))


def _damaged(path: PathLike, error: Exception) -> InputError:
    return InputError(
        f"{path} is not a readable workbook ({error!s:.100}). Save it as xlsx or CSV."
    )
