"""How compiled code reaches a plant's tables: `fab.lots[i]`, where `fab` is one pointer.

Passing thirty arrays costs microseconds from Python and dozens of registers between routines.
So each plant has a directory with the address and length of each of its tables, and an attribute
of the handle is a bounds-checkable array made from that entry. The `Engine` owns the arrays and
keeps the directory current.
"""

import operator
from functools import cache
from typing import Any, TypeAlias

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)
from numba.np import arrayobj

from fabgym.fab.engine.plain import FIXED
from fabgym.fab.engine.tables import TABLES

Handle: TypeAlias = Any

ENTRIES = {name: entry for entry, name in enumerate(TABLES)}
_WORD = ir.IntType(64)


class _HandleType(types.Type):
    def __init__(self, plain: bool) -> None:
        self.plain = plain
        super().__init__("fabgym.PlainHandle" if plain else "fabgym.Handle")


class _TableType(types.Array):
    """An array without negative indices. That is faster, and the bounds check catches NONE."""


class _PlainRow(types.Record):
    """A row of a plain line, some of whose fields are constants."""

    def __init__(self, table: str) -> None:
        self.table = table
        row = from_dtype(TABLES[table])
        fields = [(name, field._asdict()) for name, field in row.fields.items()]
        super().__init__(fields, row.size, row.aligned)
        self.name = f"fabgym.plain.{table}"


@register_model(_HandleType)
class _HandleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, handle_type: Any) -> None:
        super().__init__(manager, handle_type, _WORD.as_pointer())


register_model(_TableType)(models.ArrayModel)
register_model(_PlainRow)(models.RecordModel)


@cache
def _type_of(name: str, plain: bool) -> Any:
    row = _PlainRow(name) if plain and name in FIXED else from_dtype(TABLES[name])
    return row if name == "status" else _TableType(row, 1, "C", name=f"fabgym.{name}")


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _HandleType

    def generic_resolve(self, handle_type: Any, name: str) -> Any:
        return _type_of(name, handle_type.plain) if name in TABLES else None


@lower_getattr_generic(_HandleType)
def _table(context: Any, builder: Any, handle_type: Any, directory: Any, name: str) -> Any:
    address, length = (
        builder.load(builder.gep(directory, [_WORD(2 * ENTRIES[name] + word)])) for word in (0, 1)
    )
    for load in address, length:  # tables move only between kernel calls
        load.set_metadata("invariant.load", builder.module.add_metadata([]))
    table_type = _type_of(name, handle_type.plain)
    if name == "status":
        return builder.inttoptr(address, context.get_value_type(table_type))
    table = arrayobj.make_array(table_type)(context, builder)
    size = _WORD(TABLES[name].itemsize)
    data = builder.inttoptr(address, table.data.type)
    arrayobj.populate_array(table, data, [length], [size], size, meminfo=None)
    return table._getvalue()


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = arrayobj.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, builder.extract_value(table.shape, 0))
    return builder.gep(table.data, [index], inbounds=True)


@lower_builtin(operator.getitem, _TableType, types.Integer)
def _get_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = _row_pointer(context, builder, signature, arguments)
    return arrayobj.load_item(context, builder, signature.args[0], pointer)


@lower_builtin(operator.setitem, _TableType, types.Integer, types.Any)
def _set_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table_type = signature.args[0]
    value = context.cast(builder, arguments[2], signature.args[2], table_type.dtype)
    pointer = _row_pointer(context, builder, signature, arguments)
    arrayobj.store_item(context, builder, table_type, value, pointer)
    return context.get_dummy_value()


@lower_getattr_generic(_PlainRow)
def _get_field(context: Any, builder: Any, row_type: Any, row: Any, name: str) -> Any:
    if name in FIXED[row_type.table]:
        return context.get_constant(row_type.typeof(name), FIXED[row_type.table][name])
    return arrayobj.record_getattr(context, builder, row_type, row, name)


@lower_setattr_generic(_PlainRow)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    if name not in FIXED[signature.args[0].table]:
        arrayobj.record_setattr(context, builder, signature, arguments, name)


def _opener(directory: Any, plain: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arrayobj.make_array(directory)(context, builder, arguments[0]).data

    if directory == types.Array(types.int64, 2, "C") and TABLES and FIXED:  # for the cache's key
        return _HandleType(plain)(directory), generate
    return None


@intrinsic
def open_plant(typing_context: Any, directory: Any) -> Any:
    """The handle of one plant, from its (tables, 2) block of the engine's directory."""
    return _opener(directory, plain=False)


@intrinsic
def open_plain_plant(typing_context: Any, directory: Any) -> Any:
    return _opener(directory, plain=True)
