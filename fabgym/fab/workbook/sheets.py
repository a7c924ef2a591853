"""The sheets, and their columns, which follow from the fab's model.

A column is the path of a key: ("batch", "max") is headed "batch max".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from types import UnionType
from typing import Annotated, Any, Literal, TypeAlias, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel

from fabgym.fab import parts
from fabgym.fab.durations import Duration, PositiveTime, Time
from fabgym.fab.model import Fab

Key: TypeAlias = tuple[str, ...]
# "word" is text in any letter case, "names" a list of texts, and "toml" any other list or table.
Kind: TypeAlias = Literal[
    "number", "time", "rate", "share", "switch", "text", "word", "names", "toml"
]
NUMBERS = ("number", "time", "rate", "share")

SETTINGS, RELEASES, LISTED = "fab", "releases", "listed lots"
LISTED_COLUMNS: dict[str, Kind] = {"release": "time", "due": "time", "wafers": "number"}
STEP_KEYS = ("step", "same_machine_as", "other_machine_than")  # these name a step by its number
_TIME_TYPES = (Time, PositiveTime, parts.DueDate, parts.PastTime)
# The numbers whose kind their type does not tell.
_KINDS: dict[str, Kind] = {
    "probability": "share",
    "lead_time_spread": "share",
    "rate": "rate",
    "limit": "number",  # of a release rule: lots for one rule, and work for the others
}


@dataclass(frozen=True)
class Sheet:
    """A row for each `model` in the fab's `section`, or for each in the list `within` those."""

    title: str
    model: type[BaseModel]
    section: str
    owner: str = ""  # the column of the names in the section; none if it is a list
    within: Key = ()
    kind: str = ""  # the word that tells the rows of this model from others on the sheet
    shown: str = ""  # the columns that are written even when empty, as a template

    @cached_property
    def columns(self) -> dict[Key, Kind]:
        elsewhere = [each.within for each in SHEETS if each.section == self.section]
        if self.model is parts.LotList:
            elsewhere += [(column,) for column in LISTED_COLUMNS]
        return {key: kind for key, kind in _keys(self.model) if key not in elsewhere}


SHEETS = (
    Sheet("stations", parts.Station, "stations", "station", shown="machines,batch min,batch max"),
    Sheet("products", parts.Product, "products", "product", shown="wafers,priority,lead time"),
    Sheet(
        "routes",
        parts.Step,
        "products",
        "product",
        ("route",),
        shown="station,time,time scv,probability,rework probability,rework step",
    ),
    Sheet(
        "outages",
        parts.Breakdown,
        "stations",
        "station",
        ("breakdowns",),
        "breakdown",
        shown="between,between distribution,repair,repair distribution",
    ),
    Sheet(
        "outages",
        parts.Maintenance,
        "stations",
        "station",
        ("maintenance",),
        "maintenance",
        shown="every,time",
    ),
    Sheet("dated outages", parts.Outage, "outages"),
    Sheet("setups", parts.SetupChange, "stations", "station", ("setup", "changes")),
    Sheet("orders", parts.Order, "orders", "order"),
    Sheet("lot lists", parts.LotList, "lot_lists", "list"),
    Sheet("initial", parts.InitialLots, "initial"),
    Sheet("crew", parts.Crew, "crew", "crew"),
)
TITLES = tuple(dict.fromkeys([SETTINGS, *(sheet.title for sheet in SHEETS), RELEASES, LISTED]))


def settings() -> dict[Key, Kind]:
    """The keys that no sheet of rows holds."""
    keys = {key: kind for key, kind in _keys(Fab) if key[0] not in {s.section for s in SHEETS}}
    del keys["release", "mix"]
    return {("format_version",): "number", **keys}


def heading(key: Key) -> str:
    """A time's own column holds its mean."""
    return " ".join(key[:-1] if key[-1] == "mean" else key).replace("_", " ")


def _keys(model: type[BaseModel], above: Key = ()) -> Iterator[tuple[Key, Kind]]:
    """Each key of the model and of the models within it, and the kind of its cells."""
    names, hints = list(model.model_fields), get_type_hints(model, include_extras=True)
    if model is Duration:
        names.sort(key=lambda name: name != "mean")  # the mean comes first
    for name in names:
        types, key = list(_options(hints[name])), (*above, name)
        if tables := [t for t in types if isinstance(t, type) and issubclass(t, BaseModel)]:
            yield from _keys(tables[0], key)
        elif tuple[str, ...] in types:
            yield key, "names"
        elif bool in types:
            yield key, "switch"
        elif any(each in _TIME_TYPES for each in types):
            yield key, _KINDS.get(name, "time")
        elif int in types or float in types:
            yield key, _KINDS.get(name, "number")
        elif str in types:
            yield key, "text"
        else:
            yield key, "word" if get_origin(types[0]) is Literal else "toml"


def _options(annotation: Any) -> Iterator[Any]:
    """The types that an annotation allows."""
    if annotation in _TIME_TYPES:
        yield annotation
    elif get_origin(annotation) is Annotated:
        yield from _options(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for each in get_args(annotation):
            yield from _options(each)
    else:
        yield annotation
