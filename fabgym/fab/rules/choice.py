"""From what a user passes as `rule` to the rule of each station."""

import inspect
import os
import re
from collections.abc import Callable, Collection, Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, PlainSerializer

from fabgym.core.errors import InputError, unknown
from fabgym.core.files import PathLike
from fabgym.core.values import parse_named
from fabgym.fab.rules.named import NAMED_RULES
from fabgym.fab.rules.record import Rule, rule
from fabgym.fab.rules.trained import load_rule

OneRule: TypeAlias = Rule | PathLike | Callable[..., float]
RuleChoice: TypeAlias = OneRule | Mapping[str, OneRule]
"""One rule, or a rule for each pattern of station names."""


def known_rule(name: Any) -> str:
    if not isinstance(name, str) or name.lower() not in NAMED_RULES:
        raise unknown("rule", name, NAMED_RULES)
    return name.lower()


def as_rule(choice: OneRule) -> Rule:
    """The rule for a name, `name:parameter=value,...`, a trained rule's file or a function."""
    if isinstance(choice, Rule):
        return choice
    if inspect.isfunction(choice):
        return rule(choice)
    if not isinstance(choice, str | os.PathLike):
        raise InputError(f"a rule is a name, a file or a function under @rule, not {choice!r:.80}.")
    name = str(choice).partition(":")[0]
    if re.search(r"\.py(:|$)", str(choice)):
        raise InputError(
            f"{choice}: a scenario or an argument runs no file of code. Import the function and "
            "pass it, or use --rule or --policy on the command line."
        )
    is_file = os.path.isfile(choice) or os.path.splitext(name)[1]
    if is_file and name.strip().lower() not in NAMED_RULES:
        return load_rule(choice)
    name, parameters = parse_named(str(choice), f"the rule {choice}")
    return NAMED_RULES[known_rule(name)].with_parameters(**parameters)


def matching(pattern: str, stations: Collection[str]) -> list[str]:
    """The station of this name, or else those that fit it as a pattern with `*`, `?` and `[]`."""
    if pattern in stations:
        return [pattern]
    found = [name for name in stations if fnmatchcase(name, str(pattern))]
    if not found:
        raise unknown("station", pattern, stations)
    return found


def assign_rules(choice: RuleChoice | None, stations: Collection[str]) -> dict[str, Rule]:
    """The rule of each station that `choice` covers. The first pattern that fits counts."""
    if choice is None:
        return {}
    if not isinstance(choice, Mapping):
        return dict.fromkeys(stations, as_rule(choice))
    assigned: dict[str, Rule] = {}
    for pattern in sorted(choice, key=lambda each: each == "*"):  # "*" comes last
        chosen = as_rule(choice[pattern])
        left = [name for name in matching(pattern, stations) if name not in assigned]
        if not left and pattern != "*":
            raise InputError(f"earlier patterns take every station of {pattern!r}. Put it first.")
        assigned |= dict.fromkeys(left, chosen)
    return assigned


def rule_text(choice: RuleChoice | None) -> Any:
    """How tables and JSON name a choice: a string, or one for each pattern."""
    if isinstance(choice, Mapping):
        return {pattern: rule_text(each) for pattern, each in choice.items()}
    if choice is None or isinstance(choice, str):
        return choice
    return str(as_rule(choice))


def rule_label(choice: RuleChoice) -> str:
    """`rule_text` on one line, as `--rule` is written."""
    text = rule_text(choice)
    return text if isinstance(text, str) else ";".join(map("=".join, text.items()))


def checked_rule(choice: Any) -> Any:
    """A choice that any process can use: names stay names, and all else becomes a `Rule`."""
    if isinstance(choice, Mapping):
        return {str(pattern): _checked_one(each) for pattern, each in choice.items()}
    return None if choice is None else _checked_one(choice)


def _checked_one(choice: Any) -> Any:
    found = as_rule(choice)
    return found.name if isinstance(choice, str) and choice.lower() in NAMED_RULES else found


RuleName = Annotated[str, BeforeValidator(known_rule)]
"""A scenario's or a fab's field that holds the name of a built-in rule."""
RuleField = Annotated[
    Any, BeforeValidator(checked_rule), PlainSerializer(rule_text, when_used="json")
]
"""A scenario's field that holds a `RuleChoice`."""
