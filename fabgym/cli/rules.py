"""What `--rule` names: a rule, a function in the user's file, or one of those for each pattern."""

import re
from pathlib import Path

from fabgym.core.errors import InputError, unknown
from fabgym.core.user_code import load_file, parse_code_reference
from fabgym.fab.rules import Rule, RuleChoice, as_rule


def choose_rule(text: str) -> RuleChoice:
    """`atc:k=3`, `agent.npz`, `my.py:function`, or as in `Litho*=my.py:function;*=learned`."""
    if not re.match(r"[^:=]+=", text) or Path(text).is_file():
        return _one(text)
    rules = {}
    for part in filter(str.strip, text.split(";")):
        pattern, _, rule = part.partition("=")
        if pattern.strip() in rules:
            raise InputError(f"--rule: the pattern {pattern.strip()!r} is given twice. Keep one.")
        rules[pattern.strip()] = _one(rule)
    return rules


def _one(text: str) -> Rule | str:
    text = text.strip()
    reference = parse_code_reference(text, f"--rule {text}")
    if reference is None:
        return text
    path, member, parameters = reference
    module = load_file(path).module
    rules = [name for name, each in vars(module).items() if isinstance(each, Rule)]
    if not member:
        example = rules[0] if rules else "mine"
        raise InputError(f"--rule {path}: name the function too, as {path}:{example}")
    if not hasattr(module, member):
        raise InputError(f"{path}: {unknown('rule', member, rules)}")
    return as_rule(getattr(module, member)).with_parameters(**parameters)
