"""Writing files so that nothing is lost, and the format version that each one carries."""

import json
import math
import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any, TypeAlias
from uuid import uuid4

import numpy as np

from fabgym.core.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
"""A file's name, as text or as a path."""


def check_writable(path: PathLike, *, overwrite: bool) -> None:
    """Refuse, before any long work, a destination that holds something already."""
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if Path(path).exists() and not Path(path).is_file():
        raise InputError(f"{path} is a device or a pipe, which cannot be replaced. Name a file.")
    if not overwrite and Path(path).exists():
        raise InputError(f"{path} exists. Choose another name, or overwrite it (--overwrite).")


@contextmanager
def atomic(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; it becomes `path` only if the block succeeds.

    A symbolic link stays a link, and its target is replaced. A file that is replaced keeps its
    permissions, and its owner and group where the system allows that.
    """
    check_writable(path, overwrite=overwrite)
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".partial-{uuid4().hex[:12]}{Path(path).suffix}")
    old = target.stat() if target.exists() else None
    try:
        if old:
            scratch.touch(mode=0o600)  # the old file may be private
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if old:
            _copy_access(old, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def _copy_access(old: os.stat_result, path: Path) -> None:
    if hasattr(os, "chown"):
        with suppress(OSError):  # only a member of the group may set it
            os.chown(path, -1, old.st_gid)
        with suppress(OSError):  # and only an administrator the owner
            os.chown(path, old.st_uid, -1)
    if path.stat().st_mode != old.st_mode:  # a disk without modes refuses even to be asked
        path.chmod(stat.S_IMODE(old.st_mode))


def write_text(path: PathLike, text: str, *, overwrite: bool = False) -> None:
    with atomic(path, overwrite=overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def json_text(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def write_json(path: PathLike, document: Mapping[str, Any], *, overwrite: bool = False) -> None:
    """Write strict JSON atomically. An existing file is replaced only with `overwrite`."""
    write_text(path, json_text(document), overwrite=overwrite)


def strict_json(value: Any) -> Any:
    """As plain data for JSON, in which NaN and infinity become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value


def check_format_version(found: object, newest: int, source: object) -> None:
    """Refuse a file of a format that this release does not know."""
    if type(found) is not int or found < 1:
        raise InputError(f"{source}: format_version must be a whole number from 1, not {found!r}.")
    if found > newest:
        raise InputError(
            f"{source} has format version {found}, and this fabgym reads up to {newest}. "
            "Upgrade fabgym."
        )
