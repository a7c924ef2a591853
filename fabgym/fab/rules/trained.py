"""The scorers that CMA-ES can train, by name, and the file that holds a trained one's weights.

Version 1 of the file holds the weights of `scorer`. Version 2 also names its scorer.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fabgym.core.archive import member_names, read_archive, write_archive
from fabgym.core.errors import InputError, unknown
from fabgym.core.files import PathLike
from fabgym.fab.rules.limit_scorer import (
    ALL_FEATURES,
    FAB_FEATURES,
    LIMIT_FEATURES,
    combined_scorer,
    limit_scorer,
)
from fabgym.fab.rules.line_scorer import LINE_FEATURES, line_scorer, queue_features, queue_scorer
from fabgym.fab.rules.record import Rule
from fabgym.fab.rules.scorer import FEATURES, scorer

_KIND = "rule"
_WEIGHTS = "rule_weights"
_NEWEST_VERSION = 2
_FIRST, _QUEUES = "fab", "queues"


class Scorer(NamedTuple):
    """A rule with one parameter, `weights`, and the name of each weight."""

    name: str
    rule: Rule
    features: list[str]

    @classmethod
    def named(cls, name: str, steps: int = 0) -> "Scorer":
        """An untrained one. Only "queues" needs `steps`, those of all the fab's lot types."""
        if name == _QUEUES:
            return cls(name, queue_scorer(steps), list(queue_features(steps)))
        if name not in _FOR_ANY_FAB:
            raise unknown("scorer", name, [*_FOR_ANY_FAB, _QUEUES])
        rule, features = _FOR_ANY_FAB[name]
        return cls(name, rule, list(features))

    @classmethod
    def of(cls, trained: Rule) -> "Scorer":
        """The scorer behind a trained rule, with that rule's weights."""
        for name in (*_FOR_ANY_FAB, _QUEUES):
            untrained = cls.named(name, trained.steps or 0)
            if untrained.rule.key.__name__ == trained.key.__name__:
                return untrained._replace(rule=trained)
        raise InputError(f"{trained.name} is no trained rule. Name 'learned' or a trained file.")

    def weights(self) -> dict[str, float]:
        """Each feature's weight. Those of the limits include the rule's `urgency`, if any."""
        numbers = np.ravel(self.rule.parameters["weights"]).tolist()
        weights = dict(zip(self.features, numbers, strict=True))
        if "urgency" in self.rule.parameters:
            for name in LIMIT_FEATURES:
                weights[name] *= self.rule.parameters["urgency"]
        return weights

    def with_weights(self, weights: Mapping[str, float]) -> "Scorer":
        """The same scorer with these weights for the features that it has."""
        numbers = [weights.get(name, own) for name, own in self.weights().items()]
        untrained = self.named(self.name, self.rule.steps or 0).rule
        return self._replace(rule=untrained.with_parameters(weights=numbers))


_FOR_ANY_FAB = {
    _FIRST: (scorer, FEATURES),
    "limits": (limit_scorer, FAB_FEATURES),
    "line": (line_scorer, LINE_FEATURES),
    "combined": (combined_scorer, ALL_FEATURES),
}


def save_rule(path: PathLike, trained: Rule, about: Mapping[str, Any], *, overwrite: bool) -> None:
    """Write the weights of a scorer, with a record of how they were found."""
    found = Scorer.of(trained)
    header: dict[str, Any] = {"features": found.features, **about}
    if found.name != _FIRST:  # whose files earlier releases can still open
        header |= {"format_version": _NEWEST_VERSION, "scorer": found.name, "steps": trained.steps}
    weights = np.array(list(found.weights().values()))
    write_archive(path, _KIND, header, {_WEIGHTS: weights}, overwrite=overwrite)


def is_rule_file(path: PathLike) -> bool:
    """Whether this is a file that `fabgym train --algo cma-es` wrote."""
    return f"{_WEIGHTS}.npy" in member_names(path)


def load_rule(path: PathLike) -> Rule:
    if "header.json" in member_names(path) and not is_rule_file(path):
        raise InputError(
            f"{path} holds no dispatching rule. An agent from another algorithm than cma-es "
            "acts through its environment: use `fabgym bench`."
        )
    header, arrays = read_archive(path, _KIND, 2**24, newest_version=_NEWEST_VERSION)
    damaged = InputError(f"{path} does not hold a weight for each feature. Train it again.")
    name, steps = header.get("scorer", _FIRST), header.get("steps") or 0
    if not isinstance(name, str) or not isinstance(steps, int):
        raise damaged
    try:
        untrained = Scorer.named(name, steps)
    except InputError:
        raise damaged from None
    weights = arrays.get(_WEIGHTS, np.zeros(0))
    if header.get("features") != untrained.features or weights.shape != (len(untrained.features),):
        raise damaged
    if not np.isfinite(weights).all():
        raise damaged
    return replace(untrained.rule.with_parameters(weights=weights), name=str(path))
