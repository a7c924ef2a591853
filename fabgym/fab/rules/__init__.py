"""Dispatching rules: what a rule sees, how one is written, and those that have a name."""

from fabgym.fab.rules.choice import (
    RuleChoice,
    RuleField,
    RuleName,
    as_rule,
    assign_rules,
    rule_text,
)
from fabgym.fab.rules.classic import RULES
from fabgym.fab.rules.named import NAMED_RULES
from fabgym.fab.rules.record import Rule, rule
from fabgym.fab.rules.scorer import scorer
from fabgym.fab.rules.trained import Scorer, is_rule_file, save_rule
from fabgym.fab.rules.view import LOT_FIELDS

__all__ = [
    "LOT_FIELDS",
    "NAMED_RULES",
    "RULES",
    "Rule",
    "RuleChoice",
    "RuleField",
    "RuleName",
    "Scorer",
    "as_rule",
    "assign_rules",
    "is_rule_file",
    "rule",
    "rule_text",
    "save_rule",
    "scorer",
]
