"""Validated, frozen descriptions of a plant, from keywords or a TOML file."""

import os
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from fabgym.core.display import fields_html, short_repr
from fabgym.core.draws import extreme_values, random_values
from fabgym.core.errors import InputError, unknown
from fabgym.core.files import PathLike, check_format_version
from fabgym.core.ids import attribute_of
from fabgym.core.labels import Labels, OneLabel
from fabgym.core.ranges import Range
from fabgym.core.text import read_toml

FORMAT_VERSION = 1


class Bound(NamedTuple):
    """A reference cost per step, against which the gap of a policy is stated."""

    cost: float
    meaning: str


class LowerBound(Bound):
    """A bound that no honest policy beats on average, so that a cost below it is flagged."""

    __slots__ = ()


class Frozen(BaseModel):
    """Immutable fields that refuse unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_default=True,
        use_attribute_docstrings=True,
        defer_build=True,
        protected_namespaces=(),
    )

    # Fields that may name a file. In a TOML file, such a name is relative to that file.
    path_fields: ClassVar[tuple[str, ...]] = ()

    def __repr__(self) -> str:
        """The fields that were given."""
        return short_repr(
            self, {name: value for name, value in self if name in self.model_fields_set}
        )

    __str__ = __repr__

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_flag_as_number(cls, value: Any, field: ValidationInfo) -> Any:
        if isinstance(value, bool):
            kinds = set(_types_in(cls.model_fields[field.field_name or ""].annotation))
            if bool not in kinds:
                raise ValueError(f"must not be {str(value).lower()}: this key is no switch.")
        return value

    @classmethod
    def load(
        cls, source: "PathLike | Mapping[str, Any] | Self | None" = None, /, **changes: Any
    ) -> Self:
        """Build from a TOML file, a mapping or an instance, with `changes` laid over it."""
        if isinstance(source, cls) and not changes:
            return source
        origin = ""
        if isinstance(source, str | os.PathLike):
            origin, values = str(source), cls._read(Path(source))
        elif isinstance(source, Frozen):
            values = {name: getattr(source, name) for name in source.model_fields_set}
        elif source is None or isinstance(source, Mapping):
            values = dict(source or {})
        else:
            raise InputError(f"expected a file name or a mapping, not {source!r}.")
        check_format_version(
            values.pop("format_version", FORMAT_VERSION), FORMAT_VERSION, origin or "the mapping"
        )
        try:
            return cls.model_validate(_plain({**values, **changes}))
        except ValidationError as error:
            raise InputError(_explain(cls, error, origin, changes)) from None

    @classmethod
    def _read(cls, path: Path) -> dict[str, Any]:
        values = read_toml(path)
        for name in cls.path_fields:
            value = values.get(name)
            if isinstance(value, str) and os.path.exists(path.parent / value):
                values[name] = str(path.parent / value)
        return values


class Scenario(Frozen):
    """Everything that defines one environment. Its fields are the keywords of `gym.make`."""

    length_field: ClassVar[str] = ""  # the field that sets only how long an episode lasts
    ranged_fields: ClassVar[tuple[str, ...]] = ()  # those that `ranges` may draw, or their patterns

    # These two are not physics, so their values are kept in files of their own.
    table_labels: ClassVar[Labels] = Labels()  # units and headings
    ppo_settings: ClassVar[Mapping[str, Any]] = {}  # where they differ from the common ones

    # The labels one by one. A subclass may also set any of these.
    cost_unit: ClassVar[Any] = OneLabel()
    step_name: ClassVar[Any] = OneLabel()
    clock: ClassVar[Any] = OneLabel()
    metric_titles: ClassVar[Any] = OneLabel()
    breakdown_metrics: ClassVar[Any] = OneLabel()

    ranges: dict[str, Any] | None = None
    """Fields that each episode draws anew, as in `{"drift": [0, 0.2]}`. A policy is not told."""

    _repr_html_ = fields_html

    @field_validator("ranges")
    @classmethod
    def _check_ranges(cls, ranges: dict[str, Any] | None) -> dict[str, Any] | None:
        for key, given in (ranges or {}).items():
            if not any(fnmatchcase(key, each) for each in cls.ranged_fields):
                if key in cls.model_fields or not cls.ranged_fields:
                    allowed = ", ".join(cls.ranged_fields) or "none; see `ranged_fields`"
                    raise InputError(f"{key} cannot be drawn. The fields that can: {allowed}.")
                raise unknown("field", key, cls.ranged_fields)
            try:
                Range(given)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
        return ranges or None

    def nominal(self) -> Self:
        """The scenario without its ranges: the model that a policy knows."""
        return self.load(self, ranges=None) if self.ranges else self

    def drawn(self, seed: int) -> "Scenario":
        """The true scenario of the episode whose plant has this seed."""
        if not self.ranges:
            return self
        return with_values(self, random_values(parsed_ranges(self), seed))

    def extremes(self) -> Iterator["Scenario"]:
        """Scenarios that meet both ends of every range, and every choice."""
        for values in extreme_values(parsed_ranges(self)):
            yield with_values(self, values)

    def ranged_value(self, key: str) -> Any:
        """What a range replaces or scales, entry by entry."""
        return getattr(self, key, None)

    def with_drawn(self, values: Mapping[str, Any]) -> "Scenario":
        """The nominal scenario with a value for each key of its ranges."""
        return self.load(self, ranges=None, **values)

    def bound(self) -> Bound | None:
        """A lower bound or yardstick for the mean cost per step, if one is known."""
        return None

    def remarks(self) -> list[str]:
        """What a reader must know of this scenario. It is shown under every table."""
        return []

    def notes(self, metrics: Mapping[str, float]) -> list[str]:
        """What a policy's mean metrics reveal, such as a transient. Shown after its name."""
        return []

    @property
    def episode_steps(self) -> int | None:
        """The steps in a nominal episode, or None where that depends on the policy or the seed."""
        return None

    @property
    def fixed_steps(self) -> int | None:
        """The steps in every episode, or None if they differ."""
        return None if self.length_field in (self.ranges or ()) else self.episode_steps

    @property
    def suggested_episodes(self) -> int:
        """How many episodes a policy is scored on when the user names no number."""
        return 200

    @property
    def heavy_tailed(self) -> bool:
        """Whether the mean cost hangs on rare episodes, so that short runs need wider intervals."""
        return False

    @property
    def training_defaults(self) -> dict[str, Any]:
        """A copy of `ppo_settings`. Override this where they depend on the scenario's fields.

        `threads` is the most cores that are worth giving to the plants' step.
        """
        return dict(self.ppo_settings)


