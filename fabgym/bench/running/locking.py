"""The lock that keeps two runs from writing to one results folder."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from fabgym.core.errors import InputError

LOCK = ".lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock of a run that dies, unless the disk has no file locks.

    Some disks of clusters have none. There the lock is a file, which a killed run leaves behind.
    """
    lock: BaseFileLock
    if _has_file_locks(folder):
        lock = FileLock(folder / LOCK, timeout=0)
        refusal = f"another run is writing to {folder}. Wait, or name another folder."
    else:
        lock = SoftFileLock(folder / LOCK, timeout=0)
        refusal = (
            f"another run is writing to {folder}, or was killed while it did. This disk has no "
            f"file locks that could tell. If that run has ended, delete {folder / LOCK} and "
            "repeat the command."
        )
    try:
        lock.acquire()
    except Timeout:
        raise InputError(refusal) from None
    try:
        yield
    finally:
        lock.release()


def _has_file_locks(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder, prefix=".probe-") as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:  # nobody else can hold this file, so the disk refuses all locks
            return False
    return True
