"""Tables as plain text, Markdown, LaTeX and CSV, in which users' names stay text."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 100

_LATEX = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    **{letter: "{" + letter + "}" for letter in "[]*"},  # after \\ they would be its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "µ": r"\textmu{}",
}


@dataclass(frozen=True)
class Table:
    """Cells that are already text. The first column is flush left, the others flush right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def __str__(self) -> str:
        lines = [[one_line(cell) for cell in row] for row in (self.header, *self.rows)]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        room = max(WIDTH - sum(widths) - 2 * len(widths), len(self.header[0]))
        if first > room:  # a name that is too long gets a line of its own
            first = max(len(line[0]) for line in lines if len(line[0]) <= room)
        lines.insert(1, ["-" * width for width in (first, *widths)])
        text = [one_line(self.title)] if self.title else []
        for name, *cells in lines:
            if len(name) > first:
                text.append(name)
                name = ""
            padded = (cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
            text.append("  ".join((name.ljust(first), *padded)).rstrip())
        for note in self.notes:
            text += textwrap.wrap(one_line(note), WIDTH, subsequent_indent="  ")
        return "\n".join(text)

    def to_markdown(self) -> str:
        rule = [":--", *["--:"] * (len(self.header) - 1)]
        header, *rows = ([_markdown(cell) for cell in row] for row in (self.header, *self.rows))
        grid = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
        title = self.title and f"**{_markdown(self.title)}**"
        notes = "\n".join(f"- {_markdown(note)}" for note in self.notes)
        return "\n\n".join(filter(None, (title, grid, notes))) + "\n"

    def to_latex(self) -> str:
        """A `table` that needs no package."""
        header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in (self.header, *self.rows))
        lines = [
            r"\begin{table}",
            rf"\caption{{{_latex(self.title)}}}",
            r"\centering\footnotesize",
            rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}",
            *(r"\hline", header, r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
            *(rf"\par {_latex(note)}" for note in self.notes),
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"


def one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _markdown(text: str) -> str:
    # A bracket matters only before a link's target; "[1, 2]" stays readable.
    escaped = re.sub(r"[\\`*_|~$]|\](?=[(\[:])", r"\\\g<0>", one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in one_line(text))


def to_csv(frame: "pd.DataFrame") -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def harmless(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    frame = frame.rename(columns=harmless)
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        frame[column] = frame[column].map(harmless)
    return frame.to_csv(index=False, lineterminator="\n")
