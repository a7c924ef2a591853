"""What the suite adds to a results folder: its scores, and all that repeats them."""

from dataclasses import replace
from typing import Any

import pandas as pd

from fabgym.bench.outputs import REPORT, summary_files
from fabgym.bench.page import Folded, PagePart, page
from fabgym.bench.running.manifest import library_versions
from fabgym.suite.results import Part, Results
from fabgym.suite.versions import SCORINGS

FORMAT_VERSION = 1
SCORES = "suite.json"


def report_files(results: Results, command: str) -> dict[str, Any]:
    """The files of a finished run of the suite, for `write_outputs`."""
    document = {
        "format_version": FORMAT_VERSION,
        "versions": library_versions(),
        "command": command,
        "tasks": [_described(part) for part in results.parts],
        **results.document(),
    }
    tables = [results.table(split) for split in results.splits]
    shown: list[PagePart] = []
    for split, table in zip(results.splits, tables, strict=True):
        shown += [f"The {split} split", table]
        shown += [
            Folded(f"Costs on {part.task.name}", replace(part.comparison.table(), title=""))
            for part in results.parts
            if part.split == split
        ]
    explanation = SCORINGS[results.version].explanation
    return {
        SCORES: document,
        "summary.csv": results.to_pandas(),
        "episodes.csv": pd.concat(map(_episodes, results.parts)),
        **summary_files(tables),
        REPORT: page(f"fabgym suite {results.version}", explanation, command, shown),
    }


def _described(part: Part) -> dict[str, Any]:
    task, split = part.task, part.split
    return {
        "task": task.name,
        "split": split,
        "env": f"fabgym/{task.env}",
        "keywords": task.keywords(split),
        "reference": {"name": task.reference, "parameters": dict(task.parameters)},
        "first_seed": task.seed(split),
        "episodes": len(part.floors),
    }


def _episodes(part: Part) -> pd.DataFrame:
    """Each episode's cost and floor, from which every score follows."""
    rows = [
        (part.task.name, part.split, name, at, episode.seed, episode.steps, episode.cost, floor)
        for name, found in part.comparison.items()
        for at, member in enumerate(found.members or [found])
        for episode, floor in zip(member.episodes, part.floors, strict=False)
    ]
    columns = "task", "split", "policy", "member", "seed", "steps", "cost", "floor"
    return pd.DataFrame(rows, columns=columns).assign(suite_version=part.task.version)
