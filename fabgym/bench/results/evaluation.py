"""One policy's episodes, and the numbers that follow from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fabgym.bench import statistics
from fabgym.bench.results.cells import policy_table, shared_notes
from fabgym.bench.results.episode import Episode, Trace
from fabgym.bench.statistics import Difference
from fabgym.core.arrays import FloatArray
from fabgym.core.caveats import Caveat
from fabgym.core.errors import unknown
from fabgym.core.formats import number, with_interval
from fabgym.core.intervals import Interval
from fabgym.core.labels import Labels
from fabgym.core.policy import Analysis
from fabgym.core.scenario import Bound, LowerBound
from fabgym.core.text_table import TextTable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

DIVERGED_FACTOR = 1e6  # on the bound or the first step's cost, whichever is more
_ROUNDING = 1e-13  # the same costs, summed in another order, must not differ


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
    caveats: Sequence[str] = ()  # such as an agent's having been trained on another plant
    chosen: Mapping[str, Any] = field(default_factory=dict)  # parameters that it set by itself
    reused: int = 0  # episodes that came from a results folder
    labels: Labels = field(default_factory=Labels)
    members: Sequence["Evaluation"] = ()  # of a method, whose episodes are their means

    @cached_property
    def costs(self) -> FloatArray:
        """One per episode, in the order of their seeds."""
        return np.array([episode.cost for episode in self.episodes], dtype=float)

    @property
    def cost(self) -> float:
        """The mean over the episodes."""
        return statistics.mean(self.costs)

    @cached_property
    def ci95(self) -> Interval:
        """A 95% interval for `cost`. Both ends are NaN for a single episode."""
        low, high = statistics.widened(self.costs, self._training_half_width(None, slice(None)))
        high += self._unseen(len(self.episodes), self.borrowed_tail)
        return self._within_limits(None, self.cost, (low, high))

    @property
    def worst_decile(self) -> float:
        """The mean cost of the worst tenth of the episodes."""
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
        if self.trace is None or self.trace.steps < 2:
            return math.nan
        return self.trace.seconds / (self.trace.steps - 1)  # the slowest is left out

    @cached_property
    def metrics(self) -> dict[str, float]:
        """Each of the environment's metrics, averaged over the episodes that have it."""
        found: dict[str, list[float]] = {}
        for episode in self.episodes:
            for name, value in episode.metrics.items():
                values = found.setdefault(name, [])
                if math.isfinite(value):
                    values.append(value)
        return {name: statistics.mean(np.array(values)) for name, values in found.items()}

    @property
    def status(self) -> Literal["ok", "diverged", "failed"]:
        """Whether the policy raised, let the cost run away, or neither."""
        if self.error is not None:
            return "failed"
        ran_away = self._runs_away() or any(each.status != "ok" for each in self.members)
        return "ok" if math.isfinite(self.cost) and not ran_away else "diverged"

    @property
    def doubts(self) -> list[str]:
        """The notes that stand under every table which shows this policy."""
        doubts = list(self.caveats)
        if isinstance(self.bound, LowerBound) and self.status == "ok":
            least = self.bound.cost
            if any(statistics.far_below(each.costs, least) for each in self.members or [self]):
                text = (
                    f"its cost is below the lower bound of {number(least)}, beyond the noise, "
                    "so it may see what no policy should"
                )
                doubts.append(Caveat(text, "below bound"))
        return doubts

    @property
    def notes(self) -> list[str]:
        """What a reader must know before trusting its numbers."""
        notes = [f"failed: {self.error}"] if self.error is not None else []
        if self.status == "diverged":
            notes.append("diverged: its cost ran away")
        if (count := len(self.members)) and self.error is None:
            if count > 1:
                text = f"the mean of {count} members, with intervals over members and episodes"
                notes.append(Caveat(text, "members"))
            else:
                notes.append("a method of one member, so its intervals do not cover training")
        if self.analysis.warning:
            notes.append(self.analysis.warning)
        if self.clipped:
            steps = sum(e.steps for each in self.members or [self] for e in each.episodes)
            notes.append(f"{self.clipped} of {steps} decisions were cut to the action's range")
        return notes + self.doubts

    def values_of(self, metric: str | None) -> FloatArray:
        """A metric in each episode, or NaN where it has none. None stands for the cost."""
        if metric is None:
            return self.costs
        return np.array([e.metrics.get(metric, math.nan) for e in self.episodes], dtype=float)

    def interval(self, metric: str) -> Interval:
        """A 95% interval for `metrics[metric]`."""
        if metric not in self.metrics:
            raise unknown("metric", metric, self.metrics)
        values = self.values_of(metric)
        present = np.isfinite(values)
        ends = statistics.widened(values[present], self._training_half_width(metric, present))
        return self._within_limits(metric, self.metrics[metric], ends)

    def minus(self, other: "Evaluation", metric: str | None = None) -> Difference:
        """The paired difference in cost, or in a metric, on the episodes in which both have it."""
        seeds = [[episode.seed for episode in each.episodes] for each in (self, other)]
        _, own, theirs = np.intersect1d(seeds[0], seeds[1], return_indices=True)
        with np.errstate(all="ignore"):
            values = self.values_of(metric)[own]
            differences = values - other.values_of(metric)[theirs]
            differences[np.abs(differences) < _ROUNDING * np.abs(values)] = 0
        if metric is not None:
            present = np.isfinite(differences)
            differences, own, theirs = differences[present], own[present], theirs[present]
        half_widths = []
        if other is not self:
            half_widths.append(self._training_half_width(metric, own))
            half_widths.append(other._training_half_width(metric, theirs))
        low, high = statistics.widened(differences, *half_widths)
        if other is not self and metric is None:
            tail = max(self.borrowed_tail, other.borrowed_tail)
            low -= other._unseen(len(differences), tail)
            high += self._unseen(len(differences), tail)
        return Difference(
            statistics.mean(differences),
            (low, high),
            statistics.win_chance(differences),
            len(differences),
        )

    def to_pandas(self) -> "pd.DataFrame":
        """A row per episode; for a method, per member and episode."""
        import pandas as pd

        if self.members and self.error is None:
            frames = [each.to_pandas().assign(member=at) for at, each in enumerate(self.members)]
            return pd.concat(frames, ignore_index=True).assign(policy=self.policy)
        names = {"env": self.env, "policy": self.policy}
        columns = [*names, *Episode._fields[:-1]]
        rows = []
        for episode in self.episodes:
            row = dict(zip(columns, (*names.values(), *episode), strict=False))
            rows.append(row | {k: v for k, v in episode.metrics.items() if k not in row})
        return pd.DataFrame(rows, columns=None if rows else columns)

    def plot(self) -> "Figure":
        """The spread of the episodes' costs, and the course of the first episode."""
        from fabgym.bench.results.plots import evaluation_figure

        return evaluation_figure(self.policy, self.env, self.costs, self.trace, self.labels)

    def __repr__(self) -> str:
        return str(cost_table([self]))

    def _repr_html_(self) -> str:
        return cost_table([self])._repr_html_()

    def _within_limits(self, metric: str | None, mean: float, ends: Interval) -> Interval:
        """An interval stops at what the mean cannot pass, which costs it no coverage."""
        least, most = self.labels.limits(metric)
        if metric is None and isinstance(self.bound, LowerBound) and self.bound.cost >= 0:
            least = max(least, 0.0)  # not the bound itself, so that a cost below it still shows
        if not least <= mean <= most or math.isnan(ends[0]):
            return ends
        return max(ends[0], least), min(ends[1], most)

    def _training_half_width(self, metric: str | None, episodes: Any) -> float:
        if not (self.members and self.episodes):
            return 0.0
        count = len(self.episodes)
        values = np.array([each.values_of(metric)[:count][episodes] for each in self.members])
        return statistics.training_half_width(values)

    def _unseen(self, count: int, borrowed: float) -> float:
        """The cost that may hide in episodes too rare to be among `count`."""
        share = statistics.unseen_share(count) if self.heavy_tailed else 0.0
        return max(borrowed, share * self.cost)

    def _runs_away(self) -> bool:
        """Whether an episode, or the last tenth of the first one, costs vastly more than usual."""
        if not (self.trace and self.bound):
            return False
        usual = max(self.trace.first, self.bound.cost)
        _, course = self.trace.points()
        ending = np.median(course[-len(course) // 10 :])
        return bool(usual > 0 and max(ending, self.costs.max()) > DIVERGED_FACTOR * usual)


def cost_cell(each: Evaluation) -> str:
    if each.status == "ok":
        return with_interval(each.cost, each.ci95)
    return f"{number(each.cost)} (diverged)" if math.isfinite(each.cost) else each.status


def cost_table(
    evaluations: Sequence[Evaluation],
    more_columns: Mapping[str, Sequence[str]] | None = None,
    more_notes: Sequence[str] = (),
) -> TextTable:
    """The costs of some policies in one environment, with all their notes."""
    columns = {
        "episodes": [str(len(each.episodes) or "") for each in evaluations],
        "cost [95%]": [cost_cell(each) for each in evaluations],
        **(more_columns or {}),
        "theory": [number(each.analysis.cost) for each in evaluations],
    }
    shares = [each.labels.shares_beside_cost(each.metrics) for each in evaluations]
    for heading in evaluations[0].labels.beside_cost:
        columns[heading] = [f"{each[heading]:.1%}" if heading in each else "" for each in shares]
    by_policy = {each.policy: each.notes for each in evaluations}
    notes = [*evaluations[0].remarks, *shared_notes(by_policy), *more_notes]
    if any(len(each.episodes) == 1 for each in evaluations):
        notes.append("One episode gives no interval, so it cannot tell a difference from noise.")
    return policy_table(f"{evaluations[0].env}: mean cost per step", by_policy, columns, notes)
