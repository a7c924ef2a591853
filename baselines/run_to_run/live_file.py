"""The JSON file in which a `Live` keeps its state."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from fabgym import FabgymWarning, InputError
from fabgym.toolkit import Array, PathLike, atomic, check_format_version, read_text

FORMAT_VERSION = 2
KIND = "fabgym live controller"


def write(path: PathLike, description: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    document = {"format_version": FORMAT_VERSION, "kind": KIND, **description}
    try:
        text = json.dumps({**document, "arrays": _columns(arrays)}, allow_nan=False, default=_plain)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{path} was left as it is, because the state cannot be saved: {error}. A controller's "
            "parameters must be plain values, and its memory arrays of finite numbers."
        ) from None
    with atomic(path, overwrite=True) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


@contextmanager
def reading(path: PathLike) -> Iterator[dict[str, Any]]:
    """Yield the document. Whatever the block finds wrong with it is said of the file."""
    text = read_text(path)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not whole JSON: {error}. Restore an earlier copy.") from None
    if not isinstance(document, dict) or document.get("kind") != KIND:
        raise InputError(f"{path} is no state of a controller. Name a file that Live.save wrote.")
    check_format_version(document.get("format_version"), FORMAT_VERSION, path)
    try:
        yield document
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {cause}. Restore an earlier copy.") from error


def products(document: Mapping[str, Any], path: PathLike) -> dict[str, Any]:
    """The products' models, in the order that the arrays have."""
    models = document["products"]
    if document["format_version"] > 1:
        order = document["product_order"]
        if sorted(order) != sorted(models):
            raise ValueError("product_order does not list the products")
        return {name: models[name] for name in order}
    # Version 1 relied on the order of the keys, and wrote this key first.
    if len(models) > 1 and next(iter(document)) != "format_version":
        warnings.warn(
            f"{path}: another program has reordered the keys. If the products were not given in "
            f"the order {', '.join(models):.200}, they now have each other's offsets. "
            "Then restore the file as Live.save wrote it.",
            FabgymWarning,
            stacklevel=3,
        )
    return models


def fill(arrays: Mapping[str, Any], saved: Mapping[str, Any]) -> None:
    """Copy the saved values into `arrays`, whose shapes they must have."""
    for name, column in _columns(arrays).items():
        values = np.array(saved[name], dtype=column.dtype)
        if values.shape != column.shape or not np.isfinite(values).all():
            raise ValueError(f"{name} is not an array of finite numbers of shape {column.shape}")
        column[...] = values


def _columns(arrays: Mapping[str, Any]) -> dict[str, Array]:
    """Views, with each field of an array of records under a name of its own."""
    columns = {}
    for name, array in arrays.items():
        if not isinstance(array, np.ndarray):
            raise TypeError(f"{name} is no array")
        for field in array.dtype.names or ():
            columns[f"{name}.{field}"] = array[field]
        if not array.dtype.names:
            columns[name] = array
    return columns


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError(f"{value!r:.80} is no plain value")
    return value.tolist()
