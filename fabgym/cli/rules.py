"""What `--rule` names: a rule, a function in the user's file, or one of those for each pattern."""

import re
from pathlib import Path

from fabgym.cli.policies import load_module
from fabgym.core.errors import InputError, unknown
from fabgym.fab.rules import Rule, RuleChoice, as_rule
from fabgym.fab.rules.choice import with_listed


def choose_rule(text: str) -> RuleChoice:
    """`atc:k=3`, `agent.npz`, `my.py:function`, or as in `Litho*=my.py:function;*=learned`."""
    if not re.match(r"[^:=]+=", text) or Path(text).is_file():
        return _one(text)
    pairs = [part.partition("=") for part in text.split(";") if part.strip()]
    return {pattern.strip(): _one(rule) for pattern, _, rule in pairs}


def _one(text: str) -> Rule | str:
    text = text.strip()
    match = re.fullmatch(r"(.+?\.py)(?::([^:]*))?(?::(.*))?", text, re.DOTALL | re.I)
    if not match:
        return text
    path, member, listed = match.groups()
    if not Path(path).is_file():
        raise InputError(f"--rule: there is no file {path}. Check the name.")
    module, _ = load_module(Path(path))
    rules = [name for name, each in vars(module).items() if isinstance(each, Rule)]
    if not member:
        raise InputError(f"--rule {path}: name the function too, as {path}:{[*rules, 'mine'][0]}")
    if not hasattr(module, member):
        raise InputError(f"{path}: {unknown('rule', member, rules)}")
    return with_listed(as_rule(getattr(module, member)), listed or "")
