"""What the commands print: results on standard output, all else on standard error."""

import codecs
import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from itertools import zip_longest
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from fabgym.core.errors import InputError
from fabgym.core.files import check_writable, strict_json
from fabgym.core.text_table import TextTable

FORMAT_VERSION = 1
QUIET_SECONDS = 15  # the longest that a pipe waits for a line of progress, while the work advances

_STAND_INS = {"µ": "u", "±": "+-", "≤": "<=", "≥": ">="}

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document instead.")]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace existing output.")]
SeedOption = Annotated[int, typer.Option(min=0, max=2**62, help="The first random seed.")]


def check_plot(path: Path | None, overwrite: bool) -> None:
    """Refuse, before any long work, a `--plot` that could not be written."""
    if path:
        check_writable(path, overwrite=overwrite)
        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot {path}: end the name with .png, .svg or .pdf.")


def write_in_any_encoding() -> None:
    """A letter that the terminal's encoding lacks is spelt out, instead of ending the command."""

    def spelt(error: Any) -> tuple[str, int]:
        letter = error.object[error.start]
        return _STAND_INS.get(letter, ascii(letter)[1:-1]), error.start + 1

    codecs.register_error("fabgym", spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="fabgym")


def _shown(text: object) -> str:
    """Users' names must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def say(text: object = "") -> None:
    """A line of the result."""
    print(_shown(text))


def note(text: object) -> None:
    """A line of progress, a warning or an error."""
    print(_shown(text), file=sys.stderr, flush=True)


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1
) -> None:
    """A table whose first `text_columns` are flush left. No cell is read as markup or cut."""
    lines = [
        line
        for row in rows
        for line in zip_longest(*(_shown(cell).split("\n") for cell in row), fillvalue="")
    ]
    say(f"{TextTable(title, header, lines, text_columns=text_columns)}\n")


def print_json(document: Mapping[str, Any]) -> None:
    """Strict JSON: NaN and infinity become null."""
    print(json.dumps(strict_json({"format_version": FORMAT_VERSION, **document}), indent=1))


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float, float], None]]:
    """Yield `update(done, total)`, which shows a bar on standard error, or lines in a pipe."""
    console = Console(stderr=True)
    if not console.is_interactive:
        yield _ProgressLines(description)
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, redirect_stdout=False) as progress:
        # Hidden until the work begins, so that no empty bar stands above an error.
        task = progress.add_task(_shown(description), total=None, visible=False)
        yield lambda done, total: progress.update(task, completed=done, total=total, visible=True)


class _ProgressLines:
    """A line at the start and the end, and between them at each tenth, at least 3 s apart."""

    def __init__(self, description: str) -> None:
        self._description = description
        self._start = monotonic()
        self._seconds, self._share = -math.inf, 0.0  # of the last line

    def __call__(self, done: float, total: float) -> None:
        seconds, share = monotonic() - self._start, min(done / total, 1) if total else 1
        quiet = seconds - self._seconds
        advanced = quiet >= 3 and share >= self._share + 0.1
        finished = share == 1 and self._share < 1
        if advanced or quiet >= QUIET_SECONDS or finished:
            self._seconds, self._share = seconds, share
            note(f"{self._description} {int(100 * share)}% {timedelta(seconds=round(seconds))}")
