"""The tables of a comparison beyond its ranking."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from fabgym.bench.results.cells import difference_cell, policy_table, shared_notes
from fabgym.bench.results.comparison import Comparison
from fabgym.bench.results.evaluation import Evaluation
from fabgym.core.formats import duration, number, percent, spelt
from fabgym.core.text_table import WIDTH, TextTable

MAX_PAIRED = 12
MAX_LISTED = 8


def detail_tables(comparison: Comparison, width: float = WIDTH) -> list[TextTable]:
    """Risk, gap, decision time and the plain metrics, split into tables that fit `width`."""
    rows, title = list(comparison.values()), comparison.labels.title
    metrics = dict.fromkeys(name for each in rows for name in each.metrics if "[" not in name)
    cells = {
        "worst 10%": [number(each.worst_decile) for each in rows],
        "gap": [percent(each.gap) for each in rows],
        "decision": [duration(each.decision_seconds) for each in rows],
    } | {title(name): [_metric_cell(each, name) for each in rows] for name in metrics}
    names_width = min(max(map(len, (*comparison, "policy"))), WIDTH // 3)
    groups: list[dict[str, list[str]]] = []
    used = math.inf
    for name, column in cells.items():
        needed = max(map(len, (name, *column))) + 2 if any(column) else 0
        if not groups or used + needed > width:
            groups.append({})
            used = names_width
        groups[-1][name] = column
        used += needed
    bound = comparison.bound
    tables = []
    for group in groups:
        shown = [name for name in metrics if title(name) in group]
        missing = shared_notes({each.policy: _missing_notes(each, shown) for each in rows})
        notes = [*missing, *_doubts(comparison)]
        if bound and "gap" in group:
            notes.insert(0, f"The gap is to {number(bound.cost)}: {bound.meaning.rstrip('.')}.")
        tables.append(policy_table("", comparison, group, notes))
    return [table for table in tables if len(table.header) > 1]


def pairs_table(comparison: Comparison) -> TextTable:
    """Each row's cost minus each column's, for the leading policies."""
    names = [name for name, each in comparison.items() if each.status == "ok"][:MAX_PAIRED]
    rows = [
        [name]
        + [
            difference_cell(comparison.difference(name, other)) if column < row else ""
            for column, other in enumerate(names[:-1])
        ]
        for row, name in enumerate(names)
    ]
    return TextTable("", ["row minus column", *names[:-1]], rows[1:], _doubts(comparison))


def metric_families_table(comparison: Comparison) -> TextTable:
    """The metrics per thread, grade or station, such as `wip[etch]`."""
    evaluations = list(comparison.values())
    names = dict.fromkeys(name for each in evaluations for name in each.metrics if "[" in name)
    title = comparison.labels.title
    rows = [[title(name), *(_metric_cell(each, name) for each in evaluations)] for name in names]
    return TextTable("", ["metric", *comparison], rows, _doubts(comparison))


def metric_tables(comparison: Comparison, wanted: Sequence[str]) -> list[TextTable]:
    """The table of those `wanted` metrics that this environment has, if it has any."""
    present = [name for name in wanted if any(name in e.metrics for e in comparison.values())]
    return [comparison.metric_table(*present)] if present else []


def chosen_table(comparison: Comparison) -> TextTable:
    """The parameters that policies set by themselves."""
    rows = [
        [name, line]
        for policy, each in comparison.items()
        for name, line in zip_longest([policy], _chosen_lines(each), fillvalue="")
        if line
    ]
    return TextTable("", ["policy", "parameters chosen automatically"], rows, text_columns=2)


def _chosen_lines(each: Evaluation) -> list[str]:
    def shown(value: Any) -> str:
        if isinstance(value, list):
            more = ",..." if len(value) > MAX_LISTED else ""
            return f"[{','.join(map(shown, value[:MAX_LISTED]))}{more}]"
        return number(value) if isinstance(value, float) else spelt(value)

    settings = " ".join(f"{key}={shown(value)}" for key, value in each.chosen.items())
    return textwrap.wrap(settings, 2 * WIDTH // 3 - 2)


def _metric_cell(each: Evaluation, name: str) -> str:
    return (number(each.metrics[name]) or "-") if name in each.metrics else ""


def _missing_notes(each: Evaluation, names: Iterable[str]) -> list[str]:
    """Say which means rest on only some of the episodes."""
    by_count: dict[int, list[str]] = {}
    for name in (name for name in names if name in each.metrics):
        count = int(np.isfinite(each.values_of(name)).sum())
        by_count.setdefault(count, []).append(name)
    total = len(each.episodes)
    notes = []
    for count, metrics in by_count.items():
        if count == 0:
            notes.append(f"no episode has a value for {', '.join(metrics)}")
        elif count < total:
            notes.append(f"only {count} of {total} episodes have a value for {', '.join(metrics)}")
    return notes


def _doubts(comparison: Comparison) -> list[str]:
    return shared_notes({name: each.doubts for name, each in comparison.items()})
