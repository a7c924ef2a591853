"""A simulation's event table as a CSV file, which is also a lot history."""

import gzip
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from fabgym.core.files import PathLike, atomic
from fabgym.core.text_table import to_csv

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_PART = 50_000  # rows


def write_events(
    path: PathLike,
    events: "pd.DataFrame",
    time_unit: str,
    *,
    overwrite: bool = False,
    progress: Callable[[float, float], None] | None = None,
) -> None:
    """A name that ends in .gz is packed. `progress` follows a long table's rows."""
    with atomic(path, overwrite=overwrite) as scratch, scratch.open("wb") as plain:
        packed = Path(path).suffix.lower() == ".gz"
        with gzip.GzipFile("", "wb", 1, plain, mtime=0) if packed else plain as file:
            for first in range(0, max(len(events), 1), _PART):
                part = events.iloc[first : first + _PART]
                text = to_csv(part.assign(time_unit=time_unit, format_version=FORMAT_VERSION))
                if first:
                    text = text.partition("\n")[2]  # without the header
                file.write(text.encode())
                if progress and len(events) > _PART:
                    progress(first + len(part), len(events))
