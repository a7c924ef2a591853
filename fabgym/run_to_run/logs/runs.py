"""Rows that belong to one run, such as the wafers of a furnace load or the sites of a wafer.

They got one recipe, and none was measured before another began. So a controller meets them as one
run, whose measurement is their mean. A *load* is all the rows that started together. It holds
several runs if it has several tools or products, and those do not learn from each other.
"""

import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray, IntArray
from fabgym.core.errors import FabgymWarning
from fabgym.run_to_run.logs.flyers import find_flyers_within_runs
from fabgym.run_to_run.logs.log import INDEX, Groups, Log, RunRows

if TYPE_CHECKING:
    from fabgym.tables import Table

MOST_INTERLEAVED = 8  # a run's name that is away for more changes of name has been used again
_NAMES_OF_RUNS = {"run", "lot", "batch", "load", "wafer", "job", "carrier", "foup"}


def rows_as_runs(rows: Log, table: "Table", keep_flyers: bool) -> Log:
    """The runs of `rows`, which has an entry for each row of `table`."""
    load = _loads(rows, table)
    if load is None or np.bincount(load).max() == 1:
        _suggest_run_column(rows, table, np.arange(len(rows)))
        return rows
    run = _numbered(load, rows.thread)
    first_rows = np.unique(run, return_index=True)[1]
    _suggest_run_column(rows, table, first_rows)

    known_from = _known_from(rows, load, run, first_rows)
    if len(first_rows) == len(rows):
        runs = replace(rows, known_from=known_from)
    else:
        rows = replace(rows, flyer=find_flyers_within_runs(rows, run), keeps_flyers=keep_flyers)
        runs = replace(_averaged(rows, run, first_rows), known_from=known_from)
    load_on_tool = _numbered(load, rows.tool)
    if rows.services is not None:
        services = _largest(rows.services, load_on_tool)[load_on_tool[first_rows]]
        runs = replace(runs, services=_counted_once(services, runs.tool))
    if "run" not in rows.columns_used and (shared := len(rows) - load_on_tool.max() - 1):
        doubt = ""
        if (
            rows.recipe is not None
            and (np.abs(rows.recipe - rows.recipe[first_rows][run]) > 0).any()
        ):
            doubt = ", although their recipes differ"
        warnings.warn(
            f"{rows.source}: {shared} of the rows have the time of an earlier row of their tool. "
            f"Such rows are taken as one run, and do not learn from each other{doubt}. If they "
            "ran one after another, name their runs with --column run=NAME, or give --ignore time "
            "to go by the file's order.",
            FabgymWarning,
            stacklevel=4,
        )
    return runs


def _loads(rows: Log, table: "Table") -> IntArray | None:
    """A number for each row's load. A run column overrules the times."""
    timed = "time" in rows.columns_used
    by_time: IntArray | None = None
    if timed:
        by_time = np.cumsum(np.diff(table.times("time"), prepend=-np.inf) > 0, dtype=INDEX)
    if "run" not in rows.columns_used:
        return by_time
    names = table.codes("run")
    unnamed = np.arange(len(rows)) if by_time is None else by_time
    named = _numbered(rows.tool, np.where(names >= 0, names, -1 - unnamed))
    if not timed:
        return named
    # Counters restart and lots come back, but the rows of a few runs may also be interleaved.
    tools = Groups(rows.tool)
    changes = tools.scattered(np.cumsum(np.diff(named[tools.order], prepend=-1) != 0))
    same_name = Groups(named)
    starts = same_name.opens | (np.diff(changes[same_name.order], prepend=0) > MOST_INTERLEAVED)
    return same_name.scattered(np.cumsum(starts))


def _numbered(*keys: IntArray) -> IntArray:
    """A number for each distinct combination of `keys`, from 0 in the order of first appearance."""
    import pandas as pd

    frame = pd.DataFrame(dict(enumerate(keys)))
    return frame.groupby(list(frame.columns), sort=False).ngroup().to_numpy()


def _largest(values: IntArray, group: IntArray) -> IntArray:
    """For each group, the largest of its values, which are not negative."""
    largest = np.zeros(group.max() + 1, values.dtype)
    np.maximum.at(largest, group, values)
    return largest


def _known_from(rows: Log, load: IntArray, run: IntArray, first_rows: IntArray) -> IntArray | None:
    """For each run, the first that starts after its whole load has begun and it is measured."""
    next_row = np.arange(1, len(rows) + 1)
    if "time" not in rows.columns_used:  # the file may list every run's first site, then its second
        next_row = next_row[first_rows][run]
    known_row = _largest(next_row, load)[load]
    if rows.known_from is not None:
        known_row = np.maximum(known_row, rows.known_from)
    known_from = np.searchsorted(first_rows, _largest(known_row, run)).astype(INDEX)
    at_once = np.array_equal(known_from, np.arange(1, len(first_rows) + 1))
    return None if at_once and rows.known_from is None else known_from


def _averaged(rows: Log, run: IntArray, first_rows: IntArray) -> Log:
    usable: BoolArray = rows.usable
    counts = np.bincount(run, usable)

    def mean(values: FloatArray) -> FloatArray:
        with np.errstate(invalid="ignore"):  # NaN for a run with no usable row
            return np.bincount(run, np.where(usable, values, 0.0)) / counts

    def mean_or_first(values: FloatArray | None) -> FloatArray | None:
        if values is None:
            return None
        return np.where(counts > 0, mean(values), values[first_rows])

    return replace(
        rows,
        tool=rows.tool[first_rows],
        product=rows.product[first_rows],
        line=rows.line[first_rows],
        measurement=mean(rows.measurement),
        flyer=np.zeros(len(first_rows), bool),
        recipe=mean_or_first(rows.recipe),
        incoming=mean_or_first(rows.incoming),
        target=mean_or_first(rows.target),
        lower=mean_or_first(rows.lower),
        upper=mean_or_first(rows.upper),
        run_rows=RunRows(rows, run),
    )


def _counted_once(services: IntArray, tool: IntArray) -> IntArray:
    """A maintenance that is marked on every row of a load is still one maintenance."""
    tools = Groups(tool)
    counts = np.cumsum(np.diff(services[tools.order], prepend=0) > 0, dtype=INDEX)
    return tools.scattered(counts - counts[tools.starts].repeat(tools.sizes))


def _suggest_run_column(rows: Log, table: "Table", first_rows: IntArray) -> None:
    """Warn of a column such as `lot` whose value often stays the same from run to run."""
    if "run" in rows.columns_used:
        return
    previous = Groups(rows.tool[first_rows]).previous()
    for column in _named_like_runs(table.others):
        names = table.codes(column)[first_rows]
        repeats = (previous >= 0) & (names >= 0) & (names == names[previous])
        if repeats.mean() > 0.25 and len(np.unique(names)) > 2:
            warnings.warn(
                f"{rows.source}: neighbouring rows often have the same {column!r}, and are taken "
                "as separate runs. If such rows get one recipe, the replay promises too much: "
                f"give --column run={column!r}.",
                FabgymWarning,
                stacklevel=5,
            )
            return


def _named_like_runs(columns: Collection[str]) -> list[str]:
    named = []
    for column in columns:
        words = {word.removesuffix("id") for word in re.findall(r"[a-z]+", column.casefold())}
        if words & _NAMES_OF_RUNS and column.casefold() != "run":  # `run` itself was --ignored
            named.append(column)
    return named
