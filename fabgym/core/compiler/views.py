"""Arrays as compiled code sees them, for kernels that run as plain Python.

Compiled code reads a record's fields as attributes, and computes in 64 bits whatever it has read.
"""

import ctypes
from typing import Any

import numpy as np


class Row:
    """A record whose fields are attributes."""

    __slots__ = ("_record",)

    def __init__(self, record: np.void) -> None:
        object.__setattr__(self, "_record", record)

    def __getattr__(self, name: str) -> Any:
        if name not in (self._record.dtype.names or ()):
            raise AttributeError(f"this record has no field {name!r}")
        return viewed(self._record[name])

    def __setattr__(self, name: str, value: Any) -> None:
        self._record[name] = value

    __getitem__, __setitem__ = __getattr__, __setattr__

    def __repr__(self) -> str:
        return repr(dict(zip(self._record.dtype.names, self._record.item(), strict=True)))


class Rows(np.ndarray):
    """An array whose items are `viewed`."""

    def __getitem__(self, index: Any) -> Any:
        return viewed(super().__getitem__(index))


def viewed(value: Any) -> Any:
    """`value` as a kernel would get it. Writes reach the original."""
    if isinstance(value, np.void):
        return Row(value)
    if isinstance(value, np.generic):
        if value.dtype.kind == "f":
            return np.float64(value)  # not a float, which would raise on a division by zero
        return value if value.dtype == np.uint64 else value.item()
    if type(value) is np.ndarray:
        return value.view(Rows)
    if isinstance(value, tuple):
        items = map(viewed, value)
        if hasattr(value, "_make"):  # a named tuple keeps its names
            return value._make(items)
        return tuple(items)
    return value


def rows_at(address: int, length: int, kind: np.dtype[Any]) -> Any:
    """A view of memory that an array elsewhere owns."""
    memory: Any = (ctypes.c_byte * (length * kind.itemsize)).from_address(address)
    return viewed(np.frombuffer(memory, kind))
