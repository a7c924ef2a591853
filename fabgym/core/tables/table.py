"""`read_table`, and the `Table` that gives its columns as text, labels, numbers or times."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from fabgym.core.arrays import Array, FloatArray, IntArray
from fabgym.core.errors import FabgymWarning, InputError, unknown
from fabgym.core.files import PathLike
from fabgym.core.tables.body import read_rows, warn_left_out
from fabgym.core.tables.cells import CellError, Stored, is_missing, label_key, name_key, tidy
from fabgym.core.tables.dates import are_compact_dates, parse_dates
from fabgym.core.tables.grids import Row, read_grids
from fabgym.core.tables.header import Header, bare_column, check_columns, find_headers
from fabgym.core.tables.layout import Layout
from fabgym.core.tables.numbers import decimal_marks, is_number, parse_numbers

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
) -> "Table":
    """Read a CSV, TSV or xlsx file, whatever its suffix, encoding and separator.

    The header is the row that names the `required` and `optional` columns, in any case and order.
    `layout` holds what the user said of the file.
    With `bare`, a single column of numbers needs no header and is the one required column.
    Lines that start with `comment` are skipped. No rows is an error unless `allow_empty`.
    """
    stated = layout or Layout()
    wanted = {column: column for column in (*required, *optional)}
    needed, ours = set(required), {name_key(column): column for column in wanted}
    for column, name in stated.columns.items():
        if name_key(column) not in ours:
            raise unknown("column", column, ours.values())
        wanted[ours[name_key(column)]] = name
        needed.add(ours[name_key(column)])
    # A name that the user gave to one column no longer stands for another.
    given = {name_key(name) for name in stated.columns.values()}
    wanted = {c: name for c, name in wanted.items() if c in needed or name_key(name) not in given}

    grids = read_grids(path, stated, comment)
    headers = find_headers(grids, wanted, needed)
    if not headers:
        raise InputError(f"{path} is empty. It needs a header and rows of data.")
    header = headers[0]
    if bare and not stated.columns and required[0] not in header.places:
        lone = bare_column(grids, required[0], stated.decimal is not None)
        if lone and not (header.places and header.line == lone.line):  # headed as another column
            header = lone
    check_columns(header, wanted, needed, stated.from_flags)
    twins = [h for h in headers if not h.grid.separator and h.places.keys() >= needed]
    if len(twins) > 1:
        raise InputError(
            f"{twins[0].grid.source} and {twins[1].grid.source} both have these columns. "
            + ("Choose one with --sheet." if stated.from_flags else "Keep one, or save it as CSV.")
        )
    rows = read_rows(header)
    if not rows and not allow_empty:
        raise InputError(f"{header.grid.source} has a header but no rows. Add the data below it.")
    return Table(header, rows, stated, tuple(optional))


class Table:
    """The rows of a user's file. Columns go by our names, or by those in `header`.

    An optional column that the file lacks is blank throughout. A blank cell is an error unless
    the call gives a `default`. Every error names the file, the line and the column.
    """

    def __init__(
        self, header: Header, rows: list[Row], layout: Layout, optional: tuple[str, ...]
    ) -> None:
        self._header, self._rows, self._optional = header, rows, optional
        self._layout = layout
        self.source = header.grid.source
        self.header = tuple(name or f"column {n}" for n, name in enumerate(header.names, 1))
        self._places = {column: places[0] for column, places in header.places.items()}

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, column: str) -> bool:
        return column in self._places or (column not in self._optional and column in self.header)

    @property
    def lines(self) -> IntArray:
        """Each row's line in the file, from 1."""
        return np.array([row.line for row in self._rows], dtype=np.int64)

    @property
    def others(self) -> list[str]:
        """The columns that were not asked for and hold something."""
        asked = self._places.values()
        return [name for n, name in enumerate(self.header) if n not in asked and any(self._at(n))]

    def error(self, row: int, column: str | None, message: str) -> InputError:
        """An error about one row, counted from 0, or about one of its cells."""
        place = f"{self.source}, line {self._rows[row].line}"
        if column is not None:
            place += f", column {self.header[self._place(column)] if column in self else column!r}"
        return InputError(f"{place}: {message}")

    def take(self, rows: Array | Sequence[int]) -> "Table":
        """The table of these rows, given by index or as a mask."""
        chosen = np.arange(len(self))[np.asarray(rows)] if len(rows) else ()
        return Table(
            self._header, [self._rows[row] for row in chosen], self._layout, self._optional
        )

    def complete(self, *columns: str) -> "Table":
        """Without the rows that lack a value in any of `columns`. A warning counts them.

        A column that the file lacks is passed over.
        """
        keep, left_out = np.ones(len(self), dtype=bool), {}
        for column in filter(self.__contains__, columns):
            missing = keep & np.array([is_missing(c) for c in self._cells(column)], dtype=bool)
            left_out[f"with no {column}"] = self.lines[missing].tolist()
            keep &= ~missing
            if len(self) and not keep.any():
                raise self.error(0, column, "no complete row has a value here. Fill the column.")
        warn_left_out(self.source, left_out)
        return self.take(keep)

    def in_time_order(self, column: str) -> "Table":
        """Sorted by time. Ties keep their order, or its reverse in a file that runs backwards."""
        times = self.times(column)
        rows, steps = np.arange(len(self)), np.diff(times)
        if np.any(steps < 0) and np.all(steps <= 0):
            return self.take(rows[::-1])
        return self.take(np.argsort(times, kind="stable"))

    def text(self, column: str, default: str | None = None) -> list[str]:
        """The cells as written, without stray spaces."""
        cells = self._cells(column)
        if default is None and "" in cells:
            raise self.error(cells.index(""), column, "the cell is empty. Fill it in.")
        return [str(cell) or default or "" for cell in cells]

    def labels(self, column: str, default: str | None = None) -> tuple[list[str], IntArray]:
        """The distinct names, sorted, and each row's index among them.

        Spellings that differ only in letter case are one name, and a warning says so.
        """
        cells = self.text(column, default)
        groups = defaultdict(list)
        for spelling, _ in sorted(Counter(cells).items(), key=lambda item: (-item[1], item[0])):
            groups[label_key(spelling)].append(spelling)
        ordered = [groups[key] for key in sorted(groups)]
        if merged := [" and ".join(map(repr, group)) for group in ordered if len(group) > 1]:
            message = f"{self.source}: taken as one {column}: {'; '.join(merged):.300}."
            warnings.warn(message, FabgymWarning, stacklevel=2)
        index = {spelling: n for n, group in enumerate(ordered) for spelling in group}
        return [group[0] for group in ordered], np.array([index[c] for c in cells], dtype=np.int64)

    def numbers(self, column: str, default: float | None = None) -> FloatArray:
        """Finite numbers. `default`, which may be NaN, stands for blanks and the likes of n/a."""
        mark, separator = self._layout.decimal, self._header.grid.separator
        return self._parsed(
            column, default, lambda cells: parse_numbers(cells, mark, separator, self._marks)
        )

    def integers(self, column: str, default: int | None = None) -> IntArray:
        """Whole numbers, which may be written 10.0."""
        values = self.numbers(column, default)
        for row in np.flatnonzero((values % 1 != 0) | (np.abs(values) > 1e15)).tolist():
            cell = self._cells(column)[row]
            raise self.error(row, column, f"{cell!r:.80} must be a whole number below 1e15.")
        return values.astype(np.int64)

    def holds_dates(self, column: str) -> bool:
        """Whether `times` gives seconds since 1970, and not numbers in the user's own unit."""
        cells = [cell for cell in self._cells(column) if not is_missing(cell)]
        sample = cells[:: len(cells) // 100 + 1]
        return 2 * sum(map(is_number, sample)) < len(sample) or (
            bool(cells) and are_compact_dates(cells)
        )

    def times(self, column: str, default: float | None = None) -> FloatArray:
        """Dates as seconds since 1970, or plain numbers as they stand."""
        if not self.holds_dates(column):
            return self.numbers(column, default)
        return self._parsed(column, default, lambda cells: parse_dates(cells, self._layout.dates))

    def _place(self, column: str) -> int:
        return self._places[column] if column in self._places else self.header.index(column)

    def _cells(self, column: str) -> list[str]:
        if column in self:
            return list(self._at(self._place(column)))
        if column in self._optional:
            return [""] * len(self)
        raise InputError(f"{self.source}: {unknown('column', column, self.header)}")

    def _at(self, place: int) -> Iterable[str]:
        return (tidy(cells[place]) if place < len(cells) else "" for _, cells in self._rows)

    def _marks(self) -> set[str]:
        cells = (
            cell for row in self._rows[:1000] for cell in row.cells if type(cell) is not Stored
        )
        return set(decimal_marks(map(tidy, cells)))

    def _parsed(
        self, column: str, default: float | None, parse: Callable[[list[str]], list[float]]
    ) -> FloatArray:
        cells = self._cells(column)
        distinct = dict.fromkeys(cells, default)
        filled = [cell for cell in distinct if not is_missing(cell)]
        try:
            if default is None and len(filled) < len(distinct):
                raise CellError(next(filter(is_missing, distinct)), "is no value. Fill it in.")
            distinct.update(zip(filled, parse(filled), strict=True))
        except CellError as problem:
            cell = f"{problem.cell!r:.80}" if problem.cell else "an empty cell"
            flag = _FLAGS.get(problem.option, "") if self._layout.from_flags else ""
            row = cells.index(problem.cell)
            raise self.error(row, column, f"{cell} {problem.cause}{flag}") from None
        return np.array([distinct[cell] for cell in cells], dtype=np.float64)
