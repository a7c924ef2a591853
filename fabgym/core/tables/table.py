"""`read_table`, and the `Table` that gives its columns as text, labels, numbers or times."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from itertools import chain

import numpy as np

from fabgym.core.arrays import Array, FloatArray, IntArray
from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.files import PathLike
from fabgym.core.tables.body import Body, read_body, warn_left_out
from fabgym.core.tables.cells import (
    UNSAVED,
    CellError,
    StoredDuration,
    StoredPercent,
    label_key,
    may_be_name,
    name_key,
    split_unit,
)
from fabgym.core.tables.columns import Column
from fabgym.core.tables.grids import read_grids
from fabgym.core.tables.header import Header, bare_column, check_columns, find_headers
from fabgym.core.tables.layout import Layout
from fabgym.core.tables.numbers import decimal_marks, is_number, parse_numbers, with_clock_durations
from fabgym.core.tables.stamps import are_dates, spelling_of
from fabgym.core.tables.times import check_plain_times, parse_dates
from fabgym.core.tables.units import SECONDS, share_scale, time_unit, without_noise

_FLAGS = {
    "dates": " Or state the order: --dates dmy, mdy or ymd.",
    "decimal": " Or state the decimal mark: --decimal . or --decimal ,",
}


def read_table(
    path: PathLike,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    *,
    layout: Layout | None = None,
    bare: bool = False,
    comment: str | None = None,
    allow_empty: bool = False,
    instead: Sequence[Sequence[str]] = (),
    units_row: bool = True,
) -> "Table":
    r"""Read a CSV, TSV or xlsx file, whatever its suffix, encoding and separator.

    The header is the row that names the columns, in any letter case and order. The file may be
    packed with gzip. Where it can be read in two ways, an `InputError` names the line and the cure.

    Parameters
    ----------
    path : path
        The file.
    required : sequence of str
        The columns that it must have.
    optional : sequence of str
        The columns that it may have.
    layout : Layout, optional
        What the user said of the file: its own column names, date order, sheet and so on.
    bare : bool
        Whether a single column of numbers with no header may stand for the one required column.
    comment : str, optional
        Lines that start with this are skipped.
    allow_empty : bool
        Whether a header with no rows below it is accepted.
    instead : sequence of sequences of str
        Other sets of columns, each of which will do in place of `required`.
    units_row : bool
        Whether a first row with words over the columns of numbers states their units. Switch it
        off where a column may mix words and numbers.

    Returns
    -------
    Table
        The rows that hold data. A warning counts the others, such as titles and totals.

    Examples
    --------
    >>> from pathlib import Path
    >>> from fabgym.tables import read_table
    >>> _ = Path("log.csv").write_text("Tool;Thickness (nm)\nCMP 1;1.198,25\nCMP 2;987\n")
    >>> table = read_table("log.csv", ["tool", "thickness"])
    >>> table.text("tool"), table.numbers("thickness").tolist(), table.unit("thickness")
    (['CMP 1', 'CMP 2'], [1198.25, 987.0], 'nm')
    """
    stated = layout or Layout()
    wanted = {column: column for column in chain(required, optional, *instead)}
    named, ours = set(), {name_key(column): column for column in wanted}
    known = tuple(wanted)
    for column, name in stated.columns.items():
        if name_key(column) not in ours:
            raise unknown("column", column, ours.values())
        wanted[ours[name_key(column)]] = name
        named.add(ours[name_key(column)])
    # A name that the user gave to one column no longer stands for another.
    given = {name_key(name) for name in stated.columns.values()}
    needed = {*required, *named}
    wanted = {c: name for c, name in wanted.items() if c in needed or name_key(name) not in given}

    grids = read_grids(path, stated, comment)
    headers = find_headers(grids, wanted, needed)
    if not headers:
        raise InputError(f"{path} is empty. It needs a header and rows of data.")
    choices = [{*each, *named} for each in (required, *instead) if wanted.keys() >= {*each}]
    headers = _without_hidden_sheets(headers, choices, stated)
    header = headers[0]
    needed = min(choices, key=lambda columns: len(columns - header.places.keys()))
    if bare and not stated.columns and required[0] not in header.places:
        lone = bare_column(grids, required[0], stated.decimal is not None)
        if lone and not (header.places and header.line == lone.line):  # headed as another column
            header = lone
    check_columns(header, wanted, needed, stated.from_flags)
    sheets = [h for h in headers if not h.grid.separator and h.places.keys() >= needed]
    if len(sheets) > 1:
        raise InputError(
            f"{sheets[0].grid.source} and {sheets[1].grid.source} both have these columns. "
            + ("Choose one with --sheet." if stated.from_flags else "Keep one, or save it as CSV.")
        )
    body = read_body(header, units_row)
    if not len(body.rows) and not allow_empty:
        raise InputError(f"{header.grid.source} has a header but no rows. Add the data below it.")
    return Table(header, body, stated, known)


def _without_hidden_sheets(
    headers: list[Header], choices: list[set[str]], layout: Layout
) -> list[Header]:
    """A hidden sheet is read only if no visible one has the columns. Else a warning names it."""
    fitting = [h for h in headers if h.places and any(h.places.keys() >= c for c in choices)]
    hidden = [header for header in fitting if header.grid.is_hidden]
    if hidden and len(hidden) == len(fitting):
        return hidden
    for header in hidden:
        cure = " To read it instead, give --sheet." if layout.from_flags else ""
        message = f"{header.grid.source} has these columns too, but is hidden and left out.{cure}"
        warnings.warn(message, FabgymWarning, stacklevel=3)
    return [header for header in headers if not header.grid.is_hidden] or headers


class Table:
    """The rows of a user's file. Columns go by our names, or by those in `header`.

    An optional column that the file lacks is blank throughout. A blank cell is an error unless
    the call gives a `default`. Every error names the file, the line and the column.
    """

    def __init__(
        self, header: Header, rows: Body, layout: Layout, optional: tuple[str, ...]
    ) -> None:
        self._body, self._layout, self._optional = rows, layout, optional
        self._separator = header.grid.separator
        self._heading_line = int(rows.lines[0]) if rows.has_units else header.line
        self._places = {column: places[0] for column, places in header.places.items()}
        self.source = header.grid.source
        self.header = tuple(name or f"column {n}" for n, name in enumerate(header.names, 1))

    def __len__(self) -> int:
        return len(self._body.rows)

    def __contains__(self, column: str) -> bool:
        return column in self._places or (column not in self._optional and column in self.header)

    def __repr__(self) -> str:
        return f"<Table of {len(self)} rows from {self.source}>"

    @property
    def lines(self) -> IntArray:
        """Each row's line in the file, from 1."""
        return self._body.lines[self._body.rows]

    @property
    def others(self) -> list[str]:
        """The columns that were not asked for and hold something."""
        rest = ((n, name) for n, name in enumerate(self.header) if n not in self._places.values())
        return [name for n, name in rest if len(self._at(n).text) > len(self)]

    def unit(self, column: str) -> str:
        """What stands in brackets after the column's name or in a row of units, such as "min"."""
        if column not in self:
            return ""
        heading = self.header[self._place(column)]
        unit = split_unit(heading)[1]
        if column != heading and name_key(heading) == name_key(column) and unit.isalpha():
            unit = ""  # "batch (min)" is the column "batch min"
        if not unit and self._body.has_units:
            unit = self._body.column(self._place(column), np.array([0]))[0].strip("()[] ")
        return unit if unit.strip("-") else ""  # dashes stand for no unit, or rule a line

    def error(self, row: int | None, column: str | None, message: str) -> InputError:
        """An error about one row, counted from 0, or one of its cells. Row None is the heading."""
        line = self._heading_line if row is None else self._body.lines[self._body.rows[row]]
        place = f"{self.source}, line {line}"
        if column is not None:
            heading = self.header[self._place(column)] if column in self else column
            place += f", column {heading!r}"
        return InputError(f"{place}: {message}")

    def take(self, rows: Array | Sequence[int]) -> "Table":
        """The table of these rows, given by index or as a mask."""
        part = copy(self)
        chosen = self._body.rows[np.asarray(rows)] if len(rows) else self._body.rows[:0]
        part._body = self._body._replace(rows=chosen)
        return part

    def complete(self, *columns: str) -> "Table":
        """Without the rows that lack a value in any of `columns`. A warning counts them.

        A column that the file lacks is passed over. Among names, "NA" or "None" is a name.
        """
        keep, left_out = np.ones(len(self), dtype=bool), {}
        for column in filter(self.__contains__, columns):
            missing = keep & self._missing(column)
            left_out[f"with no {column}"] = self.lines[missing].tolist()
            keep &= ~missing
            if len(self) and not keep.any():
                raise self.error(0, column, "no complete row has a value here. Fill the column.")
        warn_left_out(self.source, left_out)
        return self if keep.all() else self.take(keep)

    def in_time_order(self, column: str) -> "Table":
        """Sorted by time. Equal times keep their order, reversed in a file that runs backwards."""
        times = self.times(column)
        rows, steps = np.arange(len(self)), np.diff(times)
        if np.any(steps < 0) and np.all(steps <= 0):
            return self.take(rows[::-1])
        return self.take(np.argsort(times, kind="stable"))

    def text(self, column: str, default: str | None = None) -> list[str]:
        """The cells as written, without stray spaces."""
        spellings, codes = self._spellings(column, default)
        return np.array(spellings, dtype=object)[codes].tolist()

    def labels(self, column: str, default: str | None = None) -> tuple[list[str], IntArray]:
        """The distinct names, sorted, and each row's index among them.

        Spellings that differ only in letter case are one name, and a warning says so.
        """
        spellings, codes = self._spellings(column, default)
        counts: Counter[str] = Counter()
        for spelling, count in zip(spellings, np.bincount(codes).tolist(), strict=True):
            counts[spelling] += count
        groups = defaultdict(list)
        for spelling in sorted(counts, key=lambda spelling: (-counts[spelling], spelling)):
            groups[label_key(spelling)].append(spelling)
        ordered = [groups[key] for key in sorted(groups)]
        if merged := [" and ".join(map(repr, group)) for group in ordered if len(group) > 1]:
            message = f"{self.source}: taken as one {column}: {'; '.join(merged):.300}."
            warnings.warn(message, FabgymWarning, stacklevel=2)
        index = {spelling: n for n, group in enumerate(ordered) for spelling in group}
        recode = np.array([index[spelling] for spelling in spellings], dtype=np.int64)
        return [group[0] for group in ordered], recode[codes]

    def codes(self, column: str) -> IntArray:
        """For names too many to list, such as lots: a number for each, and -1 for a blank cell."""
        return self._column(column).codes()

    def numbers(self, column: str, default: float | None = None) -> FloatArray:
        """Finite numbers. `default`, which may be NaN, stands for blanks and the likes of n/a."""
        values = self._numbers(column, self._column(column), default)
        if self.holds_durations(column):
            warnings.warn(
                f"{self.source}: cells that show a duration, such as 26:30:00, are read as days.",
                FabgymWarning,
                stacklevel=2,
            )
        return values

    def durations(self, column: str, unit: str, default: float | None = None) -> FloatArray:
        """Lengths of time in `unit`: "second", "minute", "hour" or "day".

        A number is in the unit of the column's heading, or else in `unit`. A cell such as 1:30:00
        states its own. A heading with any other unit, such as "(months)", is an error.
        """
        if unit not in SECONDS:
            raise unknown("time unit", unit, SECONDS)
        stated = time_unit(self.unit(column)) if self.unit(column) else unit
        cells = with_clock_durations(self._column(column))
        values = self._numbers(column, cells, np.nan)
        in_days = cells.stored_as(StoredDuration)
        if stated is None and not np.isnan(values[~in_days]).all():
            cure = "Give the times in s, min, h, days or weeks, and say so in the heading."
            raise self._unit_error(column, cure)
        scales = np.where(in_days, SECONDS["day"], SECONDS[stated or unit]) / SECONDS[unit]
        with self._placing_errors():
            return _filled(column, _scaled(values, scales), default)

    def shares(self, column: str, default: float | None = None) -> FloatArray:
        """Fractions of 1. Under a heading with "(%)", 5 is 0.05, as is a workbook's 5% anywhere."""
        values, scale = self.numbers(column, np.nan), share_scale(self.unit(column))
        if scale is None:
            raise self._unit_error(column, "Give fractions of 1, or percent under '(%)'.")
        scales = np.where(self._column(column).stored_as(StoredPercent), 1, scale)
        with self._placing_errors():
            return _filled(column, _scaled(values, scales), default)

    def integers(self, column: str, default: int | None = None) -> IntArray:
        """Whole numbers, which may be written 10.0."""
        values = self.numbers(column, default)
        for row in np.flatnonzero((values % 1 != 0) | (np.abs(values) > 1e15)).tolist():
            cell = self._column(column)[row]
            raise self.error(row, column, f"{cell!r:.80} must be a whole number below 1e15.")
        return values.astype(np.int64)

    def holds_durations(self, column: str) -> bool:
        """Whether a workbook shows any of the cells as a duration, such as 26:30:00."""
        return not self._separator and bool(self._column(column).stored_as(StoredDuration).any())

    def holds_dates(self, column: str) -> bool:
        """Whether `times` gives seconds since 1970, and not numbers in the user's own unit."""
        return are_dates(self._column(column))

    def times(self, column: str, default: float | None = None) -> FloatArray:
        """Dates as seconds since 1970, or plain numbers as they stand."""
        return self.time_columns(column, default=default)[column]

    def time_columns(self, *columns: str, default: float | None = None) -> dict[str, FloatArray]:
        """As `times`, for columns that are to be compared.

        They share one order of day and month. All are dates or all are numbers of one unit, and
        all name their time zone or none does.
        """
        cells = {name: self._column(name) for name in columns}
        dated = {name: are_dates(each) for name, each in cells.items() if not each.missing().all()}
        with self._placing_errors():
            if not any(dated.values()):
                times = {name: self.numbers(name, np.nan) for name in columns}
                check_plain_times({name: (cells[name], self.unit(name)) for name in dated}, times)
            elif all(dated.values()):
                times = parse_dates(cells, self._layout.dates, self._warn)
            else:
                name = min(dated, key=dated.__getitem__)
                cause = "is no date: the time columns mix dates and plain numbers. Use one kind."
                raise CellError(name, int(cells[name].missing().argmin()), cause)
            return {name: _filled(name, values, default) for name, values in times.items()}

    def _numbers(self, column: str, cells: Column, default: float | None) -> FloatArray:
        with self._placing_errors():
            mark = self._layout.decimal
            values = parse_numbers(column, cells, mark, self._separator, self._marks)
            return _filled(column, values, default)

    def _unit_error(self, column: str, cure: str) -> InputError:
        cause = f"the unit {self.unit(column)!r:.80} is not understood. {cure}"
        return self.error(None, column, cause)

    def _missing(self, column: str) -> Array:
        """Whether each row has no value. In a column of names, a word such as NA is a name."""
        cells = self._column(column)
        missing = cells.missing()
        rows = np.flatnonzero(missing)
        words, codes = cells.take(rows).distinct()
        names = [word for word in words if may_be_name(word)]
        if names and _holds_names(cells):
            missing[rows[np.isin(words, names)[codes]]] = False
            warnings.warn(
                f"{self.source}: {names[0]!r} is taken as the name of a {column}. If it stands for "
                "no value, clear those cells.",
                FabgymWarning,
                stacklevel=3,
            )
        return missing

    def _place(self, column: str) -> int:
        return self._places[column] if column in self._places else self.header.index(column)

    def _at(self, place: int) -> Column:
        return self._body.column(place, self._body.rows)

    def _column(self, column: str) -> Column:
        if column not in self:
            if column in self._optional:
                return Column(b"\n" * len(self))
            raise InputError(f"{self.source}: {unknown('column', column, self.header)}")
        cells = self._at(self._place(column))
        if not self._separator and (at := cells.text.find(UNSAVED.encode())) >= 0:
            raise self.error(
                cells.text.count(b"\n", 0, at),
                column,
                "the formulas here have no saved values. Open the workbook in a spreadsheet "
                "program, and save it again.",
            )
        return cells

    def _spellings(self, column: str, default: str | None) -> tuple[list[str], Array]:
        spellings, codes = self._column(column).distinct()
        if default is None and "" in spellings:
            row = int(np.argmax(codes == spellings.index("")))
            raise self.error(row, column, "the cell is empty. Fill it in.")
        blank = default or ""
        return [str(spelling) if spelling else blank for spelling in spellings], codes

    def _marks(self) -> set[str]:
        """The decimal marks that the first rows of all columns show."""
        first = self._body.rows[:1000]
        columns = (self._body.column(place, first) for place in range(len(self.header)))
        cells = (cell for column in columns for cell in column.distinct()[0])
        return set(decimal_marks(cells))

    def _explain(self, problem: CellError) -> InputError:
        cell = self._column(problem.column)[problem.row]
        shown = f"{cell!r:.80}" if cell else "an empty cell"
        flag = _FLAGS.get(problem.option, "") if self._layout.from_flags else ""
        return self.error(problem.row, problem.column, f"{shown} {problem.cause}{flag}")

    def _warn(self, problem: CellError) -> None:
        warnings.warn(str(self._explain(problem)), FabgymWarning, stacklevel=2)

    @contextmanager
    def _placing_errors(self) -> Iterator[None]:
        try:
            yield
        except CellError as problem:
            raise self._explain(problem) from None


def _holds_names(cells: Column) -> bool:
    """Whether most of the cells that have a value are neither numbers nor dates."""
    others = [
        len(rows)
        for cell, rows in cells.plain().by_shape()
        if is_number(cell) or spelling_of(cell, None)
    ]
    return 2 * sum(others) <= np.sum(~cells.missing())


def _scaled(values: FloatArray, scales: FloatArray) -> FloatArray:
    converted = scales != 1
    values[converted] = list(map(without_noise, (values * scales)[converted].tolist()))
    return values


def _filled(column: str, values: FloatArray, default: float | None) -> FloatArray:
    missing = np.isnan(values)
    if default is None and missing.any():
        raise CellError(column, int(missing.argmax()), "is no value. Fill it in.")
    values[missing] = default
    return values
