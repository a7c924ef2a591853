"""What the commands print: results on standard output, all else on standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import PurePath
from typing import Annotated, Any

import numpy as np
import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

FORMAT_VERSION = 1

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document instead.")]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace existing output.")]
SeedOption = Annotated[int, typer.Option(min=0, max=2**62, help="The first random seed.")]


def _shown(text: object) -> str:
    """Users' names must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def say(text: object = "") -> None:
    """A line of the result."""
    print(_shown(text))


def note(text: object) -> None:
    """A line of progress, a warning or an error."""
    print(_shown(text), file=sys.stderr)


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1
) -> None:
    """A table whose first `text_columns` are flush left. No cell is read as markup or cut."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(header):
        justify: Any = "left" if index < text_columns else "right"
        table.add_column(Text(_shown(name)), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(_shown(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    if title:
        console.print(Text(_shown(title), style="bold"))
    console.print(table)
    console.print()


def print_json(document: Mapping[str, Any]) -> None:
    """Strict JSON: NaN and infinity become null."""
    print(json.dumps(_jsonable({"format_version": FORMAT_VERSION, **document}), indent=1))


def _jsonable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float, float], None]]:
    """Yield `update(done, total)`, which moves a bar on standard error."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with Progress(*columns, console=console, redirect_stdout=False) as progress:
        # Hidden until the work begins, so that no empty bar stands above an error.
        task = progress.add_task(_shown(description), total=None, visible=False)
        yield lambda done, total: progress.update(task, completed=done, total=total, visible=True)
