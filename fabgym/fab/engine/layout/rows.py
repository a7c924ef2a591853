"""Tables while they are being laid out: a list of rows each."""

import math
from collections import defaultdict
from typing import Any

from fabgym.core.arrays import Records
from fabgym.core.errors import InputError
from fabgym.fab.durations import Duration
from fabgym.fab.engine import tables as t

MAX_ROWS = 5_000_000


def draw_of(
    duration: Duration, scale: float = 1, offset: float = 0
) -> tuple[float, float, float, int]:
    low, shape = duration.low or 0.0, 0.0
    law, spread = t.EXPONENTIAL, duration.average - low
    if duration.distribution == "constant":
        law, low, spread = t.CONSTANT, duration.average, 0.0
    elif duration.distribution == "uniform":
        law, spread = t.UNIFORM, 2 * spread
    elif duration.distribution == "gamma":
        shape = duration.gamma_shape
        law, spread = t.GAMMA, spread / shape
    return scale * low + offset, scale * spread, shape, law


def constant(value: float) -> tuple[float, float, float, int]:
    return value, 0.0, 0.0, t.CONSTANT


class Rows:
    """A row is a dict of fields, or a number. Fields left out take their blank value."""

    def __init__(self) -> None:
        self._rows: dict[str, list[Any]] = defaultdict(list)
        self._whole: dict[str, Records] = {}

    def __getitem__(self, table: str) -> list[Any]:
        return self._rows[table]

    def add(self, table: str, row: Any = None, /, **fields: Any) -> int:
        rows = self._rows[table]
        self.check_size(table, len(rows))
        rows.append(fields if row is None else row)
        return len(rows) - 1

    def set(self, table: str, records: Records) -> None:
        """Give a long table whole."""
        self._whole[table] = records

    def count(self, table: str) -> int:
        return len(self._rows[table])

    def check_size(self, table: str, rows: int) -> None:
        if rows >= MAX_ROWS:
            raise InputError(
                f"this fab needs over {MAX_ROWS} {table.replace('_', ' ')}, which is the limit. "
                "Use fewer lot types, steps, machines or setups."
            )

    def fill(self) -> dict[str, Records]:
        stages, types, machines = (self.count(name) for name in ("stages", "types", "machines"))
        sizes = {
            "series": types,
            "totals": types,
            "releases": types,
            "wip": stages,
            "quota": stages,
            "segments": t.SEGMENTS,
            "eligible": self.count("lanes"),
            "jobs": t.JOBS_PER_MACHINE * machines,
            "timers": t.TIMERS_PER_MACHINE * machines,
        }
        tables = {}
        for name, kind in {"status": t.STATUS, **t.TABLES}.items():
            rows = self._rows[name]
            tables[name] = table = t.blank(kind, sizes.get(name, len(rows)))
            if rows and not kind.names:
                table[:] = rows
            elif rows:
                for field in set().union(*rows):
                    blank = table[field][0].tolist()
                    table[field] = [row.get(field, blank) for row in rows]
        tables["quota"][:] = math.inf
        return tables | self._whole
