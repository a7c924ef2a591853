"""Tables as plain text, HTML, Markdown, LaTeX and CSV, in which users' names stay text."""

import html
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len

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
    "±": r"\textpm{}",
}


@dataclass(frozen=True, repr=False)
class TextTable:
    """Cells that are already text. The first `text_columns` are flush left, the rest flush right.

    `str(table)` is plain text, and a notebook shows it as HTML.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    text_columns: int = 1

    def __repr__(self) -> str:
        lines = [[one_line(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
        room = max(WIDTH - sum(width + 2 for width in widths[1:]), WIDTH // 3)
        # A name that is too long gets a line of its own.
        widths[0] = max((w for line in lines if (w := cell_len(line[0])) <= room), default=0)
        lines.insert(1, ["-" * width for width in widths])
        text = [one_line(self.title)] if self.title else []
        for line in lines:
            if cell_len(line[0]) > widths[0]:
                text.append(line[0])
                line[0] = ""
            text.append("  ".join(map(_padded, line, widths, self._sides())).rstrip())
        for note in self.notes:
            text += textwrap.wrap(one_line(note), WIDTH, subsequent_indent="  ")
        return "\n".join(text)

    def split(self, width: int) -> list["TextTable"]:
        """As tables of about `width` letters at most, each of which repeats the text columns."""
        lines, fixed = (self.header, *self.rows), list(range(self.text_columns))
        needs = [max(map(cell_len, column)) + 2 for column in zip(*lines, strict=True)]
        room = max(width - sum(needs[: len(fixed)]), width // 2)
        groups: list[list[int]] = [[]]
        for column in range(len(fixed), len(needs)):
            if groups[-1] and sum(needs[at] for at in (*groups[-1], column)) > room:
                groups.append([])
            groups[-1].append(column)
        parts = []
        for group in groups:
            header, *rows = ([line[at] for at in (*fixed, *group)] for line in lines)
            title = self.title if group is groups[0] else ""
            notes = self.notes if group is groups[-1] else ()
            parts.append(replace(self, title=title, header=header, rows=rows, notes=notes))
        return parts

    def _sides(self) -> list[str]:
        return ["left" if at < self.text_columns else "right" for at in range(len(self.header))]

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return "".join(
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(cells, self._sides(), strict=True)
            )

        body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in self.rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return (
            f"<table><caption>{html.escape(self.title)}</caption>"
            f"<thead><tr>{row('th', self.header)}</tr></thead><tbody>{body}</tbody></table>{notes}"
        )

    def to_markdown(self) -> str:
        """The title in bold, a pipe table, and the notes as a list."""
        rule = [":--" if side == "left" else "--:" for side in self._sides()]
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
            rf"\begin{{tabular}}{{{''.join(side[0] for side in self._sides())}}}",
            *(r"\hline", header, r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
            *(rf"\par {_latex(note)}" for note in self.notes),
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"


def one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _padded(cell: str, width: int, side: str) -> str:
    gap = " " * (width - cell_len(cell))  # a Chinese or Korean letter takes two columns
    return cell + gap if side == "left" else gap + cell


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