def parsed_ranges(scenario: Scenario) -> dict[str, Range]:
    """A scenario's ranges, each with the value that it replaces or scales."""
    fields, parsed = type(scenario).model_fields, {}
    for key, given in (scenario.ranges or {}).items():
        whole = None  # for a key of the fab, it depends on how the range is written
        if key in fields:
            whole = float not in _types_in(fields[key].annotation)
        parsed[key] = Range(given, scenario.ranged_value(key), whole)
    return parsed


def with_values(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """The true scenario for one value from each range."""
    try:
        return scenario.with_drawn(values)
    except InputError as error:
        raise InputError(
            f"ranges: they draw a plant that is refused. {error}\n"
            "Each field is drawn by itself, so narrow the ranges until any of their values fit."
        ) from None


def scenario_of(env: Any) -> Scenario:
    """The scenario of a single or vector environment. One that has none gets the defaults."""
    scenario = attribute_of(env, "scenario")
    return scenario if isinstance(scenario, Scenario) else Scenario()


def _plain(value: Any) -> Any:
    """NumPy values as Python's own, which is what pydantic validates."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def _explain(
    model: type[BaseModel], error: ValidationError, origin: str, changes: Mapping[str, Any]
) -> str:
    lines: dict[str, str] = {}
    # A misspelt key comes first, since it also causes "required" errors.
    for problem in sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden"):
        path, given = problem["loc"], problem["input"]
        parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
        place = "".join(parts).removeprefix(".")
        if problem["type"] == "extra_forbidden":
            cause = str(unknown("key", path[-1], _keys_at(model, path[:-1])))
        elif problem["type"] == "missing":
            cause = "this key is required. Add it."
        elif problem["type"] == "value_error":
            cause = str(problem["ctx"]["error"])
        elif problem["type"] == "too_short" and any(known.startswith(place) for known in lines):
            continue  # only an echo of the bad items already listed
        else:
            cause = f"{problem['msg'].replace('Input should', 'must')}, not {given!r:.80}."
        file = "" if path and path[0] in changes else origin
        lines.setdefault(place, ": ".join(filter(None, (file, place, cause))))
    return "\n".join(list(lines.values())[:8])


def _keys_at(model: type[BaseModel], path: tuple[int | str, ...]) -> list[str]:
    """The keys allowed in the table at `path`."""
    is_name = False
    for part in path:
        field = None if is_name else model.model_fields.get(str(part))
        is_name = False
        if field is not None:
            model = next(
                (t for t in _types_in(field.annotation) if issubclass(t, BaseModel)), model
            )
            is_name = getattr(field.annotation, "__origin__", None) is dict
    return list(model.model_fields)


def _types_in(annotation: Any) -> Iterator[Any]:
    if isinstance(annotation, type):
        yield annotation
    for argument in get_args(annotation):
        yield from _types_in(argument)
