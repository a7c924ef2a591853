"""From the questions that a user asks to the fabs that answer them."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any, NamedTuple

from fabgym.core.errors import InputError, unknown
from fabgym.fab.changes import with_changes
from fabgym.fab.model import Fab
from fabgym.fab.parts import Station
from fabgym.fab.release_rules import known_release_rule
from fabgym.fab.rules.choice import checked_rule, matching, rule_label

AS_GIVEN = "as given"
MAX_CASES = 2000


@dataclass(frozen=True)
class Case:
    """One fab to run, under one dispatching rule."""

    label: str
    fab: Fab
    rule: Any = None
    needs_limit: bool = False  # its release rule's limit is yet to be chosen
    is_purchase: bool = False  # it only adds a machine

    def with_load(self, factor: float) -> "Case":
        return replace(self, fab=self.fab.with_load(factor))

    def with_machines(self, added: Mapping[str, int]) -> "Case":
        """With so many more machines at these stations."""
        stations = dict(self.fab.stations)
        for name, count in added.items():
            stations[name] = Station.load(stations[name], machines=stations[name].machines + count)
        return replace(self, fab=Fab.load(self.fab, stations=stations))

    def highest_nominal_load(self) -> float:
        return max(self.fab.loads().values())

    def lots_per_day(self) -> float:
        """That it releases."""
        return self.fab.day * sum(self.fab.release_rates().values())


class Option(NamedTuple):
    """One value of one thing that is varied."""

    label: str
    keys: Mapping[str, Any] = {}
    release_factor: Any = 1
    rule: Any = None
    needs_limit: bool = False
    station: str | None = None  # that gets one more machine


def key_options(vary: Mapping[str, Iterable[Any]]) -> list[list[Option]]:
    """For each key, an option per value."""
    if not isinstance(vary, Mapping):
        raise InputError(
            f"vary maps keys to values, as {{'wip_limit': [20, 30]}}, not {vary!r:.60}."
        )
    axes = []
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"vary: give a list of values for {key}, not {values!r:.60}.")
        options = []
        for value in islice(values, MAX_CASES + 1):
            value = value.tolist() if hasattr(value, "tolist") else value
            label = f"{key}={value:.12g}" if isinstance(value, float) else f"{key}={value}"
            options.append(_option(label, {key: value}))
        if not options:
            raise InputError(f"vary: give at least one value for {key}.")
        axes.append(options)
    return axes


def named_options(cases: Mapping[str, Mapping[str, Any]]) -> list[Option]:
    """An option for each name, which changes all of its keys at once."""
    example = "{'two tools': {'stations.etch.machines': 3, 'stations.litho.machines': 2}}"
    if not isinstance(cases, Mapping):
        raise InputError(f"cases maps names to changes, as {example}, not {cases!r:.60}.")
    for name, changes in cases.items():
        if not isinstance(changes, Mapping) or not changes:
            raise InputError(f"cases: give {name!r} one or more keys to change, as {example}.")
    return [_option(str(name), changes) for name, changes in cases.items()]


def _option(label: str, changes: Mapping[str, Any]) -> Option:
    keys = dict(changes)
    release_factor = keys.pop("release_factor", 1)
    return Option(label, keys, release_factor)


def rule_options(rules: Any) -> list[Option]:
    """`rules` is one rule, a list of them, or a mapping from labels to them."""
    if isinstance(rules, Mapping):
        labelled = list(rules.items())
    else:
        listed = rules if isinstance(rules, list | tuple) else [rules]
        labelled = [(rule_label(rule), rule) for rule in listed]
    # Checking reads a trained rule's file here, where it is sure to be.
    return [Option(str(label), rule=checked_rule(rule)) for label, rule in labelled]


def release_options(rules: Any) -> list[Option]:
    """Each rule is a name, or the keys of a fab file's `[release_rule]`. `limit` may be missing."""
    options = []
    for rule in rules if isinstance(rules, list | tuple) else [rules]:
        keys = dict(rule) if isinstance(rule, Mapping) else {"name": rule}
        name = known_release_rule(keys.pop("name", None))
        keys = {key: value for key, value in keys.items() if value not in (None, "auto")}
        given = ",".join(f"{key}={value}" for key, value in keys.items())
        table = {"release_rule": {"name": name, "limit": 1, **keys}}
        options.append(
            Option(f"{name}:{given}".rstrip(":"), table, needs_limit="limit" not in keys)
        )
    return options


def matching_stations(fab: Fab, patterns: str | Iterable[str]) -> list[str]:
    """The stations with these names, in which * stands for any text."""
    patterns = [patterns] if isinstance(patterns, str) else patterns
    return list(dict.fromkeys(name for each in patterns for name in matching(each, fab.stations)))


def build_cases(given: Case, axes: Sequence[Sequence[Option]], *, combine: bool) -> list[Case]:
    """The fab as given, each option alone, and with `combine` those of different axes together."""
    axes = [axis for axis in axes if axis]
    count = math.prod(len(axis) + 1 for axis in axes) if combine else 1 + sum(map(len, axes))
    if count > MAX_CASES:
        raise InputError(f"this asks for over {MAX_CASES} cases, which is the limit. Vary less.")
    picks = [[option] for axis in axes for option in axis]
    if combine:
        for one_of_each in product(*([None, *axis] for axis in axes)):
            pick = [option for option in one_of_each if option is not None]
            if len(pick) > 1:
                picks.append(pick)
    return [given, *(_case(given, pick) for pick in picks)]


def with_distinct_labels(cases: Sequence[Case]) -> list[Case]:
    """Two functions, or a rule and a station, may have one name. The later gets a number."""
    cases = list(cases)
    seen: Counter[str] = Counter()
    for position, case in enumerate(cases):
        seen[case.label] += 1
        if seen[case.label] > 1:
            cases[position] = replace(case, label=f"{case.label} ({seen[case.label]})")
    return cases


def _case(given: Case, options: Sequence[Option]) -> Case:
    keys = {key: value for option in options for key, value in option.keys.items()}
    case = replace(given, fab=with_changes(given.fab, keys))
    for option in options:
        case = replace(case.with_load(option.release_factor), rule=option.rule or case.rule)
        if option.station is not None:
            if option.station not in case.fab.stations:
                raise unknown("station", option.station, case.fab.stations)
            case = case.with_machines({option.station: 1})
    labels = [
        f"{option.label} +1" if option.station is not None and len(options) > 1 else option.label
        for option in options
    ]
    return Case(
        " & ".join(labels),
        case.fab,
        case.rule,
        needs_limit=any(option.needs_limit for option in options),
        is_purchase=len(options) == 1 and options[0].station is not None,
    )
