"""A report as one HTML file that needs no network and runs no script."""

import base64
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
from matplotlib.figure import Figure

from fabgym.bench.running.manifest import library_versions
from fabgym.core.figures import style
from fabgym.core.text_table import TextTable

PAGE_COLUMNS = 130  # the letters that fit across the page


class Folded(NamedTuple):
    """A table that a reader opens by a click on its summary."""

    summary: str
    table: TextTable


PagePart = str | TextTable | Folded | Figure  # text is the heading of a section


def page(title: str, intro: str, command: str, parts: Sequence[PagePart]) -> str:
    """The HTML of a report. `command` is the one that repeats it, or empty."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser has fonts that matplotlib lacks
        shown = [_template_values(part) for part in parts]
    return templates.get_template("report.html.jinja").render(
        title=title, intro=intro, command=command, parts=shown, versions=library_versions()
    )


def _template_values(part: PagePart) -> dict[str, Any]:
    if isinstance(part, str):
        return {"heading": part}
    if isinstance(part, TextTable):
        return {"tables": part.split(PAGE_COLUMNS)}
    if isinstance(part, Folded):
        return {"summary": part.summary, "tables": part.table.split(PAGE_COLUMNS)}
    titles = "; ".join(axes.get_title() for axes in part.axes if axes.get_title())
    return {"picture": _data_url(part), "description": titles}


def _data_url(figure: Figure) -> str:
    """The figure as the source of an <img>, inside which no script can run."""
    drawing = io.BytesIO()
    with style(), matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
