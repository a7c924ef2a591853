"""How a record is declared, and the parts that several records share."""

from functools import cache
from typing import Any

import numpy as np

from fabgym.core.arrays import Records, record_type

TIME = np.float64  # a clock time or a duration, in the fab's time unit
AMOUNT = np.float64  # any other real number
COUNT = np.int64  # a whole number that grows with the length of the run
NUMBER = np.int32  # a small whole number, or a row of another table that is always there
FLAG = np.bool_
LINK = "link"  # a NUMBER that is a row of another table, or NONE. It starts as NONE.

_LINKS: dict[np.dtype[Any], list[str]] = {}


def record(*fields: tuple[Any, ...], last: tuple[Any, ...] | None = None) -> np.dtype[np.void]:
    """A record type from (name, type) or (name, type, length). Only `last` has a fixed place.

    Wide fields are stored first, so that no bytes are lost between fields.
    """
    typed = [(name, NUMBER if kind is LINK else kind, *length) for name, kind, *length in fields]
    typed.sort(key=lambda field: -np.dtype(field[1]).alignment)
    if last is not None:
        typed.append(last)
    kind = record_type(typed)
    _LINKS[kind] = [field[0] for field in fields if field[1] is LINK]
    return kind


def set_links(table: Records, value: int) -> None:
    """Write this value into every link of a table, those of its nested records included."""
    for name in _LINKS.get(table.dtype, ()):
        table[name] = value
    for name in _nested_with_links(table.dtype):
        set_links(table[name], value)


@cache
def _nested_with_links(kind: np.dtype[Any]) -> list[str]:
    parts = {name: kind[name].base for name in kind.names or ()}
    return [name for name, part in parts.items() if _LINKS.get(part) or _nested_with_links(part)]


# The law of a random time: offset + scale * a standard draw.
DRAW = record(
    ("offset", TIME),  # the shortest time
    ("scale", TIME),  # the factor on the standard draw
    ("shape", AMOUNT),  # of a gamma law
    ("law", COUNT),  # CONSTANT, EXPONENTIAL, UNIFORM or GAMMA
)

# A doubly linked list of lots or of machines. `chains.py` keeps it in order of (since, serial).
CHAIN = record(
    ("first", LINK),  # the row at its head
    ("last", LINK),  # the row at its end
)
