"""A hash of an object's values and code that is the same in every process.

No such hash is complete. It is the first filter for stored episodes, where it catches the edits
that show only in rare episodes. What passes it must still be proved by running it.
"""

import hashlib
import os
import random
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from gymnasium import spaces
from pydantic import BaseModel

from fabgym.bench.running.adapters import TrainedModel
from fabgym.core.env import PlantEnv
from fabgym.core.scenario import Frozen

_OWN_PACKAGES = ("fabgym", "baselines")
_LIBRARY_FOLDERS = tuple(
    sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")
)


def digest(value: Any, *, code: bool = True) -> str:
    """With `code=False`, classes and functions count by their names alone."""
    return _Walk(code).hashed(value)


def software_digest() -> str:
    """A hash of the source of fabgym and of its baselines."""
    return digest([_package_sources(package) for package in _OWN_PACKAGES])


def named_files(model: BaseModel) -> list[list[bytes]]:
    """Hashes of the files whose names a scenario keeps, instead of their contents."""
    named = (getattr(model, field, None) for field in getattr(model, "path_fields", ()))
    paths = [Path(name) for name in named if isinstance(name, str | Path) and os.path.exists(name)]
    return [list(_file_hashes(path)) for path in paths]


def _is_own(code: Any) -> bool:
    return str(getattr(code, "__module__", "")).partition(".")[0] in _OWN_PACKAGES


def _is_own_record(value: Any) -> bool:
    return is_dataclass(value) and _is_own(type(value)) and hasattr(value, "__dict__")


def _is_users_module(module: Any) -> bool:
    """Whether a module is a script or a local file, rather than something installed."""
    file = getattr(module, "__file__", None)
    if getattr(module, "__name__", "").partition(".")[0] in _OWN_PACKAGES:
        return False
    if file is None:
        return getattr(module, "__name__", "") == "__main__"
    return not file.startswith(_LIBRARY_FOLDERS) and "site-packages" not in Path(file).parts


@cache
def _package_sources(package: str) -> str:
    spec = find_spec(package)
    folder = Path(spec.origin).parent if spec and spec.origin else Path(package)
    files = sorted(folder.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _file_hashes(path: Path) -> Iterator[bytes]:
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        if file.is_file() and not file.name.startswith("."):
            with file.open("rb") as stream:
                yield hashlib.file_digest(stream, "sha256").digest()


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


class _Walk:
    def __init__(self, code: bool) -> None:
        self._code = code

    def hashed(self, root: Any) -> str:
        """Depth first, with a stack of its own, since objects may nest deeper than calls can."""
        hashed, end = hashlib.sha256(), object()
        entered: dict[int, Any] = {}  # met again only through a cycle, or if it is code
        stack: list[tuple[Any, Iterator[Any]]] = [(None, iter([root]))]
        while stack:
            holder, parts = stack[-1]
            if (value := next(parts, end)) is end:
                hashed.update(b")")
                stack.pop()
                is_code = isinstance(holder, type | FunctionType | ModuleType)
                if not is_code or (self._code and _is_own(holder)):  # a pickle may duplicate it
                    entered.pop(id(holder), None)
            elif value is None or isinstance(value, bool | int | float | complex | str | bytes):
                hashed.update(f"{value!r},".encode(errors="backslashreplace"))
            elif id(value) in entered:
                hashed.update(b"again,")
            else:
                entered[id(value)] = value
                hashed.update(b"(")
                stack.append((value, iter(self._parts(value))))
        return hashed.hexdigest()[:16]

    def _parts(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if value.dtype.names:  # field by field, since the padding between them is arbitrary
                return [value[name] for name in value.dtype.names]
            if value.dtype.hasobject:
                return [value.dtype.str, value.shape, value.tolist()]
            return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()]
        if type(value) in (list, tuple):  # a fab may list half a million numbers
            return [repr(value)] if set(map(type, value)) <= {int, float} else value
        if type(value) is dict:
            return [part for item in value.items() for part in item]
        if isinstance(value, set | frozenset):
            return sorted(digest(item, code=self._code) for item in value)
        if isinstance(value, type | FunctionType | ModuleType | CodeType):
            return self._code_parts(value)
        if isinstance(value, TrainedModel):
            return value.digest_parts()
        if isinstance(value, PlantEnv):
            return [type(value), value.scenario]
        if isinstance(value, BaseModel):
            fields = {name: getattr(value, name) for name in type(value).model_fields}
            private = None if isinstance(value, Frozen) else value.__pydantic_private__
            return [type(value), fields, value.model_extra, private, named_files(value)]
        if self._code and _is_own_record(value):  # whose pickle may differ once it has travelled
            return [type(value), vars(value)]
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            return [type(value)]  # seeded anew in each episode
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, spaces.Space):
            return [repr(value), getattr(value, "low", None), getattr(value, "high", None)]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        for wrapped in ("py_func", "__wrapped__", "func"):  # Numba's, and functools' caches
            if hasattr(type(value), "__get__") and hasattr(value, wrapped):
                return [getattr(value, wrapped)]
        if type(value).__module__.startswith("torch") and hasattr(value, "detach"):
            return [value.detach().cpu().numpy()]
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:  # a lock, an open file or a solver, each with an error of its own
            return [type(value)]
        if isinstance(reduced, str):
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _code_parts(self, value: Any) -> list[Any]:
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        is_module = isinstance(value, ModuleType)
        home = value.__name__ if is_module else value.__module__ or ""
        module = value if is_module else sys.modules.get(home)
        package = home.partition(".")[0]
        parts: list[Any] = [getattr(value, "__qualname__", home)]
        if isinstance(value, FunctionType):
            cells = [_contents(cell) for cell in value.__closure__ or ()]
            parts += [cells, _members(vars(value))]
        if not self._code:
            return parts
        if package in _OWN_PACKAGES:
            return [*parts, _package_sources(package)]
        if module is not None and not _is_users_module(module):
            return [*parts, home, str(getattr(sys.modules.get(package), "__version__", ""))]
        if isinstance(value, FunctionType):
            used = sorted(_names(value.__code__) & value.__globals__.keys())
            defaults = value.__defaults__, value.__kwdefaults__
            return [*parts, value.__code__, defaults, [value.__globals__[name] for name in used]]
        return [*parts, getattr(value, "__bases__", ()), _members(vars(value))]


def _contents(cell: CellType) -> list[Any]:
    try:
        return [cell.cell_contents]
    except ValueError:  # a variable that has no value yet
        return []


def _members(namespace: Mapping[str, Any]) -> dict[str, Any]:
    """What the user wrote in a class, a module or a function, without Python's own bookkeeping."""
    return {
        name: member
        for name, member in namespace.items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
    }
