"""The sheets of an xlsx workbook as rows of text, the way a spreadsheet program shows them."""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from typing import Any
from zipfile import ZipFile

from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.files import PathLike
from fabgym.core.tables.cells import UNSAVED, Stored, name_key

MAX_UNPACKED_BYTES = 2**30

# When it streams a sheet, openpyxl tells neither of these.
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"([^>]*)>\s*<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[^>]*>)'
    rb"\s*(?:<(?:\w+:)?v>([^<]*))?"
)


def is_workbook(data: bytes, path: PathLike) -> bool:
    """Whether a file that begins with `data` is a workbook."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted workbook. Save it as xlsx or CSV.")
    return data.startswith(b"PK\x03\x04")


def open_sheets(
    data: bytes, path: PathLike, wanted: str | None = None, comment: str | None = None
) -> dict[str, Callable[[], Iterator[tuple[int, list[str]]]]]:
    """By title, a reader of the numbered rows of the wanted sheet, or of each visible one."""
    from openpyxl import load_workbook

    with _refusing_damage(path):
        archive = ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to more than 1 GB. Use a part of it.")
        with warnings.catch_warnings(action="ignore"):  # of styles, which we do not read
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if wanted is not None:
        sheets = [sheet for sheet in book.worksheets if name_key(sheet.title) == name_key(wanted)]
        if not sheets:
            raise InputError(f"{path}: {unknown('sheet', wanted, book.sheetnames)}")
    return {sheet.title: partial(_rows, archive, sheet, path, comment) for sheet in sheets}


def _rows(
    archive: ZipFile, sheet: Any, path: PathLike, comment: str | None
) -> Iterator[tuple[int, list[str]]]:
    with _refusing_damage(path):
        merged, unsaved = _merged_and_unsaved(archive, sheet)
        above: dict[int, tuple[int, str]] = {}  # by column: a merged cell's last line, and its text
        sheet.reset_dimensions()  # some writers state a wrong size
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = [_text(value, path) for value in values]
            for place in unsaved.get(line, ()):
                _put(cells, place, UNSAVED)
            above = {place: merge for place, merge in above.items() if merge[0] >= line}
            if any(cells):  # a row that is merged throughout is only part of a tall one
                for place, (_, text) in above.items():
                    _put(cells, place, text)
            for place, last in merged.get(line, ()):
                above[place] = last, cells[place] if place < len(cells) else ""
            yield line, [] if comment and cells and cells[0].startswith(comment) else cells


def _merged_and_unsaved(
    archive: ZipFile, sheet: Any
) -> tuple[dict[int, list[tuple[int, int]]], dict[int, list[int]]]:
    """By line: the place and last line of merged cells, and the places of uncalculated formulas."""
    from openpyxl.utils import column_index_from_string as number

    xml, merged, unsaved = archive.read(sheet._worksheet_path), defaultdict(list), defaultdict(list)
    for letters, first, last in _MERGED.findall(xml):
        merged[int(first)].append((number(letters.decode()) - 1, int(last)))
    if re.search(rb"[<:]f[ >]", xml):
        # Programs that cannot calculate write no value, or write 0 and ask for a calculation.
        parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        asks = any(b'fullCalcOnLoad="1"' in archive.read(name) for name in parts)
        for letters, line, attributes, value in _FORMULA.findall(xml):
            if (not value and b't="str"' not in attributes) or (asks and value == b"0"):
                unsaved[int(line)].append(number(letters.decode()) - 1)
    return merged, unsaved


def _put(cells: list[str], place: int, text: str) -> None:
    cells += [""] * (place + 1 - len(cells))
    cells[place] = text


def _text(value: Any, path: PathLike) -> str:
    if isinstance(value, timedelta):
        message = f"{path}: cells that show a duration, such as 26:30:00, are read as days."
        warnings.warn(message, FabgymWarning, stacklevel=1)
        value = value / timedelta(days=1)  # the number that the workbook stores
    if type(value) in (int, float):
        return Stored(int(value) if abs(value) < 1e24 and value % 1 == 0 else repr(value))
    if isinstance(value, datetime):
        return value.isoformat(" ")
    return "" if value is None else str(value)


@contextmanager
def _refusing_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (InputError, FabgymWarning):
        raise
    except Exception as error:  # openpyxl lets through whatever its parts raise
        raise InputError(
            f"{path} is not a readable workbook ({error!s:.100}). Save it as xlsx or CSV."
        ) from None
