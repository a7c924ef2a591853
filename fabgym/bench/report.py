"""What a finished results folder shows: the one-file HTML report and the exported tables."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from fabgym.bench.outputs import REPORT, summary_files
from fabgym.bench.page import PAGE_COLUMNS, Folded, PagePart, page
from fabgym.bench.results.comparison import Comparison
from fabgym.bench.results.details import (
    chosen_table,
    detail_tables,
    metric_families_table,
    metric_tables,
    pairs_table,
)
from fabgym.bench.results.plots import trajectories_figure
from fabgym.bench.results.sweep import Sweep
from fabgym.bench.running.experiment import Experiment
from fabgym.core.text_table import TextTable

_LONGEST_VALUE = 600


def report_files(
    experiments: Sequence[Experiment],
    comparisons: Sequence[Comparison],
    command: str,
    metrics: Sequence[str],
) -> dict[str, Any]:
    """The files of a finished comparison or sweep, for `write_outputs`."""
    sweep = Sweep.of(experiments, comparisons) if experiments[0].varied else None
    results: Sequence[Sweep | Comparison] = [sweep] if sweep else comparisons
    tables = [result.table() for result in results]
    tables += [table for each in comparisons for table in metric_tables(each, metrics)]
    intro = (
        f"Lower cost is better. All policies met the same episodes, from seed "
        f"{experiments[0].seed} upward. Brackets hold 95% intervals. "
        "A difference marked “noise” has an interval that includes zero."
    )
    return {
        "summary.csv": pd.concat(result.to_pandas() for result in results),
        "episodes.csv": pd.concat(result.to_pandas(episodes=True) for result in results),
        **summary_files(tables),
        REPORT: page("fabgym report", intro, command, list(_parts(sweep, comparisons, metrics))),
    }


def _parts(
    sweep: Sweep | None, comparisons: Sequence[Comparison], metrics: Sequence[str]
) -> Iterator[PagePart]:
    if sweep:
        table = sweep.table()
        yield from (table.title, replace(table, title=""), sweep.plot())
    for index, comparison in enumerate(comparisons):
        yield f"{sweep.field} = {sweep.labels[index]}" if sweep else comparison.env
        yield replace(comparison.table(), title="Ranking by mean cost per step")
        if not sweep:
            yield comparison.plot()
        for at, table in enumerate(detail_tables(comparison, PAGE_COLUMNS - 8)):
            yield replace(table, title="" if at else "Risk, decision time and the plant's metrics")
        yield from metric_tables(comparison, metrics)
        if comparison.breakdown_metrics:
            yield replace(comparison.breakdown(), title="Breakdown")
        traces = {name: each.trace for name, each in comparison.items()}
        if not sweep and any(traces.values()):
            yield trajectories_figure(traces, comparison.labels)
        folded = {
            "Paired differences between all policies": pairs_table(comparison),
            "Metrics in detail": metric_families_table(comparison),
            "Parameters chosen automatically": chosen_table(comparison),
            "Scenario": _scenario_table(comparison),
        }
        yield from (Folded(summary, table) for summary, table in folded.items() if table.rows)


def _scenario_table(comparison: Comparison) -> TextTable:
    values = ((key, json.dumps(v, ensure_ascii=False)) for key, v in comparison.scenario.items())
    rows = [(key, textwrap.shorten(text[:9999], _LONGEST_VALUE)) for key, text in values]
    return TextTable("", ("field", "value"), rows, text_columns=2)
