"""The portable back end, which keeps to Numba's documented API and so outlives its releases."""

import pickle
from collections.abc import Callable
from functools import update_wrapper, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import numba
from numba.extending import intrinsic, overload, overload_attribute, register_jitable

from fabgym.core.compiler.caching import announce, cache_tag
from fabgym.core.compiler.callbacks import call_back, callback, checked_routine
from fabgym.core.compiler.chain import KernelChain, SeparateChains
from fabgym.core.compiler.directory import Directory

__all__ = [
    "KernelChain",
    "SeparateChains",
    "call_back",
    "callback",
    "checked_routine",
    "kernel",
    "opener",
    "prefetch",
    "routine",
]

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def routine(function: Callable[..., Any], inline: bool | None) -> Any:
    return register_jitable(**_OPTIONS, no_cpython_wrapper=True)(function)


def kernel(function: Callable[..., Any]) -> Any:
    builds: dict[tuple[Any, ...], Any] = {}

    @wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        kinds = tuple((getattr(a, "dtype", type(a)), getattr(a, "ndim", 0)) for a in arguments)
        if kinds not in builds:
            builds[kinds] = _cached_build(function, kinds)
        try:
            return builds[kinds](*arguments, **keywords)
        except (EOFError, pickle.UnpicklingError):  # a damaged cache file, met before the call
            for file in _cache_files(builds[kinds]):
                file.unlink(missing_ok=True)
            return builds[kinds](*arguments, **keywords)

    run.py_func = function  # type: ignore[attr-defined]
    overload(run, jit_options=_OPTIONS, strict=False)(lambda *_, **__: function)  # from a kernel
    return run


def _cached_build(function: Any, kinds: tuple[Any, ...]) -> Any:
    """Numba names a cache file after its function, so a copy takes the tag into its name."""
    parts = function.__code__, function.__globals__, None, function.__defaults__
    tagged = update_wrapper(FunctionType(*parts, function.__closure__), function)
    tagged.__qualname__ = f"{function.__name__}_{cache_tag(function, 'portable', kinds)}"
    try:
        build = numba.njit(tagged, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:  # no folder is writable, so each process compiles anew
        announce(function)
        return numba.njit(tagged, nogil=True, **_OPTIONS)
    if not _cache_files(build):
        announce(function)
    return build


def _cache_files(build: Any) -> list[Path]:
    return [*Path(build.stats.cache_path).glob(f"*.{build.py_func.__qualname__}-*.nb[ic]")]


@register_jitable(**_OPTIONS)
def prefetch(records: Any, most: int = 1) -> None:
    pass


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return numba.types.voidptr(numba.int64), generate


_openers: dict[Any, Callable[[Any], Any]] = {}


def opener(directory: Directory) -> Callable[[Any], Any]:
    """Constants stay in memory here, so one build serves directories that differ only in them."""
    if directory.status not in _openers:
        _openers[directory.status] = _new_opener(directory._replace(constants={}))
    return _openers[directory.status]


def _new_opener(directory: Directory) -> Callable[[Any], Any]:
    class Handle(NamedTuple):
        address: int

    def attribute(name: str, read: Callable[[Any], Any]) -> None:
        # Numba asks this for every named tuple, so another's field of that name must still work.
        @overload_attribute(numba.types.BaseNamedTuple, name, jit_options=_OPTIONS, strict=False)
        def choose(owner: Any) -> Any:
            if owner.instance_class is Handle:
                return read
            if name not in owner.fields:
                return None
            place = owner.fields.index(name)
            return lambda owner: owner[place]

    def table(word: int, kind: Any) -> Callable[[Any], Any]:
        def read(handle: Any) -> Any:
            entry = numba.carray(_pointer(handle.address + 8 * word), 2, numba.int64)
            return numba.carray(_pointer(entry[0]), entry[1], kind)

        return read

    status = directory.status
    attribute("status", lambda handle: numba.carray(_pointer(handle.address), 1, status)[0])
    for name, kind in directory.tables.items():
        attribute(name, table(directory.word_of(name), kind))

    layout = repr(directory)

    def open_tables(words: Any) -> Any:
        assert layout  # named here, so that the cache's tag covers it
        return Handle(numba.int64(words.ctypes.data))

    return routine(open_tables, inline=True)
