"""The sheets of an xlsx workbook as rows of text, the way a spreadsheet program shows them."""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from fabgym.core.errors import InputError, unknown
from fabgym.core.files import PathLike
from fabgym.core.tables.cells import UNSAVED, Stored, StoredDuration, StoredPercent, name_key

MAX_UNPACKED_BYTES = 2**30

# "Strict Open XML" differs from the usual xlsx in its namespaces, and openpyxl knows only one set.
_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL_NAMESPACES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
}
# The built-in date formats of Chinese, Japanese and Korean Excel, which openpyxl takes for numbers.
_EAST_ASIAN_DATES = frozenset((*range(27, 37), *range(50, 59)))
_MERGE = re.compile(rb"""mergeCell\s[^>]*?ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")


class Worksheet(NamedTuple):
    """`rows()` yields each line's number and its cells."""

    title: str
    is_hidden: bool
    rows: Callable[[], Iterator[tuple[int, list[str]]]]


def is_workbook(data: bytes, path: PathLike) -> bool:
    """Whether a file that begins with `data` is a workbook."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted workbook. Save it as xlsx or CSV.")
    return data.startswith(b"PK\x03\x04")


def open_sheets(
    data: bytes, path: PathLike, wanted: str | None = None, comment: str | None = None
) -> list[Worksheet]:
    """The wanted sheet, or else all sheets. Rows that start with `comment` come out empty."""
    from openpyxl import load_workbook

    with _refusing_damage(path):
        parts = ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to more than 1 GB. Use a part of it.")
        data = _as_usual_xlsx(data)
        archive = ZipFile(io.BytesIO(data))
        with warnings.catch_warnings(action="ignore"):  # of styles, which we do not read
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = book.worksheets
    if not sheets:
        raise InputError(f"{path} has no sheet that can be read. Save it as a plain xlsx or CSV.")
    if wanted is not None:
        sheets = [sheet for sheet in sheets if name_key(sheet.title) == name_key(wanted)]
        if not sheets:
            raise InputError(f"{path}: {unknown('sheet', wanted, book.sheetnames)}")
    return [
        Worksheet(
            sheet.title,
            is_hidden=sheet.sheet_state != "visible",
            rows=partial(_rows, archive, sheet, path, comment),
        )
        for sheet in sheets
    ]


def _as_usual_xlsx(data: bytes) -> bytes:
    archive = ZipFile(io.BytesIO(data))
    if not any(_STRICT in part for part in _workbook_parts(archive)):
        return data
    usual = io.BytesIO()
    with ZipFile(usual, "w") as copy:
        for name in archive.namelist():
            part = archive.read(name)
            for old, new in _USUAL_NAMESPACES.items():
                part = part.replace(_STRICT + old, b"http://schemas.openxmlformats.org/" + new)
            copy.writestr(name, part)
    return usual.getvalue()


def _workbook_parts(archive: ZipFile) -> list[bytes]:
    return [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]


def _rows(
    archive: ZipFile, sheet: Any, path: PathLike, comment: str | None
) -> Iterator[tuple[int, list[str]]]:
    with _refusing_damage(path):
        # When it streams a sheet, openpyxl tells of neither merged cells nor formulas.
        xml = archive.read(sheet._worksheet_path)
        merged, unsaved = _merged_cells(xml), _unsaved_formulas(xml, archive)
        del xml
        above: dict[int, tuple[int, str]] = {}  # by column: a merged cell's last line, and its text
        sheet.reset_dimensions()  # some writers state a wrong size
        for line, row in enumerate(sheet.iter_rows(), 1):
            cells = [_text(cell) for cell in row]
            for place in unsaved.get(line, ()):
                _put(cells, place, UNSAVED)
            above = {place: merge for place, merge in above.items() if merge[0] >= line}
            if any(cells):  # a row that is merged throughout is only part of a tall one
                for place, (_, text) in above.items():
                    _put(cells, place, text)
            for place, last in merged.get(line, ()):
                above[place] = (last, cells[place] if place < len(cells) else "")
            if comment and cells and cells[0].startswith(comment):
                cells = []
            yield line, cells


def _merged_cells(xml: bytes) -> dict[int, list[tuple[int, int]]]:
    """By first line: the place and the last line of each merged cell."""
    from openpyxl.utils import column_index_from_string

    merged = defaultdict(list)
    for letters, first, last in _MERGE.findall(xml):
        merged[int(first)].append((column_index_from_string(letters.decode()) - 1, int(last)))
    return merged


def _unsaved_formulas(xml: bytes, archive: ZipFile) -> dict[int, list[int]]:
    """By line: the places of the formulas that were never calculated."""
    from openpyxl.utils import coordinate_to_tuple

    if not re.search(rb"[<:]f[\s/>]", xml):
        return {}
    request = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
    asks_to_calculate = any(map(request.search, _workbook_parts(archive)))
    unsaved, line = defaultdict(list), 0
    for _, row in iterparse(io.BytesIO(xml)):
        if row.tag.rpartition("}")[2] != "row":
            continue
        # A row or cell that does not state its position follows the one before.
        line, column = int(float(row.get("r", line + 1))), 0
        for cell in row:
            position = cell.get("r")
            column = coordinate_to_tuple(position)[1] if position else column + 1
            if _is_unsaved(cell, asks_to_calculate):
                unsaved[line].append(column - 1)
        row.clear()
    return unsaved


def _is_unsaved(cell: Element, asks_to_calculate: bool) -> bool:
    """Programs that cannot calculate write no value, or a stand-in and ask for a calculation."""
    if cell.find("{*}f") is None:
        return False
    value = cell.findtext("{*}v")
    if value is None:
        return not cell.findtext("{*}is/{*}t")
    if value == "" and cell.get("t") != "str":  # only a text can be empty
        return True
    return asks_to_calculate and value in ("", "0")


def _put(cells: list[str], place: int, text: str) -> None:
    cells += [""] * (place + 1 - len(cells))
    cells[place] = text


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        return _unescaped(value)
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, timedelta):
        return StoredDuration(_digits(value / timedelta(days=1)))
    if type(value) not in (int, float):
        return str(value)
    if cell.style_array.numFmtId in _EAST_ASIAN_DATES:
        from openpyxl.utils.datetime import from_excel

        return str(from_excel(value, cell.parent.parent.epoch))
    if "%" in cell.number_format and _shows_hundredths(cell.number_format):
        return StoredPercent(_digits(value))
    return Stored(_digits(value))


def _digits(number: float) -> str:
    return str(int(number)) if abs(number) < 1e24 and number % 1 == 0 else repr(number)


def _shows_hundredths(number_format: str) -> bool:
    """A percent sign in quotes or after a backslash is only a label."""
    return "%" in re.sub(r'"[^"]*"|[\\_].', "", number_format)


def _unescaped(text: str) -> str:
    """A workbook writes a control character as its code: a carriage return is _x000D_."""
    if "_x00" not in text:
        return text
    return re.sub(r"_x(00[01][0-9A-Fa-f]|0020|005[Ff])_", lambda code: chr(int(code[1], 16)), text)


@contextmanager
def _refusing_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parts raise
        raise InputError(
            f"{path} is not a readable workbook ({error!s:.100}). Save it as xlsx or CSV."
        ) from None
