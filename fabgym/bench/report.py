"""What a finished results folder shows: the one-file HTML report and the exported tables."""

import base64
import io
import json
import math
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from fabgym.bench.experiment import Experiment
from fabgym.bench.folder import library_versions
from fabgym.bench.plots import trajectories_figure
from fabgym.bench.results import Comparison
from fabgym.bench.sweeping import Sweep
from fabgym.bench.tables import figures_tables, metric_families_table, pairs_table
from fabgym.core.figures import style
from fabgym.core.files import write_text
from fabgym.core.text_table import TextTable, to_csv

REPORT = "report.html"
_LONGEST_VALUE = 600


def write_outputs(
    folder: Path, experiments: Sequence[Experiment], comparisons: Sequence[Comparison], command: str
) -> None:
    sweep = Sweep.of(experiments, comparisons) if experiments[0].varied else None
    results: Sequence[Sweep | Comparison] = [sweep] if sweep else comparisons
    tables = [result.table() for result in results]
    files = {
        "summary.csv": to_csv(pd.concat(result.to_pandas() for result in results)),
        "episodes.csv": to_csv(pd.concat(result.to_pandas(episodes=True) for result in results)),
        "summary.md": "\n".join(table.to_markdown() for table in tables),
        "summary.tex": "\n".join(table.to_latex() for table in tables),
    }
    for name, text in files.items():
        write_text(folder / name, text, overwrite=True)
    write_text(folder / REPORT, _page(sweep, comparisons, experiments, command), overwrite=True)


def _page(
    sweep: Sweep | None,
    comparisons: Sequence[Comparison],
    experiments: Sequence[Experiment],
    command: str,
) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    titles = [f"{sweep.field} = {label}" for label in sweep.labels] if sweep else []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser has fonts that matplotlib lacks
        return templates.get_template("report.html.jinja").render(
            command=command,
            seed=experiments[0].seed,
            versions=library_versions(),
            sweep=sweep and {"table": sweep.table(), "picture": _picture(sweep.plot())},
            sections=[
                _section(comparison, titles[index] if sweep else comparison.env, not sweep)
                for index, comparison in enumerate(comparisons)
            ],
        )


def _section(comparison: Comparison, title: str, pictured: bool) -> dict[str, Any]:
    values = ((key, json.dumps(v, ensure_ascii=False)) for key, v in comparison.scenario.items())
    scenario = [(key, textwrap.shorten(text[:9999], _LONGEST_VALUE)) for key, text in values]
    return {
        "title": title,
        "ranking": comparison.table(),
        "figures": figures_tables(comparison, math.inf),
        "pairs": pairs_table(comparison),
        "families": metric_families_table(comparison),
        "scenario": TextTable("", ("field", "value"), scenario),
        "picture": pictured and _picture(comparison.plot()),
        "trajectories": pictured and _picture(trajectories_figure(comparison)),
    }


def _picture(figure: Figure) -> str:
    """As the address of an image, in which nothing can run."""
    drawing = io.BytesIO()
    with style(), matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
