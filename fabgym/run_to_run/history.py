"""A tool's log, as the residuals on which controllers are replayed."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.files import PathLike
from fabgym.core.parameters import checked_number
from fabgym.run_to_run.codec import Measured, Model, RunToRunCodec, RunToRunState, Upcoming
from fabgym.run_to_run.scenario import LARGEST, MAX_THREADS

if TYPE_CHECKING:
    from fabgym.tables import Layout, Table


@dataclass(frozen=True)
class History:
    """The scored runs of a log, in time order: all but the first of each thread.

    residual = measurement - gain * recipe - base, where a thread's first run sets its base.
    """

    tools: list[str]
    products: list[str]
    runs: int  # scored or not
    tool: IntArray  # (scored runs,)
    product: IntArray  # (scored runs,)
    residual: FloatArray  # (scored runs,)

    def codec(self, runs: int) -> RunToRunCodec:
        """The model for a controller on this log, with the noise judged from the first `runs`."""
        thread = (self.tool * len(self.products) + self.product)[:runs]
        order = np.argsort(thread, kind="stable")
        steps = np.diff(self.residual[order], prepend=0.0)
        opening = np.diff(thread[order], prepend=-1) != 0
        steps[opening] = self.residual[order][opening]
        scale = float(np.sqrt(np.mean(steps**2) / 2))
        ones = np.ones(len(self.products))
        limits = -np.inf * ones, np.inf * ones
        return RunToRunCodec(
            Model(len(self.tools), 0 * ones, ones, *limits, scale if scale > 1 / LARGEST else 1.0)
        )

    def states(self, copies: int) -> Iterator[tuple[RunToRunState, float]]:
        """What `copies` controllers know before each run, and the residual that then follows.

        Each run is shown as made at the nominal recipe, since the gain is taken to be right.
        """
        plants = np.arange(copies)
        no, whole, zero = np.zeros(copies, bool), np.zeros(copies, np.int64), np.zeros(copies)
        none, nothing = whole[:0], zero[:0]
        measured = Measured(none, none, none, nothing, nothing, nothing, none, none)
        for tool, product, residual in zip(self.tool, self.product, self.residual, strict=True):
            tools, products, residuals = whole + tool, whole + product, zero + residual
            yield RunToRunState(Upcoming(tools, products, no, no, whole, zero), measured), residual
            measured = Measured(plants, tools, products, zero, residuals, residuals, whole, whole)


def read_history(
    path: PathLike, *, gain: float | None = None, layout: "Layout | None" = None
) -> History:
    """Read a log with the columns tool, product and measurement, and perhaps time and recipe."""
    from fabgym.tables import read_table

    table = read_table(path, ["tool", "product", "measurement"], ["time", "recipe"], layout=layout)
    if "recipe" in table and gain is None:
        raise InputError(
            f"{table.source} has a recipe column, so the replay needs the gain: the change of "
            "measurement per unit of recipe. Give --gain, which may be 0 to ignore the recipe."
        )
    if gain is not None:
        gain = checked_number("gain", gain, low=-LARGEST, high=LARGEST)
    if gain and "recipe" not in table:
        _warn(table, "there is no recipe column, so the gain has no effect", "recipe")
    table = table.complete("time", "tool", "product", "measurement", *["recipe"] * bool(gain))
    if "time" in table:
        table = table.in_time_order("time")
    else:
        _warn(table, "there is no time column, so the rows are taken in the file's order", "time")

    values = _amounts(table, "measurement")
    if gain and "recipe" in table:
        values -= gain * _amounts(table, "recipe")
    (tools, tool), (products, product) = table.labels("tool"), table.labels("product")
    _, first, thread = np.unique(
        tool * len(products) + product, return_index=True, return_inverse=True
    )
    if len(first) == len(table) or len(tools) * len(products) > MAX_THREADS:
        problem = "no pair of them runs twice" if len(first) == len(table) else "that is too many"
        raise InputError(
            f"{table.source} has {len(tools)} tools and {len(products)} products, and {problem}. "
            "Check that those columns name tools and products, not wafers or lots."
        )
    scored = np.delete(np.arange(len(table)), first)
    residual = values - values[first][thread]
    return History(tools, products, len(table), tool[scored], product[scored], residual[scored])


def _amounts(table: "Table", column: str) -> FloatArray:
    values = table.numbers(column)
    for row in np.flatnonzero(np.abs(values) > LARGEST).tolist():
        raise table.error(row, column, f"{values[row]:g} is beyond {LARGEST:g}. Mend or clear it.")
    return values


def _warn(table: "Table", problem: str, column: str) -> None:
    cure = f" If it has another name, use --column {column}=NAME." if table.others else ""
    warnings.warn(f"{table.source}: {problem}.{cure}", FabgymWarning, stacklevel=3)
