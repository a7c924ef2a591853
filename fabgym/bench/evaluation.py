"""One policy's episodes, and the figures that follow from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from fabgym.bench import statistics
from fabgym.bench.episodes import Episode, Trace
from fabgym.bench.statistics import Interval
from fabgym.core.arrays import FloatArray
from fabgym.core.policy import Analysis
from fabgym.core.scenario import Bound

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

DIVERGED_FACTOR = 1e6  # on the bound or the first step's cost, whichever is more


class Difference(NamedTuple):
    """One policy's cost minus another's, on the episodes that both ran."""

    mean: float
    ci95: Interval
    win_chance: float  # that the first costs less in an episode
    episodes: int

    @property
    def within_noise(self) -> bool:
        return not (self.ci95[0] > 0 or self.ci95[1] < 0)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """One policy's episodes in one environment. Costs are means per step."""

    env: str
    policy: str
    episodes: Sequence[Episode]
    trace: Trace | None = None  # of the first episode
    error: str | None = None
    analysis: Analysis = field(default_factory=Analysis)
    bound: Bound | None = None
    remarks: Sequence[str] = ()  # on the experiment as a whole
    heavy_tailed: bool = False  # the plant is known for rare, very costly episodes
    borrowed_tail: float = 0.0  # what so few episodes may miss of a longer run's mean

    @cached_property
    def costs(self) -> FloatArray:
        """One per episode, in the order of their seeds."""
        return np.array([episode.cost for episode in self.episodes], dtype=float)

    @property
    def cost(self) -> float:
        return statistics.mean(self.costs)

    @cached_property
    def ci95(self) -> Interval:
        low, high = statistics.interval(self.costs)
        return low, high + self._unseen(len(self.episodes), self.borrowed_tail)

    @property
    def worst_decile(self) -> float:
        return statistics.worst_decile(self.costs)

    @property
    def gap(self) -> float:
        """The cost's excess over the scenario's bound, as a share of that bound."""
        return self.cost / self.bound.cost - 1 if self.bound and self.bound.cost > 0 else math.nan

    @property
    def clipped(self) -> int:
        """The decisions, in all episodes, that did not fit the action's range."""
        return sum(episode.clipped for episode in self.episodes)

    @property
    def decision_seconds(self) -> float:
        """The mean time of a decision for one plant, in the first episode."""
        timed = self.trace.steps - 1 if self.trace else 0
        return self.trace.seconds / timed if self.trace and timed else math.nan

    @cached_property
    def metrics(self) -> dict[str, float]:
        """Each of the environment's figures, averaged over the episodes that have it."""
        found: dict[str, list[float]] = {}
        for episode in self.episodes:
            for name, value in episode.metrics.items():
                found.setdefault(name, []).extend([value] if math.isfinite(value) else [])
        return {name: statistics.mean(np.array(values)) for name, values in found.items()}

    @property
    def status(self) -> Literal["ok", "diverged", "failed"]:
        if self.error is not None:
            return "failed"
        return "ok" if math.isfinite(self.cost) and not self._runs_away() else "diverged"

    @property
    def notes(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        notes = [f"failed: {self.error}"] if self.error is not None else []
        if self.status == "diverged":
            notes.append("diverged: its cost ran away")
        if self.analysis.warning:
            notes.append(self.analysis.warning)
        if self.clipped:
            steps = sum(episode.steps for episode in self.episodes)
            notes.append(f"{self.clipped} of {steps} decisions were cut to the action's range")
        return notes

    def minus(self, other: "Evaluation") -> Difference:
        """The paired difference in cost, on the seeds that both have."""
        seeds = [[episode.seed for episode in each.episodes] for each in (self, other)]
        _, own, theirs = np.intersect1d(seeds[0], seeds[1], return_indices=True)
        with np.errstate(all="ignore"):
            differences = self.costs[own] - other.costs[theirs]
        low, high = statistics.interval(differences)
        if other is not self:
            shared = len(differences), max(self.borrowed_tail, other.borrowed_tail)
            low, high = low - other._unseen(*shared), high + self._unseen(*shared)
        return Difference(
            statistics.mean(differences),
            (low, high),
            statistics.win_chance(differences),
            len(differences),
        )

    def to_pandas(self) -> "pd.DataFrame":
        """A row per episode."""
        import pandas as pd

        names = {"env": self.env, "policy": self.policy}
        columns = [*names, *Episode._fields[:-1]]
        rows = []
        for episode in self.episodes:
            row = dict(zip(columns, (*names.values(), *episode), strict=False))
            rows.append(row | {k: v for k, v in episode.metrics.items() if k not in row})
        return pd.DataFrame(rows, columns=None if rows else columns)

    def plot(self) -> "Figure":
        """The spread of the episodes' costs, and the course of the first episode."""
        from fabgym.bench.plots import evaluation_figure

        return evaluation_figure(self)

    def __repr__(self) -> str:
        from fabgym.bench.results import Comparison

        return repr(Comparison(self.env, {}, [self]))

    def _unseen(self, count: int, borrowed: float) -> float:
        """The cost that may hide in episodes too rare to be among `count`."""
        share = statistics.unseen_share(count) if self.heavy_tailed else 0.0
        return max(borrowed, share * self.cost)

    def _runs_away(self) -> bool:
        if not self.trace:
            return False
        usual = max(self.trace.first, self.bound.cost) if self.bound else 0
        _, course = self.trace.points()
        ending = np.median(course[-len(course) // 10 :])
        return bool(max(ending, self.costs.max()) > DIVERGED_FACTOR * usual > 0)
