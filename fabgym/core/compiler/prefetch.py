"""Help for kernels that jump about in more records than its caches hold."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from fabgym.core.arrays import Record, Records

_LINE = 64  # bytes


def aligned_zeros(shape: tuple[int, ...], kind: np.dtype[np.void]) -> Records:
    """Records that start on a cache line, where NumPy's would each straddle two."""
    memory = np.zeros(math.prod(shape) * kind.itemsize + _LINE, np.uint8)
    return np.ndarray(shape, kind, memory, offset=-memory.ctypes.data % _LINE)


def prefetch(record: Record) -> None:
    """Start loading a record that will soon be written. It changes no result."""


def load_line(builder: Any, pointer: Any) -> None:
    whole = cgutils.int32_t
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, whole, whole, whole])
    function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
    builder.call(function, [pointer, *map(whole, (1, 3, 1))])  # to write, in every cache, as data


@intrinsic
def _load_lines(context: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.bitcast(arguments[0], cgutils.voidptr_t)
        for offset in (*range(0, record.size - 1, _LINE), record.size - 1):
            load_line(builder, builder.gep(start, [cgutils.int32_t(offset)]))
        return context.get_dummy_value()

    return types.void(record), generate


@overload(prefetch, jit_options={"forceinline": True, "_nrt": False})
def _compiled_prefetch(record):  # type: ignore[no-untyped-def]  # Numba compares the signatures
    return lambda record: _load_lines(record)
