"""The suite's part of the leaderboard: its scores, kept on disk task by task, and their tables."""

from dataclasses import asdict
from typing import Any

import numpy as np

from baselines.suite import METHODS
from benchmarks.leaderboard.record import suite_record
from benchmarks.leaderboard.scoring import Scorer, rounded
from fabgym import suite
from fabgym.bench import Comparison, Evaluation
from fabgym.bench.results.episode import Episode, Trace
from fabgym.bench.results.method import method_of
from fabgym.core.formats import number
from fabgym.core.scenario import Bound
from fabgym.core.text_table import TextTable
from fabgym.suite.results import Part, points, score_cell
from fabgym.suite.versions import REFERENCE, SCORINGS, reference_of
from fabgym.tasks import SPLITS, TASKS, Task


def results(scorer: Scorer) -> suite.Results:
    parts = [part(scorer, task, split) for task in TASKS.values() for split in SPLITS]
    names = SCORINGS[1].own_names
    return suite.Results(names, parts, {name: {} for name in names}, quick=False)


def part(scorer: Scorer, task: Task, split: str) -> Part:
    """What `fabgym suite TASK --split SPLIT` finds."""

    def score() -> Any:
        (found,) = suite.run(tasks=task.name, split=split, executor=scorer.executor).parts
        stored = {
            name: [_stored(member) for member in each.members or [each]]
            for name, each in found.comparison.items()
        }
        return {"floors": found.floors.tolist(), "policies": stored}

    now = suite_record(task, split)
    evidence = [[*task], now["agents"], rounded([*now["fingerprint"].values(), now["reference"]])]
    kept = scorer.kept([task.name, split, f"suite, {split}"], evidence, score)
    floors = np.array(kept["floors"])
    evaluations = []
    for name, stored in kept["policies"].items():
        members = [_restored(name, each, Bound(floors.mean(), "")) for each in stored]
        evaluations.append(members[0] if name == REFERENCE else method_of(name, members))
    return Part(task, split, Comparison(task.env_id(split), {}, evaluations), floors)


def _stored(found: Evaluation) -> dict[str, Any]:
    if found.error:
        raise RuntimeError(f"{found.policy} failed on {found.env}: {found.error}")
    episodes = [episode[:-1] for episode in found.episodes]
    return {
        "episodes": episodes,
        "trace": found.trace and asdict(found.trace),
        "doubts": found.doubts,
    }


def _restored(name: str, stored: dict[str, Any], bound: Bound) -> Evaluation:
    episodes = [Episode(*row, {}) for row in stored["episodes"]]
    trace = stored["trace"] and Trace(**stored["trace"])
    return Evaluation("", name, episodes, trace, bound=bound, caveats=stored["doubts"])


def summary(found: suite.Results) -> TextTable:
    """The table that leads the page, and stands in the README."""
    columns = [(method, split) for method in METHODS for split in SPLITS]
    cells = {(e.task, e.policy, e.split): score_cell(e) for e in found.scores}
    cells |= {("overall", e.policy, e.split): score_cell(e) for e in found.overall}
    heads = [
        [task.name, task.reference, METHODS["learned"][task.name].name] for task in TASKS.values()
    ]
    rows = [
        [*head, *(cells[head[0], *column] for column in columns)]
        for head in [*heads, ["overall", "", ""]]
    ]
    header = ["task", "reference", "learned is", *(", ".join(column) for column in columns)]
    return TextTable("", header, rows, text_columns=3)


def details(found: suite.Results, split: str) -> TextTable:
    """The costs behind the scores, and each training seed's own score."""
    scores = {(e.task, e.policy): e for e in found.scores if e.split == split}
    rows = []
    for name in TASKS:
        reference = scores[name, REFERENCE]
        row = [name, str(reference.episodes), number(reference.floor), number(reference.cost)]
        for each in (scores[name, method] for method in METHODS):
            row += [number(each.cost), ", ".join(map(points, each.members))]
        rows.append(row)
    header = ["task", "episodes", "floor", "reference"]
    header += [heading for method in METHODS for heading in (method, "its scores by seed")]
    return TextTable("", header, rows, found.notes(split, without=["members"]))


def references() -> str:
    """Each as `--policy` takes it."""
    return "".join(f"- {task.name}: `{reference_of(task)}`\n" for task in TASKS.values())
