"""What an experiment found: each policy's figures, and the paired differences between them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from fabgym.bench import statistics
from fabgym.bench.episodes import Episode, Trace
from fabgym.bench.export import Table
from fabgym.bench.statistics import Interval
from fabgym.bench.tables import ranking_table
from fabgym.core.arrays import FloatArray
from fabgym.core.errors import unknown
from fabgym.core.policy import Analysis
from fabgym.core.scenario import Bound

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

DIVERGED_GROWTH = 1e6  # of the cost per step, from the start of an episode to its end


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

    @property
    def unseen(self) -> float:
        """The cost that may hide in episodes too rare for this run. Intervals are wider by it."""
        share = statistics.unseen_share(len(self.episodes)) if self.heavy_tailed else 0.0
        return max(self.borrowed_tail, share * self.cost)

    @cached_property
    def ci95(self) -> Interval:
        low, high = statistics.interval(self.costs)
        return low, high + self.unseen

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
        unseen = max(self.unseen, other.unseen) if other is not self else 0.0
        return Difference(
            statistics.mean(differences),
            (low - unseen, high + unseen),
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
        return repr(Comparison(self.env, {}, [self]))

    def _runs_away(self) -> bool:
        if not self.trace or len(self.trace.sums) < 20:
            return False
        _, costs = self.trace.points()
        usual = self.bound.cost if self.bound else costs[0]
        return bool(np.median(costs[-len(costs) // 10 :]) > DIVERGED_GROWTH * usual > 0)


class Comparison(Mapping[str, Evaluation]):
    """Policies on common random numbers: a mapping from name to evaluation, best first."""

    def __init__(
        self, env: str, scenario: Mapping[str, Any], evaluations: Sequence[Evaluation]
    ) -> None:
        self.env = env
        self.scenario = scenario
        self.remarks = list(evaluations[0].remarks)
        self.bound = evaluations[0].bound
        evaluations = _with_unseen_tails(evaluations)
        scored = [each for each in evaluations if math.isfinite(each.cost)]
        self.best = _best(scored)
        self._differences = {each.policy: each.minus(self.best) for each in scored if self.best}
        scored.sort(key=lambda each: (each is not self.best, self._differences[each.policy].mean))
        self._evaluations = {each.policy: each for each in (*scored, *evaluations)}

    def __getitem__(self, name: str) -> Evaluation:
        if name not in self._evaluations:
            raise KeyError(str(unknown("policy", name, self)))
        return self._evaluations[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._evaluations)

    def __len__(self) -> int:
        return len(self._evaluations)

    def difference(self, policy: str, other: str | None = None) -> Difference:
        """The cost of `policy` minus that of `other`, by default the best."""
        if other is not None:
            return self[policy].minus(self[other])
        return self._differences.get(policy) or self[policy].minus(self[policy])

    def records(self) -> list[dict[str, Any]]:
        """A plain dictionary per policy, as `fabgym bench --json` prints them."""
        records = []
        for name, each in self.items():
            difference = self.difference(name)
            records.append(
                {
                    "env": self.env,
                    "policy": name,
                    "status": each.status,
                    "episodes": len(each.episodes),
                    "cost": each.cost,
                    "ci95": list(each.ci95),
                    "best": each is self.best,
                    "difference": difference.mean,
                    "difference_ci95": list(difference.ci95),
                    "within_noise": bool(each.episodes) and difference.within_noise,
                    "win_chance": difference.win_chance,
                    "worst_decile": each.worst_decile,
                    "bound": self.bound.cost if self.bound else None,
                    "gap": each.gap,
                    "theory": each.analysis.cost,
                    "clipped": each.clipped,
                    "error": each.error,
                    "notes": each.notes,
                    "metrics": each.metrics,
                }
            )
        return records

    def to_pandas(self, *, episodes: bool = False) -> "pd.DataFrame":
        """A row per policy, or with `episodes=True` a row per policy and episode."""
        import pandas as pd

        if episodes:
            frames = [each.to_pandas() for each in self.values()]
            filled = [frame for frame in frames if len(frame)]
            return pd.concat(filled or frames, ignore_index=True)
        return pd.DataFrame([_flat(record) for record in self.records()])

    def table(self) -> Table:
        """The ranking as text, with `to_markdown()` and `to_latex()`."""
        return ranking_table(self)

    def plot(self) -> "Figure":
        """The costs with their intervals, beside the paired differences from the best."""
        from fabgym.bench.plots import comparison_figure

        return comparison_figure(self)

    def __repr__(self) -> str:
        return str(self.table())


def _with_unseen_tails(evaluations: Sequence[Evaluation]) -> list[Evaluation]:
    """A short run cannot show a plant's rare, costly episodes. The best long run can."""
    sound = [each for each in evaluations if each.status == "ok"]
    if not sound:
        return list(evaluations)
    costs = min(sound, key=lambda each: (-len(each.episodes), each.cost)).costs
    return [
        replace(each, borrowed_tail=statistics.unseen_tail(costs, len(each.episodes)))
        if 0 < len(each.episodes) < len(costs)
        else each
        for each in evaluations
    ]


def _best(scored: Sequence[Evaluation]) -> Evaluation | None:
    """The cheapest policy. One with fewer episodes must win beyond the noise on those it has."""
    best = None
    for each in sorted(scored, key=lambda each: (-len(each.episodes), each.cost)):
        if best is None or each.minus(best).ci95[1] < 0:
            best = each
    return best


def _flat(record: Mapping[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for key, value in record.items():
        if key.endswith("ci95"):
            row[f"{key}_low"], row[f"{key}_high"] = value
        elif key == "metrics":
            row |= {name: figure for name, figure in value.items() if name not in row}
        else:
            row[key] = "; ".join(value) if key == "notes" else value
    return row
