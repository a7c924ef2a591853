"""The rows below the header, without those that hold no data."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence

from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.tables.cells import is_missing, name_key, tidy
from fabgym.core.tables.grids import TOP_ROWS, Row
from fabgym.core.tables.header import Header

_SUMMARIES = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "average", "mean", "avg"}
_SUMMARIES |= {"合计", "合計", "总计", "總計", "합계"}
_FIGURE = re.compile(r"[-+(]?([.,]?\d|inf(inity)?$)", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|\D{0,20}[23]?")


def read_rows(header: Header) -> list[Row]:
    """The rows of data. All others, but for blank ones, are counted in a warning."""
    grid, width = header.grid, max(n for n, name in enumerate(header.names, 1) if name or n == 1)
    named = sum(map(bool, header.names))
    rows: list[Row] = []
    left_out: dict[str, list[int]] = defaultdict(list)
    heading = None
    for row in grid.rows():
        if row.line == header.line and header.is_written:
            heading = row.cells
        elif row.line <= header.line:
            left_out["above the table"].append(row.line)
        elif row.cells == heading:
            left_out["repeating the header"].append(row.line)
        elif row.cells[0].startswith("#") and _is_remark(row, named):
            left_out["of comment"].append(row.line)
        else:
            if len(row.cells) > width:
                _check_width(row, width, header)
            rows.append(row)
    if header.is_written and len(rows) > 1 and _is_units(rows[0], rows[1:TOP_ROWS]):
        left_out["of units"].append(rows.pop(0).line)
    while len(rows) > 1 and _is_summary(rows[-1], rows[:-1][-TOP_ROWS:]):
        left_out["of totals"].insert(0, rows.pop().line)
    _check_quotes(rows, header)
    if named == 1 and rows:  # here a blank line may be a value that is missing
        seen = {row.line for row in rows}.union(*left_out.values())
        first = header.line + 1 if header.is_written or left_out else 1
        left_out["with no value"] = [n for n in range(first, rows[-1].line) if n not in seen]
    warn_left_out(grid.source, left_out)
    return rows


def warn_left_out(source: str, lines_by_cause: Mapping[str, Sequence[int]]) -> None:
    counts = []
    for cause, lines in lines_by_cause.items():
        if len(lines):
            plural = "s" * (len(lines) > 1)
            shown = ", ".join(map(str, lines[:5])) + ", ..." * (len(lines) > 5)
            counts.append(f"{len(lines)} row{plural} {cause} (line{plural} {shown})")
    if counts:
        warnings.warn(f"{source}: left out {'; '.join(counts)}.", FabgymWarning, stacklevel=4)


def _is_remark(row: Row, columns: int) -> bool:
    """A lot named #12 and the error #N/A are data."""
    first, filled = row.cells[0], sum(bool(cell.strip()) for cell in row.cells)
    if columns == 1 or filled > 1:
        return first.startswith("# ") and (columns == 1 or filled < columns)
    return not is_missing(first.strip())


def _check_width(row: Row, width: int, header: Header) -> None:
    """Notes may stand under a blank heading, but digits there were split off a decimal comma."""
    separator = header.grid.separator
    is_split = (
        separator == "," and row.cells[width].isdigit() and row.cells[width - 1][-1:].isdigit()
    )
    if is_split or (separator and any(map(str.strip, row.cells[len(header.names) :]))):
        raise InputError(
            f"{header.grid.source}, line {row.line}: this row has more cells than the header's "
            f"{width}. Name every column, and quote cells that hold {separator!r}."
        )


def _check_quotes(rows: list[Row], header: Header) -> None:
    """A quote that is never closed would swallow the rows after it."""
    separator, gaps = header.grid.separator, sum(map(bool, header.names)) - 1
    for row, after in zip(rows, [*rows[1:], None], strict=False):
        if separator and (after is None or after.line > row.line + 1):
            for cell in row.cells:
                if (rest := cell.partition("\n")[2]).strip() and rest.count(separator) >= gaps:
                    raise InputError(
                        f"{header.grid.source}, line {row.line}: a quote opens here and takes "
                        "in the rows below. Close it or remove it."
                    )


def _column(rows: list[Row], place: int) -> list[str]:
    return [cell for row in rows if place < len(row.cells) and (cell := tidy(row.cells[place]))]


def _is_units(row: Row, below: list[Row]) -> bool:
    """Words over the columns of figures, and nothing that the rows below repeat."""
    if re.fullmatch(r"(-+ )+-+|---+", tidy(" ".join(row.cells))):  # no units, or a ruled line
        return True
    over_figures = False
    for place, cell in enumerate(map(tidy, row.cells)):
        if cell and not is_missing(cell):
            column = [each for each in _column(below, place) if not is_missing(each)]
            is_figure = _FIGURE.match(cell) and not cell.startswith("1/")
            if is_figure or cell in column or not _UNIT.fullmatch(cell.removeprefix("1/")):
                return False
            over_figures |= bool(column) and all(map(_FIGURE.match, column))
    return over_figures


def _is_summary(row: Row, above: list[Row]) -> bool:
    place, first = next((n, cell) for n, cell in enumerate(row.cells) if cell.strip())
    if name_key(first) not in _SUMMARIES:
        return False
    return tidy(first) not in _column(above, place)
