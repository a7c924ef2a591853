"""From a rule to the row through which the engine calls it, and what to say when that fails."""

import dis
import inspect
import itertools
import linecache
import sys
from collections.abc import Collection
from functools import lru_cache
from types import FrameType, SimpleNamespace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from fabgym.core.arrays import Record
from fabgym.core.compiler import callback, checked_routine
from fabgym.core.errors import InputError, unknown
from fabgym.fab.rules.freezing import frozen, refuse_random_numbers
from fabgym.fab.rules.record import Key, Rule, place_of
from fabgym.fab.rules.view import FIELDS_BY_FLAG, KEY, LOT_FIELDS, VIEW, VIEW_FIELDS

_MAX_LINES = 500_000  # that the search for a fault runs in Python


class Compiled(NamedTuple):
    code: Any  # whose address is valid while this is kept
    fields: frozenset[str]  # that it may read
    source: bytes  # the pickled function, with every value that became a constant


def compile_rule(rule: Rule, row: Record) -> Compiled:
    """Fill a row of `KEY`. Keep the result for as long as the row is in use."""
    sizes = tuple(None if isinstance(v, float) else len(v) for v in rule.parameters.values())
    key = frozen(rule.key)
    try:
        pickled = cloudpickle.dumps(key)
    except Exception as error:
        raise InputError(
            f"{place_of(rule.key)}: {rule.name} may use numbers, arrays and plain functions "
            f"from outside itself, and nothing else ({error})."
        ) from None
    compiled = _compile(pickled, sizes)
    values = np.hstack([[], *rule.parameters.values()])
    row["address"] = compiled.code.address
    row["falls_back"] = rule.falls_back
    row["prefers_earlier"] = rule.prefers_earlier and "age" not in compiled.fields
    row["values"][: len(values)] = values
    ask_for(compiled.fields, row)
    return compiled


def ask_for(fields: Collection[str], row: Record) -> None:
    """Have the engine work out these fields for a row of `KEY`."""
    for flag, group in FIELDS_BY_FLAG.items():
        row[flag] = not group.isdisjoint(fields)


@lru_cache(maxsize=256)
def _compile(pickled: bytes, sizes: tuple[int | None, ...]) -> Compiled:
    """`sizes` has the length of each parameter that is a tuple, and None for each number."""
    key = frozen(cloudpickle.loads(pickled), checked_routine)
    refuse_random_numbers(key)
    # The engine passes every parameter by position.
    key.__code__ = key.__code__.replace(co_argcount=1 + len(sizes), co_kwonlyargcount=0)
    key.__defaults__ = key.__kwdefaults__ = None
    # No function reads a field whose name is nowhere in its pickle.
    read = _fields_read(key, key.__code__.co_varnames[0])
    fields = frozenset(name for name in read if name.encode() in pickled)
    starts = itertools.accumulate((1 if size is None else size for size in sizes), initial=0)
    values = [
        f"row.values[{start}]," if size is None else f"row.values[{start}:{start + size}],"
        for start, size in zip(starts, sizes, strict=False)
    ]
    # Numba builds a tuple only from items that are spelt out.
    arguments = eval(f"lambda row: ({' '.join(values)})")
    return Compiled(callback(key, VIEW, KEY, arguments=arguments), fields, pickled)


def _fields_read(key: Key, lot: str, callers: tuple[Key, ...] = ()) -> set[str]:
    """The fields that a function reads from its argument `lot`; all of them if in doubt.

    The engine works out no others, which halves the time of a short rule.
    """
    code, fields = key.__code__, set()
    if lot in code.co_cellvars or key in callers:
        return set(VIEW_FIELDS)
    steps = [step for step in dis.get_instructions(code) if step.opname != "PUSH_NULL"]
    for before, step, after in zip(steps, steps[1:], steps[2:], strict=False):
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if step.opcode not in dis.haslocal or lot not in names:
            continue
        called = key.__globals__.get(before.argval) if before.opname == "LOAD_GLOBAL" else None
        if after.opname == "LOAD_ATTR" and names.index(lot) == len(names) - 1:
            if after.argval not in VIEW_FIELDS:
                line = after.positions and after.positions.lineno
                cause = unknown("field", after.argval, VIEW_FIELDS)
                raise InputError(f"{place_of(key, line)}: {cause} See fabgym.fab.LOT_FIELDS.")
            fields.add(after.argval)
        elif inspect.isfunction(called) and called.__code__.co_argcount and lot not in names[1:]:
            fields |= _fields_read(called, called.__code__.co_varnames[0], (*callers, key))
        else:
            return set(VIEW_FIELDS)
    return fields


def explain_nan(rule: Rule, view: Record, station: str) -> InputError:
    """Run the rule once more in Python on the lot that it failed on, to find the line and cause."""
    lot = SimpleNamespace(**{name: view[name] for name in VIEW_FIELDS})
    code = rule.key.__code__
    line, lines_run = code.co_firstlineno, 0

    def trace(frame: FrameType, event: str, _: Any) -> Any:
        nonlocal line, lines_run
        if frame.f_code is code:
            line = frame.f_lineno
        lines_run += 1
        if lines_run > _MAX_LINES:
            raise TimeoutError
        return trace

    cause = "returned NaN"
    cure = "Every lot needs a number. Guard the division, root or logarithm; infinity is allowed."
    earlier_trace = sys.gettrace()
    sys.settrace(trace)
    try:
        with np.errstate(all="ignore", invalid="raise"):
            rule(lot)
    except FloatingPointError as error:
        cause = f"returned NaN ({error})"
    except TimeoutError:
        cause = "has a loop that does not end"
        cure = "Check the loop's condition. A rule's loops may take ten million turns for one lot."
    except (IndexError, OverflowError) as error:
        cause = f"failed ({type(error).__name__}: {error})"
        cure = "Keep every index within its array, and every whole number finite."
    except Exception as error:
        cause = f"failed or returned NaN ({type(error).__name__}: {error})"
    finally:
        sys.settrace(earlier_trace)
    where = f"at station {station!r}"
    read = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_ATTR"}
    if shown := [f"{name}={view[name]:.6g}" for name in LOT_FIELDS if name in read]:
        where += f" for a lot with {', '.join(shown)}"
    return InputError(
        f"{place_of(rule.key, line)}: {rule.name} {cause} {where}.\n"
        f"    {linecache.getline(code.co_filename, line).strip()}\n{cure}"
    )
