"""The cells and notes that several tables share."""

import math
from collections.abc import Iterable, Mapping, Sequence

from fabgym.bench.statistics import Difference
from fabgym.core.formats import with_interval
from fabgym.core.text_table import TextTable


def difference_cell(difference: Difference) -> str:
    text = with_interval(difference.mean, difference.ci95, "+")
    if text and math.isnan(difference.ci95[0]):
        return f"{text} (no interval)"
    return f"{text} (noise)" if text and difference.within_noise else text


def policy_table(
    title: str, names: Iterable[str], columns: Mapping[str, Sequence[str]], notes: Sequence[str]
) -> TextTable:
    """A row per policy. Empty columns are left out."""
    filled = {heading: cells for heading, cells in columns.items() if any(cells)}
    rows = list(zip(names, *filled.values(), strict=True))
    return TextTable(title, ["policy", *filled], rows, notes)


def shared_notes(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """Each note once, after the names of the policies that have it."""
    sharing: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in own:
            sharing.setdefault(note.rstrip("."), []).append(name)
    return [f"{', '.join(names)}: {note}." for note, names in sharing.items()]
