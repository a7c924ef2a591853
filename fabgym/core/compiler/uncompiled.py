"""The back end under `NUMBA_DISABLE_JIT=1`: kernels run as Python, so a debugger can enter them."""

from collections.abc import Callable
from functools import wraps
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from fabgym.core.compiler.chain import KernelChain, SeparateChains
from fabgym.core.compiler.directory import Directory
from fabgym.core.compiler.views import rows_at, viewed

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

_callbacks: "WeakValueDictionary[int, _Callback]" = WeakValueDictionary()


def kernel(function: Callable[..., Any]) -> Any:
    @wraps(function)
    def run(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):  # the streams overflow on purpose
            return function(*viewed(arguments), **{k: viewed(v) for k, v in keywords.items()})

    run.py_func = function  # type: ignore[attr-defined]
    return run


def routine(function: Callable[..., Any], inline: bool | None) -> Any:
    return function


def checked_routine(function: Callable[..., Any]) -> Any:
    return function


def prefetch(records: Any, most: int = 1) -> None:
    pass


class _Handle:
    def __init__(self, directory: Directory, words: Any) -> None:
        self._directory, self._words = directory, words
        self.status = rows_at(words.ctypes.data, 1, directory.status)[0]

    def __getattr__(self, name: str) -> Any:
        if name not in self._directory.tables:
            raise AttributeError(f"there is no table {name!r}")
        word = self._directory.word_of(name)
        rows = rows_at(self._words[word], self._words[word + 1], self._directory.tables[name])
        setattr(self, name, rows)
        return rows


def opener(directory: Directory) -> Callable[[Any], Any]:
    return lambda words: _Handle(directory, words)


class _Callback:
    def __init__(self, function: Callable[..., float], arguments: Callable[..., Any]) -> None:
        self.function, self.arguments, self.address = function, arguments, id(self)
        _callbacks[self.address] = self


def callback(function: Callable[..., float], records: Any, arguments: Callable[..., Any]) -> Any:
    return _Callback(function, arguments)


def call_back(address: int, subject: Any, settings: Any) -> float:
    """An exception is let through, since this back end is for finding its cause."""
    target = _callbacks[address]
    return np.float64(target.function(subject, *target.arguments(settings)))
