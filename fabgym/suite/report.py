"""What the suite adds to a results folder: its scores, and all that repeats them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fabgym.bench.report import REPORT, Folded, page
from fabgym.bench.report import Part as PagePart
from fabgym.bench.running.manifest import library_versions
from fabgym.core.files import atomic, strict_json, write_json, write_text
from fabgym.core.text_table import to_csv
from fabgym.suite.results import Part, Results
from fabgym.tasks import VERSION

FORMAT_VERSION = 1
SCORES = "suite.json"

_INTRO = (
    "A score is 100 × (reference − cost) / (reference − floor), on the same episodes: 0 ties the "  # noqa: RUF001
    "task's reference controller, and 100 reaches the floor. The overall score is the mean over "
    "the seven tasks, each held to ±100. Brackets hold 95% intervals."
)


def write_outputs(folder: Path, results: Results, command: str, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        with atomic(folder / name, overwrite=True) as scratch:
            scratch.write_bytes(content)
    document = {
        "format_version": FORMAT_VERSION,
        "versions": library_versions(),
        "command": command,
        "tasks": [_described(part) for part in results.parts],
        **results.document(),
    }
    write_json(folder / SCORES, strict_json(document), overwrite=True)
    tables = [results.table(split) for split in results.splits]
    texts = {
        "summary.csv": to_csv(results.to_pandas()),
        "episodes.csv": to_csv(pd.concat(map(_episodes, results.parts))),
        "summary.md": "\n".join(table.to_markdown() for table in tables),
        "summary.tex": "\n".join(table.to_latex() for table in tables),
    }
    shown: list[PagePart] = []
    for split, table in zip(results.splits, tables, strict=True):
        shown += [f"The {split} split", table]
        shown += [
            Folded(f"Costs on {part.task.name}", replace(part.comparison.table(), title=""))
            for part in results.parts
            if part.split == split
        ]
    texts[REPORT] = page(f"fabgym suite {VERSION}", _INTRO, command, shown)
    for name, text in texts.items():
        write_text(folder / name, text, overwrite=True)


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
    """The figures from which every score follows."""
    rows = [
        (part.task.name, part.split, name, at, episode.seed, episode.steps, episode.cost, floor)
        for name, found in part.comparison.items()
        for at, member in enumerate(found.members or [found])
        for episode, floor in zip(member.episodes, part.floors, strict=False)
    ]
    columns = "task", "split", "policy", "member", "seed", "steps", "cost", "floor"
    return pd.DataFrame(rows, columns=columns).assign(suite_version=VERSION)
