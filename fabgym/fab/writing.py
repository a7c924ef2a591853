"""A fab as the plain values of a fab file, and as that file's text."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from fabgym.core.scenario import FORMAT_VERSION
from fabgym.fab.durations import Duration
from fabgym.fab.model import Fab

Comments: TypeAlias = Mapping[tuple[Any, ...], str]

_WIDTH = 100
_ALWAYS = ("machines", "min", "time", "arrivals")  # stated even at their defaults


def plain(value: Any) -> Any:
    """Models as dicts without their defaults, and fixed times as numbers."""
    if isinstance(value, Duration) and value.distribution == "constant":
        return plain(value.mean)
    if isinstance(value, BaseModel):
        return {
            key: plain(getattr(value, key))
            for key, field in type(value).model_fields.items()
            if getattr(value, key) != _default(field) or key in _ALWAYS
        }
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def inline(value: Any) -> str:
    """A plain value in TOML, on one line."""
    import tomlkit

    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {inline(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    # tomlkit writes the escape character as \e, which TOML 1.0 does not have.
    if isinstance(value, str) and "\x1b" in value:
        return '"' + r"\u001b".join(inline(part)[1:-1] for part in value.split("\x1b")) + '"'
    return tomlkit.item(value).as_string()


def fab_text(fab: Fab, comments: Comments | None = None) -> str:
    """The fab file. `comments` go by path, such as ("products", "A", "route", 2)."""
    values = {"format_version": FORMAT_VERSION, **plain(fab)}
    tables = {key: values.pop(key) for key in list(values) if isinstance(values[key], dict)}
    sections: dict[tuple[str, ...], dict[str, Any]] = {(): values}
    for key, table in tables.items():
        if isinstance(getattr(fab, key), BaseModel):
            sections[key,] = table
        else:
            sections |= {(key, name): each for name, each in table.items()}
    texts = ["".join(_section(path, keys, comments or {})) for path, keys in sections.items()]
    return "\n".join(texts)


def _section(path: tuple[str, ...], values: dict[str, Any], comments: Comments) -> Iterator[str]:
    for line in comments.get(path, "").splitlines():
        yield f"{_comment(line)}\n"
    if path:
        yield f"[{'.'.join(map(_key, path))}]\n"
    for key, value in values.items():
        text = inline(value)
        if isinstance(value, list) and (key == "route" or len(key + text) + 3 > _WIDTH):
            text = "[\n"
            for index, item in enumerate(value):
                text += f"    {inline(item)},"
                if note := comments.get((*path, key, index)):
                    text += f"  {_comment(note)}"
                text += "\n"
            text += "]"
        yield f"{key} = {text}\n"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else inline(name)


def _comment(text: str) -> str:
    return f"# {''.join(letter if letter.isprintable() else ' ' for letter in text)}".rstrip()


def _default(field: FieldInfo) -> Any:
    return field.get_default(call_default_factory=True, validated_data={})  # as pydantic 2.10 asks
