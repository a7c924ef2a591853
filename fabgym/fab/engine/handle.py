"""How compiled code reaches a plant's tables: `fab.lots[i]`, where `fab` is one pointer.

Passing thirty arrays costs microseconds from Python and dozens of registers between routines.
So the handle points at the plant's status, which holds the address and length of each table.
`Memory` owns the arrays and keeps that directory current.
"""

from functools import cache
from typing import Any, TypeAlias, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from fabgym.fab.engine.access import TableType, make_table, row_type
from fabgym.fab.engine.plain import CONSTANTS
from fabgym.fab.engine.tables import STATUS, TABLES

Handle: TypeAlias = Any

ENTRIES = {name: entry for entry, name in enumerate(TABLES)}
DIRECTORY_OFFSET: int = cast(Any, STATUS.fields)["directory"][1]
_WORD = ir.IntType(64)


class _HandleType(types.Type):
    def __init__(self, plain: bool) -> None:
        self.plain = plain
        super().__init__("fabgym.PlainHandle" if plain else "fabgym.Handle")


register_model(_HandleType)(models.OpaqueModel)


@cache
def _type_of(name: str, plain: bool) -> Any:
    constants = CONSTANTS.get(name, {}) if plain else {}
    if name == "status":
        return row_type(STATUS, name, constants)
    return TableType(row_type(TABLES[name], name, constants), name)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _HandleType

    def generic_resolve(self, handle_type: Any, name: str) -> Any:
        return _type_of(name, handle_type.plain) if name in ("status", *TABLES) else None


@lower_getattr_generic(_HandleType)
def _table(context: Any, builder: Any, handle_type: Any, status: Any, name: str) -> Any:
    if name == "status":
        return status

    def load(word: int, kind: Any) -> Any:
        offset = _WORD(DIRECTORY_OFFSET + 8 * (2 * ENTRIES[name] + word))
        value = builder.load(builder.bitcast(builder.gep(status, [offset]), kind.as_pointer()))
        # Tables move only between kernel calls.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    table_type = _type_of(name, handle_type.plain)
    return make_table(context, builder, table_type, load(0, cgutils.voidptr_t), load(1, _WORD))


def _opener(words: Any, plain: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(words)(context, builder, arguments[0]).data
        return builder.bitcast(start, cgutils.voidptr_t)

    # All that shapes the code is named here, so that the cache's key covers it.
    if words == types.Array(types.int64, 1, "C") and all(
        (STATUS.names, TABLES, CONSTANTS, row_type)
    ):
        return _HandleType(plain)(words), generate
    return None


@intrinsic
def open_plant(typing_context: Any, words: Any) -> Any:
    """The handle of one plant, from its row of `Memory.handles`."""
    return _opener(words, plain=False)


@intrinsic
def open_plain_plant(typing_context: Any, words: Any) -> Any:
    return _opener(words, plain=True)
