"""A row per lot and operation, as arrays."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fabgym.core.arrays import Array, FloatArray, IntArray
from fabgym.core.errors import FabgymWarning, unknown

SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}
TIMES = ("arrival", "authorised", "start", "end", "departure")
ONE_PRODUCT = "lots"  # the name of the product, in a log that has no such column
LOT_DETAILS = ("due", "priority")  # columns of a lot history that may be blank, as NaN


class OpenOperation(NamedTuple):
    """One that had started and not ended when the log was saved."""

    lot: str
    product: str
    station: str
    machine: str
    start: float
    due: float
    priority: float


@dataclass
class Operations:
    """Times count from the log's first, and names are numbered from 0.

    Every log has `station`, `machine` and `departure`. Machines are numbered across the stations.
    """

    source: str
    columns: dict[str, Array]
    names: dict[str, Sequence[Any]]  # of stations, machines, and any lots, products and steps
    dated: bool
    own_unit: str | None = None  # the unit of plain numbers, if the log states it
    origin: float = 0.0  # the log's first time; dates count from the start of 1970
    left_out: int = 0  # rows that lack a value or have a doubtful time
    has_stations: bool = True  # without that column, each machine is a station
    open: list[OpenOperation] = field(default_factory=list)  # these are not among the rows

    def __getitem__(self, column: str) -> Array:
        return self.columns[column]

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __len__(self) -> int:
        return len(self["machine"])

    @property
    def time_columns(self) -> list[str]:
        return [column for column in TIMES if column in self]

    def keep(self, rows: Array) -> None:
        """Keep only these rows, given by index or as a mask."""
        for name in self.columns:
            self.columns[name] = self[name][rows]

    def drop_unused_names(self) -> None:
        """Call after `keep`, which may leave a station or a product with no row."""
        for column in self.names.keys() & {"station", "product"}:
            used, self.columns[column] = np.unique(self[column], return_inverse=True)
            self.names[column] = [self.names[column][code] for code in used]

    def number_within(self, column: str, owner: str) -> None:
        """Tell apart those of one name that belong to different owners, and keep their names."""
        numbers = pairs(self[owner], self[column])
        before = np.empty(numbers.max() + 1, np.int64)
        before[numbers] = self[column]
        self.columns[column] = numbers
        self.names[column] = [self.names[column][code] for code in before.tolist()]

    def convert_times(self, convert: Callable[[FloatArray], FloatArray]) -> None:
        """Put every time on another clock."""
        for column in filter(self.__contains__, (*TIMES, "due")):
            self.columns[column] = convert(self[column])
        for index, each in enumerate(self.open):
            start, due = convert(np.array([each.start, each.due])).tolist()
            self.open[index] = each._replace(start=start, due=due)

    def until(self, time: float) -> "Operations":
        """The lot history as it would have been saved at an earlier time."""
        running = np.flatnonzero((self["start"] <= time) & (self["departure"] > time))
        opened = [each for each in self.open if each.start <= time]
        for row in running.tolist():
            names = (self.name(column, row) for column in ("lot", "product", "station", "machine"))
            numbers = (self.number(column, row) for column in ("start", *LOT_DETAILS))
            opened.append(OpenOperation._make([*names, *numbers]))
        earlier = replace(self, columns=dict(self.columns), names=dict(self.names), open=opened)
        earlier.keep(self["departure"] <= time)
        earlier.drop_unused_names()
        return earlier

    def name(self, column: str, row: int) -> str:
        return str(self.names[column][self[column][row]])

    def number(self, column: str, row: int) -> float:
        """NaN if the log has no such column."""
        return float(self[column][row]) if column in self else np.nan

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.source}: {message}", FabgymWarning, stacklevel=3)


def known_unit(name: str) -> str:
    if (unit := name.lower().removesuffix("s")) not in SECONDS:
        raise unknown("time unit", name, SECONDS)
    return unit


def pairs(first: IntArray, second: IntArray) -> IntArray:
    """A number from 0 for each pair of codes, in the pairs' order."""
    keys = first * (int(second.max()) + 2) + second
    if keys.min() >= 0 and keys.max() < len(keys):  # then counting is quicker than sorting
        return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
    return np.unique(keys, return_inverse=True)[1]


def order_by(*keys: Array) -> IntArray:
    """The rows' order by the first key, then the second, and so on."""
    # NumPy sorts numbers of 16 bits by radix, which is several times as fast.
    narrow = [k.astype(np.int16) if k.dtype.kind == "i" and k.max() < 2**15 else k for k in keys]
    return np.lexsort(narrow[::-1])
