"""How compiled code reads and writes a directory's tables: `table[i].field`.

Numba's own records would serve, but here a field can also be a constant of the build.
"""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from fabgym.core.compiler.caching import short_hash

_WORD = ir.IntType(64)


class RowType(types.Type):
    def __init__(self, record: np.dtype[Any], label: str, fixed: Mapping[str, float]) -> None:
        self.record, self.label, self.fixed = record, label, fixed
        super().__init__(f"fabgym.{label}.{short_hash(record, fixed)}")

    def field_type(self, name: str) -> Any:
        field = self.record[name]
        if field.subdtype:
            return TableType(from_dtype(field.base))
        # Parts of one kind share a type, so that one routine serves every chain or stream.
        return row_type(field, "_".join(field.names), {}) if field.names else _widened(field)


class TableType(types.Type):
    """An array without negative indices. That is faster, and the bounds check catches NONE."""

    def __init__(self, row: Any) -> None:
        self.row = row
        super().__init__(f"fabgym.table[{row}]")


def row_type(record: np.dtype[Any], label: str, fixed: Mapping[str, float]) -> Any:
    return RowType(record, label, fixed) if record.names else from_dtype(record)


def make_table(context: Any, builder: Any, table_type: Any, start: Any, length: Any) -> Any:
    table = cgutils.create_struct_proxy(table_type)(context, builder)
    table.start, table.length = start, length
    return table._getvalue()


def _widened(kind: Any) -> Any:
    kind = from_dtype(kind) if isinstance(kind, np.dtype) else kind
    return types.int64 if kind == types.int32 else kind


register_model(RowType)(models.OpaqueModel)


@register_model(TableType)
class _TableModel(models.StructModel):
    def __init__(self, manager: Any, table_type: Any) -> None:
        super().__init__(manager, table_type, [("start", types.voidptr), ("length", types.int64)])


def _load(context: Any, builder: Any, address: Any, kind: Any) -> Any:
    model = context.data_model_manager[kind]
    data = builder.load(builder.bitcast(address, model.get_data_type().as_pointer()))
    if kind == types.boolean:
        return builder.trunc(data, cgutils.bool_t)
    return context.cast(builder, model.from_data(builder, data), kind, _widened(kind))


def _store(context: Any, builder: Any, address: Any, kind: Any, value: Any) -> None:
    data = context.data_model_manager[kind].as_data(builder, value)
    builder.store(data, builder.bitcast(address, data.type.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):
    key = RowType

    def generic_resolve(self, row: Any, name: str) -> Any:
        return row.field_type(name) if name in row.record.names else None


def _field_address(builder: Any, row: Any, start: Any, name: str) -> Any:
    return builder.gep(start, [_WORD(row.record.fields[name][1])], inbounds=True)


@lower_getattr_generic(RowType)
def _get_field(context: Any, builder: Any, row: Any, start: Any, name: str) -> Any:
    field, kind = row.record[name], row.field_type(name)
    if name in row.fixed:
        return context.get_constant(kind, row.fixed[name])
    address = _field_address(builder, row, start, name)
    if field.subdtype:
        return make_table(context, builder, kind, address, _WORD(field.shape[0]))
    if field.names:
        return address
    return _load(context, builder, address, from_dtype(field))


@lower_setattr_generic(RowType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    row, given = signature.args
    kind = from_dtype(row.record[name])
    value = context.cast(builder, arguments[1], given, kind)
    if name not in row.fixed:
        _store(context, builder, _field_address(builder, row, arguments[0], name), kind, value)
        return
    # The check costs nothing where LLVM can tell that the write changes nothing.
    compare = builder.fcmp_unordered if isinstance(kind, types.Float) else builder.icmp_signed
    with cgutils.if_unlikely(builder, compare("!=", value, value.type(row.fixed[name]))):
        message = f"{row.label}.{name} is a constant of this build, and cannot be changed."
        context.call_conv.return_user_exc(builder, AssertionError, (message,))


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        return types.int64(*arguments) if isinstance(arguments[0], TableType) else None


@infer_global(operator.getitem)
class _GetRow(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        table, index = arguments
        if isinstance(table, TableType) and isinstance(index, types.Integer):
            return _widened(table.row)(table, types.int64)
        return None


@infer_global(operator.setitem)
class _SetRow(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        table, index, _ = arguments
        if isinstance(table, TableType) and isinstance(index, types.Integer):
            return types.none(table, types.int64, table.row)
        return None


@lower_builtin(len, TableType)
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


def _row_address(context: Any, builder: Any, row: Any, table: Any, index: Any) -> Any:
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, builder.extract_value(table, 1))
    size = row.record.itemsize if isinstance(row, RowType) else row.bitwidth // 8
    offset = builder.mul(index, _WORD(size), flags=["nsw"])
    return builder.gep(builder.extract_value(table, 0), [offset], inbounds=True)


@lower_builtin(operator.getitem, TableType, types.Integer)
def _get_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = signature.args[0]
    address = _row_address(context, builder, table.row, *arguments)
    if isinstance(table.row, RowType):
        return address
    return _load(context, builder, address, table.row)


@lower_builtin(operator.setitem, TableType, types.Integer, types.Any)
def _set_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = signature.args[0]
    address = _row_address(context, builder, table.row, *arguments[:2])
    _store(context, builder, address, table.row, arguments[2])
    return context.get_dummy_value()
