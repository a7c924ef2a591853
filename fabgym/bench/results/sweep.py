"""The comparisons of a sweep, side by side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fabgym.bench.results.comparison import Comparison
from fabgym.bench.results.evaluation import Evaluation
from fabgym.core.formats import number, spelt
from fabgym.core.text_table import TextTable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Sweep:
    """One comparison for each value of `field`, all on the same seeds."""

    field: str
    values: Sequence[Any]
    comparisons: Sequence[Comparison]

    @classmethod
    def of(cls, experiments: Sequence[Any], comparisons: Sequence[Comparison]) -> "Sweep":
        """From the comparisons of experiments whose `varied` each holds the field's value."""
        (field,) = experiments[0].varied
        return cls(field, [each.varied[field] for each in experiments], comparisons)

    @property
    def labels(self) -> list[str]:
        """The values as they are typed on the command line."""
        return [spelt(value) for value in self.values]

    def records(self) -> list[dict[str, Any]]:
        """A plain dictionary per value and policy, as `fabgym sweep --json` prints them."""
        return [
            {"field": self.field, "value": value, **record}
            for value, comparison in zip(self.values, self.comparisons, strict=True)
            for record in comparison.records()
        ]

    def to_pandas(self, *, episodes: bool = False) -> "pd.DataFrame":
        """A row per value and policy, or with `episodes=True` also per episode."""
        import pandas as pd

        frames = [comparison.to_pandas(episodes=episodes) for comparison in self.comparisons]
        for frame, value in zip(frames, self.values, strict=True):
            frame.insert(0, "field", self.field)
            frame.insert(1, "value", value if np.isscalar(value) else spelt(value))
        return pd.concat(frames, ignore_index=True)

    def table(self) -> TextTable:
        """The costs as text, with `to_markdown()` and `to_latex()`."""
        rows = []
        places: dict[tuple[str, str], list[str]] = {}
        for name in self.comparisons[0]:
            rows.append([name, *(_cell(comparison, name) for comparison in self.comparisons)])
            for label, comparison in zip(self.labels, self.comparisons, strict=True):
                for trouble in _troubles(comparison[name]):
                    places.setdefault((name, trouble.rstrip(".")), []).append(label)
        notes = [f"{name} at {', '.join(at)}: {note}." for (name, note), at in places.items()]
        key = "A star marks the best at each value, and those within the noise of it."
        if any(len(each.episodes) == 1 for each in self.comparisons[0].values()):
            key = "A star marks the least cost at each value. One episode gives no interval."
        remarks: dict[str, list[str]] = {}
        for label, comparison in zip(self.labels, self.comparisons, strict=True):
            for remark in comparison.remarks:
                remarks.setdefault(remark, []).append(label)
        notes += [
            remark if len(at) == len(self.values) else f"At {', '.join(at)}: {remark}"
            for remark, at in remarks.items()
        ]
        title = f"{self.comparisons[0].env}: mean cost per step by {self.field}"
        if len(rows) > 1:
            notes.insert(0, key)
        return TextTable(title, ["policy", *self.labels], rows, notes)

    def plot(self) -> "Figure":
        """Each policy's cost against the field."""
        from fabgym.bench.results.plots import Score, sweep_figure

        lines = {
            name: [Score(at[name].status, at[name].cost, at[name].ci95) for at in self.comparisons]
            for name in self.comparisons[0]
        }
        return sweep_figure(
            self.comparisons[0].env, self.field, self.values, lines, self.comparisons[0].labels
        )

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def _cell(comparison: Comparison, name: str) -> str:
    each, difference = comparison[name], comparison.difference(name)
    close = math.isfinite(difference.ci95[0]) and difference.within_noise
    star = "*" if len(comparison) > 1 and (close or each is comparison.best) else ""
    cell = star + (number(each.cost) if each.status == "ok" else each.status)
    for heading, share in each.labels.shares_beside_cost(each.metrics).items():
        cell += f" ({share:.1%} {heading})"
    return cell


def _troubles(each: Evaluation) -> list[str]:
    """The notes, in words that are the same at every value."""
    troubles = {
        f"failed ({each.error})": each.error,
        "theory gives a warning": each.analysis.warning,
        "decisions were cut to the action's range": each.clipped,
    }
    return [words for words, found in troubles.items() if found] + each.doubts
