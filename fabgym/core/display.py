"""How a public object shows itself at a prompt and in a notebook, however large it is.

A class with fields takes these as methods: `__repr__ = short_repr`, `_repr_html_ = fields_html`.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Sized
from itertools import islice
from typing import Any

import numpy as np

from fabgym.core.text_table import TextTable

MAX_VALUE, MAX_REPR = 100, 600  # characters
_ITEMS = 6  # of a collection


def short_repr(instance: Any, fields: Mapping[str, Any] | None = None) -> str:
    """`Name(field=value, ...)`, with rounded numbers and long values cut. By default all fields."""
    listed = (f"{name}={brief(value)}" for name, value in _fields(instance, fields).items())
    return f"{type(instance).__name__}({_joined(listed, MAX_REPR)})"


def fields_html(instance: Any) -> str:
    """A table with a row for each field."""
    rows = [(name, brief(value, MAX_REPR, 40)) for name, value in _fields(instance).items()]
    table = TextTable(type(instance).__name__, ("field", "value"), rows, text_columns=2)
    return table._repr_html_()


def brief(value: Any, room: int = MAX_VALUE, items: int = _ITEMS) -> str:
    """A value in about `room` characters."""
    if isinstance(value, np.ndarray) and value.ndim > 1 and value.size > items:
        return f"<{' x '.join(map(str, value.shape))} array>"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return f"{value:.6g}"
    if type(value) in (list, tuple):
        return f"[{_some(value, (brief(each) for each in value), room, items)}]"
    if isinstance(value, Mapping):
        pairs = (f"{brief(key)}: {brief(each)}" for key, each in value.items())
        return f"{{{_some(value, pairs, room, items)}}}"
    text = getattr(value, "__name__", None) if callable(value) else None
    text = " ".join((text or repr(value)).split())
    return text if len(text) <= room else f"{text[: room - 3]}..."


def _some(whole: Sized, texts: Iterable[str], room: int, items: int) -> str:
    text = _joined(islice(texts, items + 1), room, items)
    return f"{text} {len(whole)} in all" if text.endswith("...") else text


def _joined(texts: Iterable[str], room: int, items: int = MAX_REPR) -> str:
    kept: list[str] = []
    for text in texts:
        room -= len(text) + 2
        if room < 0 or len(kept) == items:
            return ", ".join([*kept, "..."])
        kept.append(text)
    return ", ".join(kept)


def _fields(instance: Any, given: Mapping[str, Any] | None = None) -> Mapping[str, Any]:
    if given is not None:
        return given
    if dataclasses.is_dataclass(instance):
        names: Iterable[str] = [each.name for each in dataclasses.fields(instance) if each.repr]
    else:
        names = getattr(instance, "_fields", None) or vars(instance)
    return {name: getattr(instance, name) for name in names if not name.startswith("_")}
