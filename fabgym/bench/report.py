"""What a finished results folder shows: the one-file HTML report and the exported tables."""

import base64
import io
import json
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from fabgym.bench.results.comparison import Comparison
from fabgym.bench.results.details import (
    chosen_table,
    figures_tables,
    metric_families_table,
    metric_tables,
    pairs_table,
)
from fabgym.bench.results.plots import trajectories_figure
from fabgym.bench.results.sweep import Sweep
from fabgym.bench.running.experiment import Experiment
from fabgym.bench.running.manifest import library_versions
from fabgym.core.figures import style
from fabgym.core.files import write_text
from fabgym.core.text_table import TextTable, to_csv

REPORT = "report.html"
_LONGEST_VALUE = 600
_PAGE_COLUMNS = 130  # the letters that fit across the page


class Folded(NamedTuple):
    """A table that a reader opens by a click on its summary."""

    summary: str
    table: TextTable


Part = str | TextTable | Folded | Figure  # text is the heading of a section


def write_outputs(
    folder: Path,
    experiments: Sequence[Experiment],
    comparisons: Sequence[Comparison],
    command: str,
    metrics: Sequence[str],
) -> None:
    sweep = Sweep.of(experiments, comparisons) if experiments[0].varied else None
    results: Sequence[Sweep | Comparison] = [sweep] if sweep else comparisons
    tables = [result.table() for result in results]
    tables += [table for each in comparisons for table in metric_tables(each, metrics)]
    files = {
        "summary.csv": to_csv(pd.concat(result.to_pandas() for result in results)),
        "episodes.csv": to_csv(pd.concat(result.to_pandas(episodes=True) for result in results)),
        "summary.md": "\n".join(table.to_markdown() for table in tables),
        "summary.tex": "\n".join(table.to_latex() for table in tables),
    }
    for name, text in files.items():
        write_text(folder / name, text, overwrite=True)
    intro = (
        f"Lower cost is better. All policies met the same episodes, from seed "
        f"{experiments[0].seed} upward. Brackets hold 95% intervals. "
        "A difference marked “noise” has an interval that includes zero."
    )
    html = page("fabgym report", intro, command, list(_parts(sweep, comparisons, metrics)))
    write_text(folder / REPORT, html, overwrite=True)


def page(title: str, intro: str, command: str, parts: Sequence[Part]) -> str:
    """One HTML file that needs no network and runs no script."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser has fonts that matplotlib lacks
        shown = [_shown(part) for part in parts]
    return templates.get_template("report.html.jinja").render(
        title=title, intro=intro, command=command, parts=shown, versions=library_versions()
    )


def _parts(
    sweep: Sweep | None, comparisons: Sequence[Comparison], metrics: Sequence[str]
) -> Iterator[Part]:
    if sweep:
        table = sweep.table()
        yield from (table.title, replace(table, title=""), sweep.plot())
    for index, comparison in enumerate(comparisons):
        yield f"{sweep.field} = {sweep.labels[index]}" if sweep else comparison.env
        yield replace(comparison.table(), title="Ranking by mean cost per step")
        if not sweep:
            yield comparison.plot()
        for at, table in enumerate(figures_tables(comparison, _PAGE_COLUMNS - 8)):
            yield replace(table, title="" if at else "Risk, decision time and the plant's figures")
        yield from metric_tables(comparison, metrics)
        if comparison.breakdown_metrics:
            yield replace(comparison.breakdown(), title="Breakdown")
        traces = {name: each.trace for name, each in comparison.items()}
        if not sweep and any(traces.values()):
            yield trajectories_figure(traces, comparison.labels)
        folded = {
            "Paired differences between all policies": pairs_table(comparison),
            "Figures in detail": metric_families_table(comparison),
            "Parameters chosen automatically": chosen_table(comparison),
            "Scenario": _scenario_table(comparison),
        }
        yield from (Folded(summary, table) for summary, table in folded.items() if table.rows)


def _scenario_table(comparison: Comparison) -> TextTable:
    values = ((key, json.dumps(v, ensure_ascii=False)) for key, v in comparison.scenario.items())
    rows = [(key, textwrap.shorten(text[:9999], _LONGEST_VALUE)) for key, text in values]
    return TextTable("", ("field", "value"), rows, text_columns=2)


def _shown(part: Part) -> dict[str, Any]:
    if isinstance(part, str):
        return {"heading": part}
    if isinstance(part, TextTable):
        return {"tables": part.split(_PAGE_COLUMNS)}
    if isinstance(part, Folded):
        return {"summary": part.summary, "tables": part.table.split(_PAGE_COLUMNS)}
    titles = "; ".join(filter(None, (axes.get_title() for axes in part.axes)))
    return {"picture": _picture(part), "description": titles}


def _picture(figure: Figure) -> str:
    """As the address of an image, in which nothing can run."""
    drawing = io.BytesIO()
    with style(), matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
