"""Setting any key of a fab by its dotted path, such as `stations.etch.machines`."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any

from pydantic import BaseModel

from fabgym.core.errors import InputError, unknown
from fabgym.fab.files import load_fab
from fabgym.fab.model import Fab


class _Keys(dict[str, Any]):
    """A table of a fab file, opened for changes. A plain dict holds users' names instead."""

    def __init__(self, table: BaseModel | None = None) -> None:
        self.defaults = dict(table or {})
        super().__init__(
            {key: self.defaults[key] for key in table.model_fields_set} if table else {}
        )


def with_changes(fab: Fab, changes: Mapping[str, Any]) -> Fab:
    """A copy of a fab with some of its keys changed.

    Parameters
    ----------
    fab
        A `Fab`, which stays as it is.
    changes
        Values by dotted key, written as in a fab file. An item of a list is named by its position
        from 0, as in `products.A.route.2.time` or `products.A.route[2].time`. In a name, * stands
        for any text, and it also stands for every item of a list. The value None removes a key, a
        name or an item.

    Returns
    -------
    Fab
        The changed fab, checked as a file would be.

    Examples
    --------
    >>> from fabgym.fab import load_fab, with_changes
    >>> fab = load_fab("examples/data/line.toml")
    >>> larger = with_changes(fab, {"stations.etch.machines": 3})
    >>> round(fab.loads()["etch"], 2), round(larger.loads()["etch"], 2)
    (0.75, 0.5)
    """
    if not isinstance(changes, Mapping):
        raise InputError(f"changes map keys to values, as {{'wip_limit': 9}}, not {changes!r:.60}.")
    if not changes:
        return fab
    values: Any = fab
    if fab.release and not fab.release.mix and any("release.mix." in str(key) for key in changes):
        # The products that are not named keep the weight that they have by default.
        values = _set(values, "release.mix", dict.fromkeys(fab.products, 1.0), "")
    for key, value in changes.items():
        try:
            values = _set(values, str(key).strip(), value, "")
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    try:
        return Fab.load(values)
    except InputError as error:
        if str(error).startswith(tuple(f"{key}:" for key in changes)):
            raise
        given = ", ".join(f"{key}={value!r:.40}" for key, value in changes.items())
        raise InputError(f"with {given}: {error}") from None


def drawn_fab(fab: Fab, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values that a scenario's ranges drew, with the keys `fab.KEY` set in one `fab`."""
    changes = {k.removeprefix("fab."): v for k, v in values.items() if k.startswith("fab.")}
    fields = {key: value for key, value in values.items() if not key.startswith("fab.")}
    return fields | {"fab": with_changes(load_fab(values.get("fab", fab)), changes)}


def _set(node: Any, path: str, value: Any, place: str) -> Any:
    """`node`, which stands at `place`, with `value` at `path` below it."""
    if node is None or isinstance(node, BaseModel):
        node = _Keys(node)
    elif isinstance(node, Mapping) and not isinstance(node, _Keys):
        node = dict(node)
    elif isinstance(node, list | tuple):
        node = list(node)
    elif not isinstance(node, _Keys):
        raise InputError(f"{place} is the single value {node!r:.40}. End the key there.")
    name, rest = _split(path, node)
    if "*" in name and not isinstance(node, _Keys) and name not in node:
        known = map(str, reversed(range(len(node))) if isinstance(node, list) else node)
        if not (matches := [each for each in known if fnmatchcase(each, name)]):
            raise InputError(f"nothing in {place} matches {name!r}.")
        for each in matches:
            node = _set_one(node, each, rest, value, place)
        return node
    return _set_one(node, name, rest, value, place)


def _set_one(node: Any, name: str, rest: str, value: Any, place: str) -> Any:
    key: Any = _position(name, node, place, appends=not rest) if isinstance(node, list) else name
    if type(node) is dict and name not in node and not _may_be_new(node, rest, value):
        raise InputError(f"in {place}, {unknown('name', name, node)}")
    if rest:
        known = {**node.defaults, **node} if isinstance(node, _Keys) else node
        child = known[key] if isinstance(known, list) else known.get(key)
        value = _set(child, rest, value, f"{place}.{name}".lstrip("."))
    if isinstance(node, list):
        # As a slice, the position after the last item appends, and an empty list removes.
        node[key : key + 1] = [] if value is None else [value]
    elif value is None and (name in node or name in getattr(node, "defaults", ())):
        node.pop(name, None)
    else:
        node[name] = value  # an unknown key is left for the fab's validation to name
    return node


def _split(path: str, node: Any) -> tuple[str, str]:
    """The path's first name and the rest. Users' names may hold dots, and may be quoted."""
    if type(node) is dict:
        for name in sorted(map(str, node), key=len, reverse=True):
            if path == name or path.startswith((f"{name}.", f"{name}[")):
                return name, path[len(name) :].removeprefix(".")
    found = re.fullmatch(r"""(?:"([^"]+)"|'([^']+)'|\[([^]]+)]|([^.[]+))(?:\.(.+)|(\[.+))?""", path)
    if found is None:
        raise InputError("a key is names joined by dots, such as stations.etch.machines.")
    *spellings, after_dot, from_bracket = found.groups()  # a name is quoted, bracketed or bare
    return next(filter(None, spellings)), after_dot or from_bracket or ""


def _position(name: str, items: list[Any], place: str, *, appends: bool) -> int:
    last = len(items) if appends else len(items) - 1
    if not (name.isdecimal() and len(name) < 10 and int(name) <= last):
        choice = f"Give a position from 0 to {len(items) - 1}" if items else "Set the whole list"
        raise InputError(f"{place} is a list of {len(items)}, with no item {name!r}. {choice}.")
    return int(name)


def _may_be_new(names: dict[str, Any], rest: str, value: Any) -> bool:
    """A new station needs its whole table, so that a misspelt name cannot make one."""
    tables = any(isinstance(each, BaseModel | Mapping) for each in names.values())
    return not rest and value is not None and (not tables or isinstance(value, BaseModel | Mapping))
