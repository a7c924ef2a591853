"""How compiled code reads and writes the engine's tables: `table[i].field`.

Numba's own records would serve, but it must assume that any write changes every other field, and
so loads them all again. Here each access tells LLVM which field it touches. A field can also be a
constant of the build (see `plain.py`).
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
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from fabgym.core.compiler.prefetch import load_line

_WORD = ir.IntType(64)


class _RowType(types.Type):
    def __init__(self, record: np.dtype[Any], label: str, fixed: Mapping[str, float]) -> None:
        self.record, self.label, self.fixed = record, label, fixed
        super().__init__(f"fabgym.{label}{'.plain' if fixed else ''}")

    def field_type(self, name: str) -> Any:
        field = self.record[name]
        if field.subdtype:
            return TableType(from_dtype(field.base), f"{self.label}.{name}")
        # Parts of one kind share a type, so that one routine serves every chain or stream.
        return row_type(field, "_".join(field.names), {}) if field.names else _widened(field)


class TableType(types.Type):
    """An array without negative indices. That is faster, and the bounds check catches NONE."""

    def __init__(self, row: Any, label: str) -> None:
        self.row, self.label = row, label
        super().__init__(f"fabgym.table.{label}[{row}]")


def row_type(record: np.dtype[Any], label: str, fixed: Mapping[str, float]) -> Any:
    return _RowType(record, label, fixed) if record.names else from_dtype(record)


def make_table(context: Any, builder: Any, table_type: Any, start: Any, length: Any) -> Any:
    table = cgutils.create_struct_proxy(table_type)(context, builder)
    table.start, table.length = start, length
    return table._getvalue()


def _widened(kind: Any) -> Any:
    kind = from_dtype(kind) if isinstance(kind, np.dtype) else kind
    return types.int64 if kind == types.int32 else kind


register_model(_RowType)(models.OpaqueModel)


@register_model(TableType)
class _TableModel(models.StructModel):
    def __init__(self, manager: Any, table_type: Any) -> None:
        super().__init__(manager, table_type, [("start", types.voidptr), ("length", types.int64)])


def _tag(builder: Any, access: Any, label: str) -> None:
    """Accesses with different labels never overlap."""
    add = builder.module.add_metadata
    kind = add([label, add(["fabgym"]), _WORD(0)])
    access.set_metadata("tbaa", add([kind, kind, _WORD(0)]))


def _load(context: Any, builder: Any, address: Any, kind: Any, label: str) -> Any:
    model = context.data_model_manager[kind]
    data = builder.load(builder.bitcast(address, model.get_data_type().as_pointer()))
    _tag(builder, data, label)
    if kind == types.boolean:
        return builder.trunc(data, cgutils.bool_t)
    return context.cast(builder, model.from_data(builder, data), kind, _widened(kind))


def _store(context: Any, builder: Any, address: Any, kind: Any, label: str, value: Any) -> None:
    data = context.data_model_manager[kind].as_data(builder, value)
    _tag(builder, builder.store(data, builder.bitcast(address, data.type.as_pointer())), label)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RowType

    def generic_resolve(self, row: Any, name: str) -> Any:
        return row.field_type(name) if name in row.record.names else None


def _field_address(builder: Any, row: Any, start: Any, name: str) -> Any:
    return builder.gep(start, [_WORD(row.record.fields[name][1])], inbounds=True)


@lower_getattr_generic(_RowType)
def _get_field(context: Any, builder: Any, row: Any, start: Any, name: str) -> Any:
    field, kind = row.record[name], row.field_type(name)
    if name in row.fixed:
        return context.get_constant(kind, row.fixed[name])
    address = _field_address(builder, row, start, name)
    if field.subdtype:
        return make_table(context, builder, kind, address, _WORD(field.shape[0]))
    if field.names:
        return address
    return _load(context, builder, address, from_dtype(field), f"{row.label}.{name}")


@lower_setattr_generic(_RowType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    row, given = signature.args
    if name not in row.fixed:
        kind = from_dtype(row.record[name])
        address = _field_address(builder, row, arguments[0], name)
        value = context.cast(builder, arguments[1], given, kind)
        _store(context, builder, address, kind, f"{row.label}.{name}", value)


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
    size = row.record.itemsize if isinstance(row, _RowType) else row.bitwidth // 8
    offset = builder.mul(index, _WORD(size), flags=["nsw"])
    address = builder.gep(builder.extract_value(table, 0), [offset], inbounds=True)
    if not isinstance(row, _RowType):
        return address
    # An empty instruction hides the sum, or LLVM would hold both of its terms in registers.
    whole = builder.asm(ir.FunctionType(address.type, [address.type]), "", "=r,0", [address], False)
    for attribute in ("readnone", "nounwind"):
        whole.attributes.add(attribute)
    return whole


@lower_builtin(operator.getitem, TableType, types.Integer)
def _get_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = signature.args[0]
    address = _row_address(context, builder, table.row, *arguments)
    if isinstance(table.row, _RowType):
        return address
    return _load(context, builder, address, table.row, table.label)


@lower_builtin(operator.setitem, TableType, types.Integer, types.Any)
def _set_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = signature.args[0]
    address = _row_address(context, builder, table.row, *arguments[:2])
    _store(context, builder, address, table.row, table.label, arguments[2])
    return context.get_dummy_value()


@intrinsic
def prefetch_rows(typing_context: Any, table: Any, most: Any) -> Any:
    """Start loading a table's first rows, or one record. It changes no result."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, rows, row = arguments[0], arguments[1], table
        if isinstance(table, TableType):
            start, length = (builder.extract_value(arguments[0], part) for part in (0, 1))
            rows, row = (
                builder.select(builder.icmp_signed("<", length, rows), length, rows),
                table.row,
            )
        end = builder.mul(rows, _WORD(row.record.itemsize))
        with cgutils.for_range_slice(builder, _WORD(0), end, _WORD(256)) as (offset, _):
            for line in range(0, 256, 64):
                load_line(builder, builder.gep(start, [builder.add(offset, _WORD(line))]))
        return context.get_dummy_value()

    return types.void(table, types.int64), generate
