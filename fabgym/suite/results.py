"""The scores of one run of the suite, as records and tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fabgym.bench import Comparison
from fabgym.bench.results.cells import shared_notes
from fabgym.core.arrays import FloatArray
from fabgym.core.errors import unknown
from fabgym.core.formats import number
from fabgym.core.text_table import WIDTH, TextTable
from fabgym.suite.entries import REFERENCE
from fabgym.suite.scores import Estimate, Overall, Score, held_mean
from fabgym.tasks import SPLITS, TASKS, VERSION, Task

if TYPE_CHECKING:
    import pandas as pd

_TINY = -1e5  # below which a score's digits say nothing


class Part(NamedTuple):
    """One split of one task, as it ran."""

    task: Task
    split: str
    comparison: Comparison
    floors: FloatArray  # of each episode's plant

    def estimate(self, policy: str) -> Estimate:
        found = self.comparison[policy]
        costs = [] if found.error else [each.costs for each in found.members or [found]]
        return Estimate.of(np.array(costs), self.comparison[REFERENCE].costs, self.floors)

    def score(self, policy: str) -> Score:
        found, estimate = self.comparison[policy], self.estimate(policy)
        by_seed = estimate.points.mean(axis=1) if found.members and not found.error else ()
        return Score(
            self.task.name,
            self.split,
            policy,
            found.cost,
            estimate.score,
            estimate.interval,
            found.status,
            len(found.episodes),
            self.comparison[REFERENCE].cost,
            float(self.floors.mean()),
            tuple(map(float, by_seed)),
            tuple(found.notes),
        )


class Results:
    """`scores` has an entry for each task, split and policy, and `overall` for each split and
    policy that entered all seven tasks. `comparisons[task, split]` holds the episodes."""

    def __init__(
        self,
        policies: Sequence[str],
        parts: Sequence[Part],
        absences: Mapping[str, Mapping[str, str]],
        *,
        quick: bool,
    ) -> None:
        self.policies, self.parts, self.absences, self.quick = policies, parts, absences, quick
        self.splits = [split for split in SPLITS if any(part.split == split for part in parts)]
        self.comparisons = {(part.task.name, part.split): part.comparison for part in parts}
        self.scores = [
            part.score(name) for part in parts for name in policies if name in part.comparison
        ]
        self.overall = []
        for split in self.splits:
            counted = [part for part in parts if part.split == split and part.task.name in TASKS]
            for name in policies:
                own = [part.estimate(name) for part in counted if name in part.comparison]
                if len(own) == len(TASKS):
                    self.overall.append(Overall(split, name, *held_mean(own)))

    def document(self) -> dict[str, Any]:
        """As `fabgym suite --json` prints it."""
        return {
            "suite_version": VERSION,
            "quick": self.quick,
            "results": [each._asdict() for each in self.scores],
            "overall": [each._asdict() for each in self.overall],
            "not_entered": {name: dict(tasks) for name, tasks in self.absences.items() if tasks},
        }

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each entry of `scores`, and then of `overall`, whose task is "overall"."""
        import pandas as pd

        document, rows = self.document(), []
        for record in document["results"] + document["overall"]:
            row = {"suite_version": VERSION, "task": "overall", **record}
            row["score_ci95_low"], row["score_ci95_high"] = row.pop("score_ci95")
            rows.append({key: row[key] for key in row if key not in ("members", "notes")})
        return pd.DataFrame(rows)

    def table(self, split: str = "nominal") -> TextTable:
        """One split's scores, with `to_markdown()` and `to_latex()`."""
        if split not in self.splits:
            raise unknown("split of this run:", split, self.splits)
        names = [name for name in self.policies if name != REFERENCE]
        columns = [self._of(split, name) for name in names]
        rows = [
            [
                task,
                number(each.cost),
                number(each.floor),
                *(score_cell(c.get(task)) for c in columns),
            ]
            for task, each in self._of(split, REFERENCE).items()
        ]
        overall = {each.policy: each for each in self.overall if each.split == split}
        if overall.keys() & names:
            rows.append(["overall", "", "", *(score_cell(overall.get(name)) for name in names)])
        title = f"Suite {VERSION}{', quick' * self.quick}: scores on the {split} split [95%]"
        header = ["task", "reference's cost", "floor", *names]
        return TextTable(title, header, rows, self._notes(split))

    def __repr__(self) -> str:
        tables = (part for split in self.splits for part in self.table(split).split(WIDTH))
        return "\n\n".join(map(str, tables))

    def _repr_html_(self) -> str:
        return "".join(self.table(split)._repr_html_() for split in self.splits)

    def _of(self, split: str, policy: str) -> dict[str, Score]:
        return {e.task: e for e in self.scores if (e.split, e.policy) == (split, policy)}

    def _notes(self, split: str) -> list[str]:
        notes = []
        for name in self.policies:
            own = self._of(split, name)
            by_task = {task: each.notes for task, each in own.items()}
            notes += [f"{name} on {note}" for note in shared_notes(by_task)]
            if (absent := [task for task in self.absences[name] if task in TASKS]) and own:
                notes.append(f"{name} does not enter {', '.join(absent)}: no overall score.")
        return notes


def score_cell(found: Score | Overall | None) -> str:
    if found is None:
        return ""
    if (status := getattr(found, "status", "ok")) != "ok":
        return status
    if found.score < _TINY:
        return points(found.score)
    low, high = (points(end).lstrip("+") for end in found.score_ci95)
    return f"{points(found.score)} [{low}, {high}]"


def points(score: float) -> str:
    """To a tenth of a point, where that means something."""
    return f"{score:+.2g}" if score < _TINY else f"{score:+z.{int(abs(score) < 100)}f}"
