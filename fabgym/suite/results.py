"""The scores of one run of the suite, as records and tables."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fabgym.bench import Comparison
from fabgym.bench.results.cells import shared_notes
from fabgym.core.arrays import FloatArray
from fabgym.core.caveats import kind_of
from fabgym.core.errors import unknown
from fabgym.core.formats import number
from fabgym.core.text_table import WIDTH, TextTable
from fabgym.suite.scores import Estimate, Overall, Score, clipped_mean
from fabgym.suite.versions import REFERENCE, SCORINGS
from fabgym.tasks import SUITES, VERSION, Task

if TYPE_CHECKING:
    import pandas as pd

_HOPELESS = -1e5  # a score below this is shown to two digits, and without its interval


class Part(NamedTuple):
    """One split of one task, as it ran."""

    task: Task
    split: str
    comparison: Comparison
    floors: FloatArray  # of each episode's plant

    def estimate(self, policy: str) -> Estimate:
        found, scoring = self.comparison[policy], SCORINGS[self.task.version]
        costs = [] if found.error else [each.costs for each in found.members or [found]]
        anchors = {name: self.comparison[name].costs for name in scoring.anchors}
        return scoring.estimate(np.array(costs), anchors, self.floors)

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
    """The scores of one run of the suite. It prints as a table for each split.

    Attributes
    ----------
    scores : list of Score
        One for each task, split and policy.
    overall : list of Overall
        One for each split and policy that entered all tasks.
    comparisons : dict
        The `Comparison` of each (task, split), which holds the episodes.
    version : int
        The suite's version.
    """

    def __init__(
        self,
        policies: Sequence[str],
        parts: Sequence[Part],
        absences: Mapping[str, Mapping[str, str]],
        *,
        quick: bool,
    ) -> None:
        self.policies, self.parts, self.absences, self.quick = policies, parts, absences, quick
        self.version = parts[0].task.version if parts else VERSION
        suite, ran = SUITES[self.version], {part.split for part in parts}
        self.splits = [split for split in suite.splits if split in ran]
        self.comparisons = {(part.task.name, part.split): part.comparison for part in parts}
        self.scores = [
            part.score(name) for part in parts for name in policies if name in part.comparison
        ]
        self.overall = []
        for split in self.splits:
            counted = [p for p in parts if p.split == split and p.task.name in suite.tasks]
            for name in policies:
                own = [part.estimate(name) for part in counted if name in part.comparison]
                if len(own) == len(suite.tasks):
                    self.overall.append(Overall(split, name, *clipped_mean(own)))

    def document(self) -> dict[str, Any]:
        """As `fabgym suite --json` prints it."""
        return {
            "suite_version": self.version,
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
            row = {"suite_version": self.version, "task": "overall", **record}
            row["score_ci95_low"], row["score_ci95_high"] = row.pop("score_ci95")
            rows.append({key: row[key] for key in row if key not in ("members", "notes")})
        return pd.DataFrame(rows)

    def table(self, split: str = "nominal") -> TextTable:
        """One split's scores, with `to_markdown()` and `to_latex()`."""
        if split not in self.splits:
            raise unknown("split of this run:", split, self.splits)
        anchors = list(SCORINGS[self.version].anchors)
        names = [name for name in self.policies if name not in anchors]
        scores = {name: self._scores_by_task(split, name) for name in self.policies}
        rows = []
        for task, reference in scores[REFERENCE].items():
            costs = [number(scores[name][task].cost) for name in anchors]
            cells = [score_cell(scores[name].get(task)) for name in names]
            rows.append([task, *costs, number(reference.floor), *cells])
        cost_headings = [*(f"{name}'s cost" for name in anchors), "floor"]
        overall = {each.policy: each for each in self.overall if each.split == split}
        if overall.keys() & names:
            cells = [score_cell(overall.get(name)) for name in names]
            rows.append(["overall", *[""] * len(cost_headings), *cells])
        suite = f"Suite {self.version}, quick" if self.quick else f"Suite {self.version}"
        title = f"{suite}: scores on the {split} split [95%]"
        return TextTable(title, ["task", *cost_headings, *names], rows, self.notes(split))

    def notes(self, split: str = "nominal", *, without: Collection[str] = ()) -> list[str]:
        """The notes under a split's table, without those of some kinds, such as "members"."""
        notes = []
        for name in self.policies:
            scores = self._scores_by_task(split, name)
            by_task = {
                task: [note for note in score.notes if kind_of(note) not in without]
                for task, score in scores.items()
            }
            notes += [f"{name} on {note}" for note in shared_notes(by_task)]
            absent = [task for task in self.absences[name] if task in SUITES[self.version].tasks]
            if absent and scores:
                notes.append(f"{name} does not enter {', '.join(absent)}: no overall score.")
        return notes

    def __repr__(self) -> str:
        tables = (part for split in self.splits for part in self.table(split).split(WIDTH))
        return "\n\n".join(map(str, tables))

    def _repr_html_(self) -> str:
        return "".join(self.table(split)._repr_html_() for split in self.splits)

    def _scores_by_task(self, split: str, policy: str) -> dict[str, Score]:
        return {
            score.task: score
            for score in self.scores
            if score.split == split and score.policy == policy
        }


def score_cell(found: Score | Overall | None) -> str:
    if found is None:
        return ""
    if isinstance(found, Score) and found.status != "ok":
        return found.status
    if found.score < _HOPELESS:
        return points(found.score)
    low, high = (points(end).lstrip("+") for end in found.score_ci95)
    return f"{points(found.score)} [{low}, {high}]"


def points(score: float) -> str:
    """A score with its sign, and with a decimal if it is within ±100."""
    if score < _HOPELESS:
        return f"{score:+.2g}"
    decimals = 1 if abs(score) < 100 else 0
    return f"{score:+z.{decimals}f}"
