"""A user's function that a kernel calls by address, so that the kernel is not compiled again.

Both compiling back ends use this file, so it keeps to the documented API of Numba and llvmlite.
"""

import linecache
import math
import re
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from fabgym.core.errors import InputError

_BYTES = ir.IntType(8).as_pointer()


def callback(
    function: Callable[..., float], *records: np.dtype[Any], arguments: Callable[..., Any]
) -> Any:
    kinds = tuple(map(numba.from_dtype, records))
    gather = numba.njit(kinds)(arguments)
    signature = numba.float64(*gather.nopython_signatures[0].return_type)
    try:
        inner = numba.njit(signature, error_model="numpy", boundscheck=True)(function)
    except Exception as error:  # Numba raises many kinds, and not all of them are its own
        raise InputError(_explain(function, error)) from None

    def guarded(subject: Any, settings: Any) -> float:
        try:
            return inner(*gather(subject, settings))
        except Exception:  # it cannot pass through a C call
            return math.nan

    return numba.cfunc(numba.float64(*kinds))(guarded)


@intrinsic
def call_back(typing_context: Any, address: Any, subject: Any, settings: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [_BYTES, _BYTES])
        records = [builder.bitcast(record, _BYTES) for record in values[1:]]
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), records)

    return numba.float64(numba.int64, subject, settings), generate


def _explain(function: Callable[..., float], error: Exception) -> str:
    """Numba's page of text as the place, the line and the cause."""
    code, text = function.__code__, re.sub(r"\x1b\[\d*m", "", str(error))
    place = getattr(error, "loc", None)
    file, line = code.co_filename, code.co_firstlineno
    if getattr(place, "filename", None) == file:
        line = place.line  # type: ignore[union-attr]
    causes = [each for each in text.splitlines() if each and not each.startswith("Failed in")]
    cause = re.sub(r" of type Record\(.*", "", causes[0] if causes else type(error).__name__)
    return (
        f"{file}, line {line}: {function.__name__} does not compile: {cause.rstrip('.:'):.200}.\n"
        f"    {linecache.getline(file, line).strip()}\n"
        "It must return one number, and may use arithmetic, `if`, loops, `math` and its "
        "argument's fields. Mark a function that it calls with @fabgym.compiled.routine."
    )
