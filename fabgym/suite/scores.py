"""A policy's score on one task, and over all of them. See docs/background/statistics.md."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fabgym.bench import statistics
from fabgym.core.arrays import FloatArray
from fabgym.core.display import short_repr
from fabgym.core.errors import InputError
from fabgym.core.intervals import Interval, interval

_LIMITS_1 = (-100.0, 100.0)
_LARGEST_COST = 1e100  # far beyond any cost that means something, and its square is still finite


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
    """The mean of a policy's scores on all tasks, each clipped to ±100."""

    split: str
    policy: str
    score: float
    score_ci95: Interval


class Estimate(NamedTuple):
    """A score as the mean of `points`, whose spread gives its interval."""

    points: FloatArray  # (training seeds, episodes)
    limits: Interval = _LIMITS_1  # to which the score is clipped in the overall score

    @property
    def score(self) -> float:
        return statistics.mean(self.points)

    @property
    def interval(self) -> Interval:
        half_width = statistics.training_half_width(self.points)
        low, high = statistics.widened(self.points.mean(axis=0), half_width)
        if self.score < self.limits[1]:
            # One training seed that runs away would otherwise put this end far beyond the limit.
            high = min(high, self.limits[1])
        return low, high


def share_of_gap(costs: FloatArray, reference: FloatArray, floors: FloatArray) -> Estimate:
    """The score of version 1: the percentage that is closed of the reference's gap to the floor.

    `costs` is (training seeds, episodes). If it is empty, or one is not finite, the score is -100.
    """
    if not (costs.size and np.isfinite(costs).all()):
        return Estimate(np.full((1, 2), _LIMITS_1[0]))
    gains, gaps = reference - costs.clip(max=_LARGEST_COST), reference - floors
    gap = gaps.mean()
    if not gap > 0:
        raise InputError("the reference reached the floor on these episodes: nothing scores.")
    share = gains.mean() / gap
    # The delta method: a ratio of two means varies as the mean of these points does.
    return Estimate(100 * (share + (gains - share * gaps) / gap))


def clipped_mean(estimates: Sequence[Estimate]) -> tuple[float, Interval]:
    """The mean of independent scores that are each clipped to their limits, and its interval."""
    least, most = estimates[0].limits
    # Training seeds are few, so their spread is pooled over the tasks that are not clipped.
    rows, pooled = [], []
    for each in estimates:
        if least < each.score < most:
            rows.append((each.score, *interval(each.points.mean(axis=0))))
            pooled.append(each.points)
        else:
            rows.append((each.score, *each.interval))
    clipped = np.clip(rows, least, most)
    scores, ends = clipped[:, :1], clipped[:, 1:]
    # Independent uncertainties add in quadrature, on each side by itself.
    over_episodes = np.linalg.norm(ends - scores, axis=0)
    below, above = np.hypot(over_episodes, statistics.training_half_width(*pooled)) / len(scores)
    mean = float(scores.mean())
    return mean, (max(mean - float(below), least), min(mean + float(above), most))
