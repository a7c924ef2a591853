"""Prefetching, for kernels that visit more records than the processor's caches hold."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fabgym.core.compiler.tuned.access import RowType, TableType

_LINE, _STRIDE = 64, 256  # bytes
_WORD = ir.IntType(64)


@intrinsic
def prefetch(typing_context: Any, records: Any, most: Any = 1) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(records, TableType):
            start, length = cgutils.unpack_tuple(builder, arguments[0], 2)
            asked = arguments[1]
            rows = builder.select(builder.icmp_signed("<", length, asked), length, asked)
            end = builder.mul(rows, _WORD(records.row.record.itemsize))
            with cgutils.for_range_slice(builder, _WORD(0), end, _WORD(_STRIDE)) as (offset, _):
                _load_lines(builder, builder.gep(start, [offset]), range(0, _STRIDE, _LINE))
        else:
            size = records.record.itemsize if isinstance(records, RowType) else records.size
            start = builder.bitcast(arguments[0], cgutils.voidptr_t)
            _load_lines(builder, start, (*range(0, size - 1, _LINE), size - 1))
        return context.get_dummy_value()

    return types.void(records, types.int64), generate


def _load_lines(builder: Any, start: Any, offsets: Any) -> None:
    whole = cgutils.int32_t
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, whole, whole, whole])
    function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
    for offset in offsets:
        # LLVM's flags: 1 for a coming write, 3 to keep it in every cache, 1 for data.
        builder.call(function, [builder.gep(start, [_WORD(offset)]), *map(whole, (1, 3, 1))])
