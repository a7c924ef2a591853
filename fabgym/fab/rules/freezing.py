"""A rule's function with the present value of everything that it reads from outside itself.

Numba makes constants of such values when it compiles. A frozen copy carries them along, so its
pickle tells whether compiled code or a warm state is still valid, and a worker runs the same rule.
"""

import dis
import inspect
import random
import sys
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from fabgym.core.errors import InputError

_NUMBA_KNOWS = ("numpy", "numba")  # it has its own versions of their functions
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)


def frozen(function: Any, mark: Callable[[Any], Any] | None = None) -> Any:
    """A copy of a function, of the functions that it calls, and of the values that they read.

    `mark` is applied to the copy of each function that it calls, directly or not.
    """
    return _Freezer(mark).function(function)


class _Freezer:
    def __init__(self, mark: Callable[[Any], Any] | None) -> None:
        self._mark = mark
        self._copies: dict[Any, Any] = {}

    def function(self, original: Any) -> Any:
        # cloudpickle drops the file from the code, and keeps a function's attributes.
        file = vars(original).get("__file__", original.__code__.co_filename)
        code = original.__code__.replace(co_filename=file)
        names = list(dict.fromkeys(name for block in _blocks(code) for name in block.co_names))
        scope = dict(original.__globals__)
        cells = tuple(CellType() for _ in code.co_freevars)
        copy = FunctionType(code, scope, original.__name__, original.__defaults__, cells)
        copy.__kwdefaults__ = original.__kwdefaults__
        vars(copy)["__file__"] = file
        self._copies[original] = copy
        for name in names:
            if name in scope:
                scope[name] = self._value(scope[name], names, {})
        for cell, given in zip(cells, original.__closure__ or (), strict=True):
            cell.cell_contents = self._value(given.cell_contents, names, {})
        return copy

    def _value(self, value: Any, names: list[str], modules: dict[ModuleType, ModuleType]) -> Any:
        """`names` are all that the reading function spells out, and `modules` its copies so far."""
        if isinstance(value, np.ndarray):
            return value.copy(order="K")
        if inspect.ismodule(value) and not _is_library(value):
            if value not in modules:
                # Under a name that cannot be imported, a module is pickled with its content.
                modules[value] = ModuleType(f"frozen {value.__name__.removeprefix('frozen ')}")
                for name in names:
                    if hasattr(value, name):
                        attribute = self._value(getattr(value, name), names, modules)
                        setattr(modules[value], name, attribute)
            return modules[value]
        function = _python_function(value)
        if function is None:
            return value
        if function not in self._copies:
            copy = self.function(function)
            if self._mark:
                self._mark(copy)
        return self._copies[function]


def refuse_random_numbers(function: Any) -> None:
    """Raise if a frozen function, or one that it calls, draws numbers that no seed governs."""
    functions = [function]
    for each in functions:
        for line, value in _values_read(each):
            if _draws_random_numbers(value):
                raise InputError(
                    f"{each.__code__.co_filename}, line {line}: {each.__name__} draws random "
                    "numbers, so one seed would give another run each time. For an arbitrary "
                    "order that repeats, scramble a field: `math.sin(1e4 * lot.waited)`."
                )
            called = _python_function(value)
            if called is not None and called not in functions:
                functions.append(called)


def _values_read(function: Any) -> Iterator[tuple[int, Any]]:
    """Each value from outside that a function names, as `np` and then `np.pi`, with its line."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    outside = function.__globals__ | {name: cell.cell_contents for name, cell in cells}
    for block in _blocks(function.__code__):
        value, line = None, block.co_firstlineno
        for step in dis.get_instructions(block):
            if step.positions and step.positions.lineno:
                line = step.positions.lineno
            if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
                value = outside.get(step.argval)
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and inspect.ismodule(value):
                value = getattr(value, step.argval, None)
            elif step.opname != "EXTENDED_ARG":
                value = None
            yield line, value


def _draws_random_numbers(value: Any) -> bool:
    if isinstance(getattr(value, "__self__", value), _GENERATORS):
        return True
    module = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return module == "random" or str(module).startswith("numpy.random")


def _python_function(value: Any) -> Any:
    """The user's function behind a plain function, a rule or a Numba function; else None."""
    if getattr(value, "parameters", None) == {}:  # a rule that another rule calls
        value = getattr(value, "key", value)
    value = getattr(value, "py_func", value)
    if inspect.isfunction(value) and not str(value.__module__).startswith(_NUMBA_KNOWS):
        return value
    return None


def _is_library(module: ModuleType) -> bool:
    package = module.__name__.partition(".")[0]
    return package in _NUMBA_KNOWS or package in sys.stdlib_module_names


def _blocks(code: CodeType) -> list[CodeType]:
    """A function's code, and that of the comprehensions and functions inside it."""
    blocks = [code]
    for block in blocks:
        blocks += [each for each in block.co_consts if isinstance(each, CodeType)]
    return blocks
