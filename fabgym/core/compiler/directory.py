"""Tables of records that compiled code reaches through one pointer: `plant.lots[i].due`.

Passing thirty arrays costs microseconds from Python and dozens of registers between routines. So
a kernel gets one record, the `status`, whose field `directory` holds each table's address and
length. A back end's `opener` turns that record's words into a handle with each table as attribute.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np


class Directory(NamedTuple):
    """The record types behind a handle."""

    status: np.dtype[Any]
    tables: Mapping[str, np.dtype[Any]]  # in the order of the status's entries
    # By table, fields that always have these values, so that a build may drop the code for others.
    constants: Mapping[str, Mapping[str, float]] = {}

    def word_of(self, table: str) -> int:
        """Which word of the status holds the table's address. The next holds its length."""
        offset: int = cast(Any, self.status.fields)["directory"][1]
        return offset // 8 + 2 * list(self.tables).index(table)
