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
from numba.extending import intrinsic, register_jitable

from fabgym.core.errors import InputError, unknown

_BYTES = ir.IntType(8).as_pointer()
# Numba sets bounds checks for each function, so every function of the user's needs them.
_CHECKED = {"error_model": "numpy", "boundscheck": True}
# How Numba says that an index, a range or a bitwise operator was given a float.
_FLOAT_FOR_INTEGER = re.compile(
    r">>> (static_)?getitem\(.*, (float64|\w*Tuple\(.*float64.*\))\)$"
    r"|>>> (range|and_|or_|xor|lshift|rshift)\(.*float64",
    re.MULTILINE,
)


def checked_routine(function: Callable[..., Any], **options: Any) -> Any:
    return register_jitable(**_CHECKED, **options, no_cpython_wrapper=True)(function)


def callback(
    function: Callable[..., float],
    records: Sequence[np.dtype[Any]],
    arguments: Callable[..., Any],
    **options: Any,
) -> Any:
    kinds = tuple(map(numba.from_dtype, records))
    gather = numba.njit(kinds[1:])(arguments)
    signature = numba.float64(kinds[0], *gather.nopython_signatures[0].return_type)

    @numba.njit
    def call(subject: Any, settings: Any) -> float:
        return inner(subject, *gather(settings))  # Numba cannot unpack inside a `try`

    def guarded(subject: Any, settings: Any) -> float:
        try:
            return call(subject, settings)
        except Exception:  # it cannot pass through a C call
            return math.nan

    try:
        inner = numba.njit(signature, **_CHECKED, **options)(function)
        return numba.cfunc(numba.float64(*kinds))(guarded)
    except Exception as error:  # Numba raises many kinds, and not all of them are its own
        raise InputError(_explain(function, records[0].names or (), error)) from None


@intrinsic
def call_back(typing_context: Any, address: Any, subject: Any, settings: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [_BYTES, _BYTES])
        records = [builder.bitcast(record, _BYTES) for record in values[1:]]
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), records)

    return numba.float64(numba.int64, subject, settings), generate


def _explain(function: Callable[..., float], fields: Sequence[str], error: Exception) -> str:
    """Numba's page of text as the place, the line, the cause and the cure."""
    file, line = function.__code__.co_filename, function.__code__.co_firstlineno
    text = re.sub(r"\x1b\[\d*m", "", str(error))  # without colours
    cure = (
        "It must return one number, and may use arithmetic, `if`, loops, `math`, its argument's "
        "fields, and functions that keep to the same."
    )
    if isinstance(error, KeyError):  # all that Numba says of an unknown field is its name
        uses = [each for each in dis.get_instructions(function) if each.argval == error.args[0]]
        if uses and uses[0].positions and uses[0].positions.lineno:
            line = uses[0].positions.lineno
        cause = str(unknown("field", error.args[0], fields))
    else:
        place: Any = getattr(error, "loc", None)
        if getattr(place, "filename", None) == file:
            line = place.line
        if _FLOAT_FOR_INTEGER.search(text):
            cause = "a float is used where a whole number is needed, such as an index."
            field = _field_to_convert(linecache.getline(file, line), fields)
            cure = f"Every field is a float, even one that counts. Write `int({field})`."
        else:
            causes = [each for each in text.splitlines() if each and "Failed in" not in each]
            first = causes[0] if causes else type(error).__name__
            cause = f"{first.rstrip('.:'):.200}."
    return (
        f"{file}, line {line}: {function.__name__} does not compile: {cause}\n"
        f"    {linecache.getline(file, line).strip()}\n{cure}"
    )


def _field_to_convert(source: str, fields: Sequence[str]) -> str:
    """The first field that this line has in square brackets, or else in round ones, unconverted."""
    unconverted = re.sub(r"\bint\([^()]*\)", "", source)
    for brackets in r"\[(.*?)\]", r"\((.*?)\)":
        for inside in re.findall(brackets, unconverted):
            for owner, name in re.findall(r"(\w+)\.(\w+)", inside):
                if name in fields:
                    return f"{owner}.{name}"
    return "..."
