"""What a kernel's machine code depends on, so that a cached copy is never out of date.

Numba watches only the kernel's own file, and would run stale code after a change in another.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from enum import EnumMeta
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import numba
import numpy as np

_LIBRARIES = {"builtins", "llvmlite", "math", "numba", "numpy"}  # not looked into
_announced: set[str] = set()


def cache_tag(function: Callable[..., Any], *variant: object) -> str:
    """A name for the machine code of `function`, from all the code and constants that it reaches.

    Each `variant`, such as the arguments' types, has files of its own. Processes that compile at
    the same time then never take the same file for different code.
    """
    pending: list[Any] = [function]
    seen: dict[int, Any] = {}
    facts = [_compiler_source(), repr((variant, bool(numba.config.BOUNDSCHECK)))]
    while pending:
        value = pending.pop()
        value = getattr(value, "py_func", getattr(value, "_defn", value))  # kernels and intrinsics
        if isinstance(value, tuple):
            facts.append(repr((len(value), getattr(value, "_fields", None))))
            pending += value
        elif not inspect.isfunction(value):
            facts.append(_spelt_out(value))
        elif id(value) not in seen and not _is_library(value.__module__):
            seen[id(value)] = value
            pending += _used_by(value)
        else:
            facts.append(value.__qualname__)
    return short_hash(*facts)


def short_hash(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:20]


def announce(function: Callable[..., Any]) -> None:
    """Say once for each package why its first use is slow."""
    module = function.__module__
    package = module.split(".")[1] if "." in module else module
    if package != "core" and package not in _announced:
        _announced.add(package)
        print(f"fabgym: compiling the {package} simulator (first use only)", file=sys.stderr)


def _used_by(function: Any) -> Iterator[Any]:
    """The function's code as it was loaded, which its file may no longer be, and all it names."""
    names: list[str] = []
    blocks = [function.__code__]
    for code in blocks:
        blocks += [each for each in code.co_consts if isinstance(each, CodeType)]
        names += code.co_names
        yield code.co_code, code.co_names, code.co_varnames, code.co_consts
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    values = [function.__defaults__, *cells]
    values += [function.__globals__[name] for name in names if name in function.__globals__]
    opened = set()
    for value in values:
        if inspect.ismodule(value) and value not in opened and not _is_library(value.__name__):
            opened.add(value)
            values += [vars(value)[name] for name in names if name in vars(value)]
    yield from values


def _spelt_out(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, EnumMeta | frozenset):
        return repr(sorted(map(repr, value)))
    if isinstance(value, int | float | complex | str | bytes | dict | np.generic | np.dtype):
        return repr(value)
    return getattr(value, "__name__", type(value).__name__)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


@cache
def _compiler_source() -> str:
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()
