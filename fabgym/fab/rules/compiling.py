"""From a rule to the row through which the engine calls it, and what to say when that fails."""

import dis
import inspect
import itertools
import linecache
import sys
from collections.abc import Callable, Collection
from functools import lru_cache
from types import CellType, FrameType, FunctionType, SimpleNamespace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from fabgym.core.arrays import Record
from fabgym.core.compiler import callback, routine
from fabgym.core.errors import InputError, unknown
from fabgym.fab.rules.record import Key, Rule, place_of
from fabgym.fab.rules.view import FIELDS_BY_FLAG, KEY, LOT_FIELDS, VIEW


class Compiled(NamedTuple):
    code: Any  # whose address is valid while this is kept
    fields: frozenset[str]  # that it may read


def compile_rule(rule: Rule, row: Record) -> Compiled:
    """Fill a row of `KEY`. Keep the result for as long as the row is in use."""
    sizes = tuple(None if isinstance(v, float) else len(v) for v in rule.parameters.values())
    try:
        # A copy's pickle holds the globals that it reads, which compiling makes constants.
        pickled = cloudpickle.dumps(_copy(rule.key, lambda helper: helper, {}))
    except Exception as error:
        raise InputError(
            f"{place_of(rule.key)}: {rule.name} may use numbers, arrays and plain functions "
            f"from outside itself, and nothing else ({error})."
        ) from None
    compiled = _compile(pickled, sizes)
    values = np.hstack([[], *rule.parameters.values()])
    row["address"], row["values"][: len(values)] = compiled.code.address, values
    ask_for(compiled.fields, row)
    return compiled


def ask_for(fields: Collection[str], row: Record) -> None:
    """Have the engine work out these fields for a row of `KEY`."""
    for flag, group in FIELDS_BY_FLAG.items():
        row[flag] = not group.isdisjoint(fields)


@lru_cache(maxsize=256)
def _compile(pickled: bytes, sizes: tuple[int | None, ...]) -> Compiled:
    key = _copy(cloudpickle.loads(pickled), routine, {})
    # The engine passes every parameter by position.
    key.__code__ = key.__code__.replace(co_argcount=1 + len(sizes), co_kwonlyargcount=0)
    key.__defaults__ = key.__kwdefaults__ = None
    fields = frozenset(_fields_read(key, key.__code__.co_varnames[0]))
    starts = itertools.accumulate((1 if size is None else size for size in sizes), initial=0)
    values = [
        f"row.values[{start}]," if size is None else f"row.values[{start}:{start + size}],"
        for start, size in zip(starts, sizes, strict=False)
    ]
    arguments = eval(f"lambda row: ({' '.join(values)})")
    return Compiled(callback(key, VIEW, KEY, arguments=arguments), fields)


def _fields_read(key: Key, lot: str, callers: tuple[Key, ...] = ()) -> set[str]:
    """The fields that a function reads from its argument `lot`; all of them if in doubt.

    The engine works out no others, which halves the time of a short rule.
    """
    code, fields = key.__code__, set()
    if lot in code.co_cellvars or key in callers:
        return set(LOT_FIELDS)
    steps = [step for step in dis.get_instructions(code) if step.opname != "PUSH_NULL"]
    for before, step, after in zip(steps, steps[1:], steps[2:], strict=False):
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if step.opcode not in dis.haslocal or lot not in names:
            continue
        called = key.__globals__.get(before.argval) if before.opname == "LOAD_GLOBAL" else None
        if after.opname == "LOAD_ATTR" and names.index(lot) == len(names) - 1:
            if after.argval not in LOT_FIELDS:
                line = after.positions and after.positions.lineno
                cause = unknown("field", after.argval, LOT_FIELDS)
                raise InputError(f"{place_of(key, line)}: {cause} See fabgym.fab.LOT_FIELDS.")
            fields.add(after.argval)
        elif inspect.isfunction(called) and called.__code__.co_argcount and lot not in names[1:]:
            fields |= _fields_read(called, called.__code__.co_varnames[0], (*callers, key))
        else:
            return set(LOT_FIELDS)
    return fields


def _copy(key: Any, mark: Callable[[Any], Any], made: dict[Any, Any]) -> Any:
    """A copy of a function, which calls marked copies of the plain functions that it called."""

    def copied(value: Any) -> Any:
        if isinstance(value, Rule) and not value.parameters:
            value = value.key
        if not inspect.isfunction(value) or str(value.__module__).startswith(("numpy", "numba")):
            return value
        return made[value] if value in made else mark(_copy(value, mark, made))

    scope = dict(key.__globals__)
    cells = tuple(CellType() for _ in key.__closure__ or ())
    file = vars(key).get("file", key.__code__.co_filename)  # which cloudpickle drops from code
    code = key.__code__.replace(co_filename=file)
    copy = made[key] = FunctionType(code, scope, key.__name__, key.__defaults__, cells)
    vars(copy)["file"] = file
    copy.__kwdefaults__ = key.__kwdefaults__
    scope |= {name: copied(scope[name]) for name in key.__code__.co_names if name in scope}
    for cell, given in zip(cells, key.__closure__ or (), strict=True):
        cell.cell_contents = copied(given.cell_contents)
    return copy


def explain_nan(rule: Rule, view: Record, station: str) -> InputError:
    """Run the rule once more in Python on the lot that it failed on, to find the line."""
    lot = SimpleNamespace(**{name: view[name] for name in LOT_FIELDS})
    code, cause = rule.key.__code__, "returned NaN"
    line, tracer = code.co_firstlineno, sys.gettrace()

    def follow(frame: FrameType, event: str, _: Any) -> Any:
        nonlocal line
        if frame.f_code is not code:
            return None
        line = frame.f_lineno
        return follow

    sys.settrace(follow)
    try:
        with np.errstate(all="ignore", invalid="raise"):
            rule(lot)
    except FloatingPointError as error:
        cause += f" ({error})"
    except Exception as error:
        cause = f"failed or returned NaN ({type(error).__name__}: {error})"
    finally:
        sys.settrace(tracer)
    shown = [f"{name}={view[name]:.6g}" for name in code.co_names if name in LOT_FIELDS]
    return InputError(
        f"{place_of(rule.key, line)}: {rule.name} {cause} at station {station!r}"
        f"{' for a lot with ' * bool(shown)}{', '.join(shown)}.\n"
        f"    {linecache.getline(code.co_filename, line).strip()}\n"
        "Every lot needs a number. Guard the division, root or logarithm; infinity is allowed."
    )
