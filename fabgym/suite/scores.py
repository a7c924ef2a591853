"""A policy's score on one task, and over all of them. See docs/background/statistics.md."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fabgym.bench import statistics
from fabgym.core.arrays import FloatArray
from fabgym.core.display import short_repr
from fabgym.core.errors import InputError
from fabgym.core.intervals import Interval, interval

LIMIT = 100.0  # of a task's part in the overall score, either way


class Score(NamedTuple):
    """One policy on one split of a task. 0 ties the reference, and 100 reaches the floor."""

    task: str
    split: str
    policy: str
    cost: float
    score: float
    score_ci95: Interval
    status: str  # "ok", "diverged" or "failed"
    episodes: int
    reference_cost: float
    floor: float
    members: tuple[float, ...]  # the score of each training seed of a method
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return short_repr(self, dict(zip(self._fields[:6], self, strict=False)))


class Overall(NamedTuple):
    """The mean of a policy's scores on all tasks, each held to ±100."""

    split: str
    policy: str
    score: float
    score_ci95: Interval


class Estimate(NamedTuple):
    """A score as the mean of `points`, whose spread gives its interval."""

    points: FloatArray  # (training seeds, episodes)

    @classmethod
    def of(cls, costs: FloatArray, reference: FloatArray, floors: FloatArray) -> "Estimate":
        """`costs` is (training seeds, episodes). If one is no number, the score is -100."""
        if not (costs.size and np.isfinite(costs).all()):
            return cls(np.full((1, 2), -LIMIT))
        # Far beyond any cost that means something, and yet its square is a number.
        gains, gaps = reference - costs.clip(max=1e100), reference - floors
        if not (gap := gaps.mean()) > 0:
            raise InputError("the reference reached the floor on these episodes: nothing scores.")
        share = gains.mean() / gap
        # A ratio of means varies as the mean of these does, since the gap is estimated too.
        return cls(100 * (share + (gains - share * gaps) / gap))

    @property
    def score(self) -> float:
        return statistics.mean(self.points)

    @property
    def interval(self) -> Interval:
        reach = statistics.training_reach(self.points)
        low, high = statistics.widened(self.points.mean(axis=0), reach)
        # One training seed that runs away would otherwise put the upper end far beyond the floor.
        return low, min(high, LIMIT) if self.score < LIMIT else high


def held_mean(estimates: Sequence[Estimate]) -> tuple[float, Interval]:
    """The mean of independent scores that are each held to ±100, and its interval."""
    # Training seeds are few, so their spread is pooled over the tasks that are not held.
    rows, pooled = [], []
    for each in estimates:
        if abs(each.score) < LIMIT:
            rows.append((each.score, *interval(each.points.mean(axis=0))))
            pooled.append(each.points)
        else:
            rows.append((each.score, *each.interval))
    held = np.clip(rows, -LIMIT, LIMIT)
    reaches = np.linalg.norm(held[:, 1:] - held[:, :1], axis=0)
    below, above = np.hypot(reaches, statistics.training_reach(*pooled)) / len(held)
    mean = float(held[:, 0].mean())
    return mean, (max(mean - float(below), -LIMIT), min(mean + float(above), LIMIT))
