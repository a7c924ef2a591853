"""Finding the header, and with it the separator or the sheet."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import NamedTuple

from fabgym.core.errors import InputError
from fabgym.core.tables.cells import is_missing, name_key, split_unit, tidy
from fabgym.core.tables.grids import Grid, Row
from fabgym.core.tables.numbers import is_number

_SPOILT_NUMBER = re.compile(
    r"[+-]?inf(inity)?|(about|approx\.?|ca\.?|[~<>\u2248]) ?[\d.,]+|(?!20\d\d )[\d.,]+ ?\D{1,8}",
    re.IGNORECASE,
)


class Header(NamedTuple):
    """The data lie below `line`. `places` gives the position of each column that was asked for."""

    grid: Grid
    line: int
    names: list[str]
    places: dict[str, list[int]]
    is_written: bool = True


def find_headers(
    grids: list[Grid], wanted: Mapping[str, str], required: Collection[str]
) -> list[Header]:
    """Each grid's row that names most of the wanted columns; the best comes first."""

    def merit(header: Header) -> tuple[int, ...]:
        found = header.places
        width = sum(map(bool, header.names))
        # With no name to go by, a row of words is likelier than a row of data.
        wordy = bool(found) or not any(name[:1].isdigit() for name in header.names)
        return sum(c in found for c in required), len(found), wordy, width

    keys = {column: name_key(name) for column, name in wanted.items()}
    best = [
        max((_as_header(grid, row, keys) for row in grid.top), key=merit)
        for grid in grids
        if grid.top
    ]
    return sorted(best, key=lambda header: (merit(header), _cell_count(header)), reverse=True)


def _cell_count(header: Header) -> int:
    """A separator that only ends each row shows in the number of cells. Sheets keep their order."""
    return len(header.names) if header.grid.separator else 0


def _as_header(grid: Grid, row: Row, keys: Mapping[str, str]) -> Header:
    line, names = row[0], [tidy(cell) for cell in row[1]]
    whole = [name_key(name) for name in names]
    unitless = [name_key(split_unit(name)[0]) for name in names]
    places = {}
    for column, key in keys.items():
        spellings = whole if key in whole else unitless
        if key in spellings:
            places[column] = [place for place, name in enumerate(spellings) if name == key]
    return Header(grid, line, names, places)


def bare_column(grids: list[Grid], column: str, comma_is_settled: bool) -> Header | None:
    """A header for a file that holds one column of numbers, below any titles."""
    for grid in grids:
        lines = [line for line, _ in grid.top]
        filled = [[(n, c) for n, c in enumerate(map(tidy, row)) if c] for _, row in grid.top]
        start = next((n for n, cells in enumerate(filled) if _is_value(cells)), None)
        if start is None or any(len(cells) > 1 for cells in filled[start:]):
            continue
        # A title has words. Bare numbers further up belong to a wider table.
        if not all(any(map(str.isalpha, "".join(row))) for _, row in grid.top[:start]):
            continue
        values = [cells[0][1] for cells in filled[start:]]
        if any(value.endswith(",") for value in values):
            continue
        heading = filled[start - 1][0][1] if start else ""
        with_comma = sum("," in value for value in values)
        if with_comma and grid.separator not in ("", ",") and not comma_is_settled:
            if "," in heading and lines[start - 1] + 1 == lines[start]:
                return None
            if with_comma == len(values):
                raise InputError(
                    f"{grid.source}, line {lines[start]}: {values[0]!r} may be one number "
                    f"or two. Add a header line that names the {column!r} column."
                )
        place = filled[start][0][0]
        names = [*[""] * place, column]
        return Header(grid, lines[start] - 1, names, {column: [place]}, is_written=False)
    return None


def _is_value(cells: list[tuple[int, str]]) -> bool:
    """A missing first value must not pass for a title: the whole series would shift."""
    if len(cells) != 1:
        return False
    cell = cells[0][1]
    return is_number(cell) or is_missing(cell) or bool(_SPOILT_NUMBER.fullmatch(cell))


def check_columns(
    header: Header, wanted: Mapping[str, str], required: Collection[str], has_flags: bool
) -> None:
    """Refuse a header that lacks a required column, or has a wanted one twice."""
    place = f"{header.grid.source}, line {header.line}"
    for column, places in header.places.items():
        if len(places) > 1:
            raise InputError(
                f"{place}: columns {places[0] + 1} and {places[1] + 1} are both named "
                f"{wanted[column]!r}. Rename one."
            )
    if wanted and not required and not header.places:
        raise InputError(f"{place}: name a column {' or '.join(map(repr, wanted.values())):.400}.")
    taken = {places[0] for places in header.places.values()}
    free = {name.lower(): name for n, name in enumerate(header.names) if name and n not in taken}
    if missing := [
        column for column in wanted if column in required and column not in header.places
    ]:
        name = wanted[missing[0]]
        nearest = [free[near] for near in get_close_matches(name.lower(), free, n=1)]
        flag = f", or give yours: --column {missing[0]}=NAME" if has_flags else ""
        raise InputError(
            f"{place}: no column is named {' or '.join(repr(wanted[c]) for c in missing)}. "
            + (f"Is {nearest[0]!r:.80} meant for {name!r}? " if nearest else "")
            + f"The header has: {', '.join(filter(None, header.names)):.400}. "
            + f"Use that name in the header{flag}."
        )
