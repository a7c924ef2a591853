"""How compiled code reaches a plant's tables: `fab.lots[i]`, where `fab` is its handle.

`Storage` owns the arrays, and keeps the status's directory of them current.
"""

from typing import Any, TypeAlias, cast

from fabgym.core.compiler import Directory, opener
from fabgym.fab.engine.plain import CONSTANTS
from fabgym.fab.engine.tables import STATUS, TABLES

Handle: TypeAlias = Any

ENTRIES = {name: entry for entry, name in enumerate(TABLES)}
DIRECTORY_OFFSET: int = cast(Any, STATUS.fields)["directory"][1]

# The handle of one plant, from its row of `Storage.handles`.
open_plant = opener(Directory(STATUS, TABLES))
open_plain_plant = opener(Directory(STATUS, TABLES, CONSTANTS))
