"""Policies side by side: who is best, and the paired differences from it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from fabgym.bench import statistics
from fabgym.bench.results.cells import difference_cell
from fabgym.bench.results.evaluation import Evaluation, cost_table
from fabgym.bench.results.metric_tables import breakdown_table, metric_table
from fabgym.bench.statistics import Difference
from fabgym.core.errors import unknown
from fabgym.core.formats import number, percent, spelt
from fabgym.core.text_table import TextTable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Comparison(Mapping[str, Evaluation]):
    """Policies on common random numbers: a mapping from name to evaluation, best first."""

    def __init__(
        self,
        env: str,
        scenario: Mapping[str, Any],
        evaluations: Sequence[Evaluation],
    ) -> None:
        self.env = env
        self.scenario = scenario
        self.labels = evaluations[0].labels
        self.breakdown_metrics = [
            family
            for family in self.labels.breakdown_metrics
            if any(name.startswith(f"{family}[") for each in evaluations for name in each.metrics)
        ]
        self.remarks = list(evaluations[0].remarks)
        self.bound = evaluations[0].bound
        evaluations = _with_unseen_tails(evaluations)
        scored = [each for each in evaluations if math.isfinite(each.cost)]
        self.best = _best(scored)
        self._differences = {each.policy: each.minus(self.best) for each in scored if self.best}
        # Long runs keep their order among themselves, also where a short one is best.
        longest = min(scored, key=lambda each: (-len(each.episodes), each.cost), default=None)
        gaps = self._differences
        if longest and longest is not self.best:
            gaps = {each.policy: each.minus(longest) for each in scored}
        scored.sort(key=lambda each: (each is not self.best, gaps[each.policy].mean))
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

    def records(self, metrics: Sequence[str] = ()) -> list[dict[str, Any]]:
        """A plain dictionary per policy, as `fabgym bench --json` prints them.

        Any `metrics` are given intervals and differences from the best, under "paired_metrics".
        """
        records = []
        for name, each in self.items():
            difference = self.difference(name)
            within_noise = bool(each.episodes) and difference.within_noise
            records.append(
                {
                    "env": self.env,
                    "policy": name,
                    "status": each.status,
                    "episodes": len(each.episodes),
                    "members": [member.cost for member in each.members],
                    "cost": each.cost,
                    "ci95": list(each.ci95),
                    "best": each is self.best,
                    "difference": difference.mean,
                    "difference_ci95": list(difference.ci95),
                    "within_noise": None if difference.episodes == 1 else within_noise,
                    "win_chance": difference.win_chance,
                    "worst_decile": each.worst_decile,
                    "bound": self.bound.cost if self.bound else None,
                    "gap": each.gap,
                    "theory": each.analysis.cost,
                    "clipped": each.clipped,
                    "error": each.error,
                    "notes": each.notes,
                    "chosen": dict(each.chosen),
                    "metrics": each.metrics,
                }
            )
            if metrics:
                present = [metric for metric in metrics if metric in each.metrics]
                records[-1]["paired_metrics"] = {m: self._paired(each, m) for m in present}
        return records

    def _paired(self, each: Evaluation, metric: str) -> dict[str, Any]:
        difference = each.minus(self.best or each, metric)
        return {
            "ci95": list(each.interval(metric)),
            "difference": difference.mean,
            "difference_ci95": list(difference.ci95),
        }

    def to_pandas(self, *, episodes: bool = False) -> "pd.DataFrame":
        """A row per policy, or with `episodes=True` a row per policy and episode."""
        import pandas as pd

        if episodes:
            frames = [each.to_pandas() for each in self.values()]
            filled = [frame for frame in frames if len(frame)]
            return pd.concat(filled or frames, ignore_index=True)
        return pd.DataFrame([_flat(record) for record in self.records()])

    def table(self, *, brief: bool = False) -> TextTable:
        """The ranking as text, with `to_markdown()` and `to_latex()`.

        With `brief`, the verdict stands in for the notes on how the policies were paired.
        """
        rivals = {name: self.difference(name) for name in self if self[name] is not self.best}
        columns = {
            "above best [95%]": [
                difference_cell(rivals[n]) if n in rivals else "best" for n in self
            ],
            "beats best": [percent(rivals[n].win_chance) if n in rivals else "" for n in self],
        }
        notes = []
        close = [n for n, gap in rivals.items() if gap.within_noise and math.isfinite(gap.ci95[0])]
        if self.best and close:
            notes.append(
                f"The difference from {self.best.policy} is within the noise: {', '.join(close)}."
            )
        if len({len(each.episodes) for each in self.values()} - {0}) > 1:
            notes.append(
                "A policy with fewer episodes is ranked by its difference on those that it shares, "
                "and its intervals are widened for the rare costs that they may miss."
            )
        if len(self) == 1:
            return cost_table(list(self.values()))
        return cost_table(list(self.values()), columns, [self.verdict()] if brief else notes)

    def verdict(self) -> str:
        """In one sentence, which policy is best and whether the episodes show it."""
        if self.best is None or self.best.status != "ok":
            return "No policy kept the cost bounded."
        best = self.best.policy
        rivals = {n: self.difference(n) for n in self._differences if n != best}
        if not rivals:
            return f"Only {best} has a cost."
        if len(self.best.episodes) == 1:
            return f"{best} cost least in the one episode."
        if close := [name for name, gap in rivals.items() if gap.within_noise]:
            others = ", ".join(close) if len(close) <= 3 else f"{len(close)} of the others"
            return f"{best} is best, but not shown to be better than {others}."
        name, gap = next((name, rivals[name]) for name in self if name in rivals)
        return f"{best} is best, beyond the noise; {name} is next, at {number(gap.mean, '+')}."

    def metric_table(self, *metrics: str, reference: str | None = None) -> TextTable:
        """Any metrics with their intervals, and their paired differences from one policy.

        By default these are all the metrics without brackets, and that policy is the best.
        """
        paired_with = self[next(iter(self)) if reference is None else reference]
        return metric_table(list(self.values()), paired_with, metrics)

    def breakdown(self, *metrics: str, reference: str | None = None) -> TextTable:
        """Metrics such as `on_time[hot]` by lot type, grade or station, with paired intervals.

        Name them without the brackets. By default they are those that the scenario suggests,
        and the differences are from the best policy.
        """
        paired_with = self[next(iter(self)) if reference is None else reference]
        chosen = metrics or self.breakdown_metrics
        return breakdown_table(list(self.values()), paired_with, chosen)

    def plot(self) -> "Figure":
        """The costs with their intervals, beside the paired differences from the best."""
        from fabgym.bench.results.plots import Score, comparison_figure

        scores = {name: Score(each.status, each.cost, each.ci95) for name, each in self.items()}
        best = self.best.policy if self.best else None
        differences = {name: self.difference(name) for name in self if name != best}
        return comparison_figure(self.env, scores, best, differences, self.bound, self.labels)

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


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
        elif key == "members":
            row[key] = len(value) or 1
        elif key == "chosen":
            row[key] = ",".join(f"{name}={spelt(setting)}" for name, setting in value.items())
        elif key == "metrics":
            row |= {name: mean for name, mean in value.items() if name not in row}
        else:
            row[key] = "; ".join(value) if key == "notes" else value
    return row
