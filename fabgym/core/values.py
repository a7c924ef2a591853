"""Values as they are typed on the command line: numbers, lists, tables and plain words."""

import ast
import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from fabgym.core.errors import InputError


def parse_value(text: str) -> Any:
    """A TOML or Python value, or else the text itself."""
    text = text.strip()
    if text.lower() in ("none", "null"):
        return None
    with suppress(tomllib.TOMLDecodeError, RecursionError, ValueError):
        value = tomllib.loads(f"value = {text}")["value"]
        return text if hasattr(value, "isoformat") else value
    with suppress(ValueError):
        return float(text)
    if text.startswith(("[", "(", "{")) or text in ("True", "False"):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return ast.literal_eval(text)
    return text


def split_list(text: str, separator: str = ",") -> list[str]:
    """Split at the separators that stand outside brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        if token in ("[", "(", "{"):
            depth += 1
        elif token in ("]", ")", "}"):
            depth -= 1
        if token == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return parts


def split_assignment(text: str, place: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"{place}: write KEY=VALUE, not {text!r}. A list goes in brackets: [1,2].")
    return key.strip(), value


def parse_assignments(texts: Iterable[str], place: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for text in texts:
        key, value = split_assignment(text, place)
        if key in found:
            raise InputError(f"{place}: {key} is given twice. Keep one.")
        if re.fullmatch(r"\s*[-+]?\d+,\d+\s*", value):
            raise InputError(
                f"{place}: {key}={value} may be one number or two. "
                f"Write {value.replace(',', '.')} or [{value}]."
            )
        items = [parse_value(part) for part in split_list(value)]
        numbers = len(items) > 1 and all(isinstance(item, int | float) for item in items)
        found[key] = items if numbers else parse_value(value)
    return found


def parse_parameters(listed: str, place: str) -> dict[str, Any]:
    """Parameters that are written as `key=value,key=value`."""
    return parse_assignments([part for part in split_list(listed) if part.strip()], place)


def parse_named(text: str, place: str) -> tuple[str, dict[str, Any]]:
    """The name and the parameters in `name` or `name:key=value,key=value`."""
    name, _, listed = text.partition(":")
    return name.strip(), parse_parameters(listed, place)
