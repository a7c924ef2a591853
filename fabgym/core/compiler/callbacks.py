"""A user's function that a kernel calls by address, so that the kernel is not compiled again.

Both compiling back ends use this file, so it keeps to the documented API of Numba and llvmlite.
"""

import dis
import linecache
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from fabgym.core.errors import InputError, unknown

_BYTES = ir.IntType(8).as_pointer()


def callback(
    function: Callable[..., float], records: Sequence[np.dtype[Any]], arguments: Callable[..., Any]
) -> Any:
    kinds = tuple(map(numba.from_dtype, records))
    gather = numba.njit(kinds[1:])(arguments)
    signature = numba.float64(kinds[0], *gather.nopython_signatures[0].return_type)
    try:
        inner = numba.njit(signature, error_model="numpy", boundscheck=True)(function)
    except Exception as error:  # Numba raises many kinds, and not all of them are its own
        raise InputError(_explain(function, records[0].names or (), error)) from None

    @numba.njit
    def call(subject: Any, settings: Any) -> float:
        return inner(subject, *gather(settings))  # Numba cannot unpack inside a `try`

    def guarded(subject: Any, settings: Any) -> float:
        try:
            return call(subject, settings)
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


def _explain(function: Callable[..., float], fields: Sequence[str], error: Exception) -> str:
    """Numba's page of text as the place, the line and the cause."""
    file, line = function.__code__.co_filename, function.__code__.co_firstlineno
    if isinstance(error, KeyError):  # all that Numba says of an unknown field is its name
        uses = [each for each in dis.get_instructions(function) if each.argval == error.args[0]]
        line = (uses and uses[0].positions and uses[0].positions.lineno) or line
        cause = str(unknown("field", error.args[0], fields))
    else:
        place: Any = getattr(error, "loc", None)
        line = place.line if getattr(place, "filename", None) == file else line
        lines = re.sub(r"\x1b\[\d*m", "", str(error)).splitlines()
        causes = [each for each in lines if each and not each.startswith("Failed in")]
        cause = f"{[*causes, type(error).__name__][0].rstrip('.:'):.200}."
    return (
        f"{file}, line {line}: {function.__name__} does not compile: {cause}\n"
        f"    {linecache.getline(file, line).strip()}\n"
        "It must return one number, and may use arithmetic, `if`, loops, `math` and its "
        "argument's fields. Mark a function that it calls with @fabgym.compiled.routine."
    )
