"""From the questions that a user asks to the fabs that answer them."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

from fabgym.core.errors import InputError
from fabgym.fab.changes import with_changes
from fabgym.fab.model import Fab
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

    def bottleneck(self) -> tuple[str, float]:
        """The station with the highest load, and that load."""
        return max(self.fab.loads().items(), key=lambda item: item[1])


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
        for value, _ in zip(values, range(MAX_CASES + 1), strict=False):
            value = value.tolist() if hasattr(value, "tolist") else value
            label = f"{key}={value:.12g}" if isinstance(value, float) else f"{key}={value}"
            scales = key == "release_factor"
            options.append(Option(label, {}, value) if scales else Option(label, {key: value}))
        if not options:
            raise InputError(f"vary: give at least one value for {key}.")
        axes.append(options)
    return axes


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
        mixed = (list(filter(None, pick)) for pick in product(*([None, *axis] for axis in axes)))
        picks += [pick for pick in mixed if len(pick) > 1]
    cases = [given, *(_case(given, pick) for pick in picks)]
    seen: Counter[str] = Counter()
    for position, case in enumerate(cases):  # two functions, or a rule and a station, of one name
        seen[case.label] += 1
        if seen[case.label] > 1:
            cases[position] = replace(case, label=f"{case.label} ({seen[case.label]})")
    return cases


def _case(given: Case, options: Sequence[Option]) -> Case:
    keys = {key: value for option in options for key, value in option.keys.items()}
    fab, rule = with_changes(given.fab, keys), given.rule
    for option in options:
        fab, rule = fab.with_load(option.release_factor), option.rule or rule
        if option.station is not None:
            machines = fab.stations[option.station].machines + 1
            fab = with_changes(fab, {f"stations.{option.station}.machines": machines})
    labels = [
        f"{option.label} +1" if option.station is not None and len(options) > 1 else option.label
        for option in options
    ]
    return Case(
        " & ".join(labels),
        fab,
        rule,
        needs_limit=any(option.needs_limit for option in options),
        is_purchase=len(options) == 1 and options[0].station is not None,
    )
