"""The container of agent files and checkpoints: a NumPy .npz with one JSON header, no pickle."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy

from fabgym.core.arrays import Array
from fabgym.core.errors import InputError
from fabgym.core.files import PathLike, atomic, check_format_version

FORMAT_VERSION = 1
_HEADER = "header.json"
_MAX_HEADER_BYTES = 2**26
# All that zipfile, json and NumPy raise on bytes that are not what they claim to be.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, OverflowError),
    *(ValueError, KeyError, TypeError, SyntaxError, TokenError),
)


def write_archive(
    path: PathLike,
    kind: str,
    header: Mapping[str, Any],
    arrays: Mapping[str, Array],
    *,
    overwrite: bool,
) -> None:
    """Write a file of this `kind`, such as "agent", atomically."""
    document = {"format": f"fabgym {kind}", "format_version": FORMAT_VERSION, **header}
    with atomic(path, overwrite=overwrite) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(document, indent=1))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as file:
                np.save(file, np.asarray(array, order="C"), allow_pickle=False)


def member_names(path: PathLike) -> list[str]:
    """The entries of a zip file; none if it is not one."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except _DAMAGE:
        return []


def read_archive(
    path: PathLike, kind: str, max_bytes: int, *, newest_version: int = FORMAT_VERSION
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header without its format entries, and the arrays."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
            if sum(entry.file_size for entry in entries) > max_bytes:
                raise ValueError(f"it holds more than {max_bytes // 2**20} MiB")
            if any(entry.compress_type not in (0, zipfile.ZIP_DEFLATED) for entry in entries):
                raise ValueError("its compression is unknown")
            with archive.open(_HEADER) as file:
                header = json.loads(file.read(_MAX_HEADER_BYTES))
            if not isinstance(header, dict) or header.pop("format", "") != f"fabgym {kind}":
                raise ValueError("its header names another format")
            check_format_version(header.pop("format_version", None), newest_version, path)
            arrays = {}
            for entry in entries:
                if entry.filename.endswith(".npy"):
                    with archive.open(entry) as file:
                        arrays[entry.filename[:-4]] = _array(file.read(entry.file_size))
            return header, arrays
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}. Check the name of the {kind} file.") from None
    except _DAMAGE as error:
        raise InputError(
            f"{path} is not a fabgym {kind}, or it is damaged ({str(error)[:120]}). "
            "Use a file that `fabgym train` wrote."
        ) from None


def _array(data: bytes) -> Array:
    """Like np.load, but it checks the size in the array's header before it allocates."""
    file = io.BytesIO(data)
    npy.read_magic(file)
    shape, by_column, dtype = npy.read_array_header_1_0(file)
    size = len(data) - file.tell()
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != size:
        raise ValueError("an array does not hold the numbers that it announces")
    numbers = np.frombuffer(data, dtype, offset=file.tell())
    return numbers.reshape(shape, order="F" if by_column else "C").copy()
