"""A row per lot and operation, as arrays."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fabgym.core.arrays import Array, IntArray
from fabgym.core.errors import FabgymWarning, unknown

SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}
TIMES = ("arrival", "authorised", "start", "end", "departure")


@dataclass
class Operations:
    """Times count from the log's first, and names are numbered from 0.

    Every log has `station`, `machine` and `departure`. Machines are numbered across the stations.
    """

    source: str
    columns: dict[str, Array]
    names: dict[str, Sequence[Any]]  # of the stations, and of any products and steps
    dated: bool
    own_unit: str | None = None  # the unit of plain numbers, if the log states it
    origin: float = 0.0  # the log's first time; dates count from the start of 1970
    left_out: int = 0  # rows that lack a value or have a doubtful time
    has_stations: bool = True  # without that column, each machine is a station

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
