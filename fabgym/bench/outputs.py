"""The one writer of a command's outputs: its report, its tables and its JSON."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fabgym.core.errors import InputError
from fabgym.core.files import PathLike, atomic, check_writable, json_text, strict_json
from fabgym.core.text_table import TextTable, to_csv

REPORT = "report.html"


def check_outputs(folder: PathLike, names: Iterable[str], *, overwrite: bool) -> None:
    """Refuse a folder that cannot take these files. Call it before the long work begins."""
    folder = Path(folder)
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Name a folder for the results.")
    for name in names:
        check_writable(folder / name, overwrite=overwrite)


def write_outputs(folder: PathLike, files: Mapping[str, Any], *, overwrite: bool) -> None:
    """Write files into a folder, each one atomically.

    `files` maps a path in the folder to its content: bytes, text, a mapping (written as strict
    JSON) or a data frame (written as CSV). If one is refused, none is written.
    """
    check_outputs(folder, files, overwrite=overwrite)
    encoded = {name: _encoded(content) for name, content in files.items()}
    for name, data in encoded.items():
        with atomic(Path(folder, name), overwrite=overwrite) as scratch:
            scratch.write_bytes(data)


def summary_files(tables: Sequence[TextTable]) -> dict[str, str]:
    """The tables in Markdown and in LaTeX, for `write_outputs`."""
    return {
        "summary.md": "\n".join(table.to_markdown() for table in tables),
        "summary.tex": "\n".join(table.to_latex() for table in tables),
    }


def _encoded(content: Any) -> bytes:
    if isinstance(content, bytes):
        return content
    if isinstance(content, str):
        return content.encode()
    if isinstance(content, Mapping):
        return json_text(strict_json(content)).encode()
    return to_csv(content).encode()
