"""A tool's log, as the residuals on which controllers are replayed."""

import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.files import PathLike
from fabgym.run_to_run.capability import capability
from fabgym.run_to_run.codec import Measured, Model, RunToRunCodec, RunToRunState, Upcoming
from fabgym.run_to_run.logs.log import INDEX, Groups, Log
from fabgym.run_to_run.logs.reading import PerProduct, read_log, wrong_names
from fabgym.run_to_run.scenario import LARGEST

if TYPE_CHECKING:
    from fabgym.tables import Layout


class Timeline(NamedTuple):
    """The scored runs as a controller meets them. Each array has an entry for each."""

    tool: IntArray
    product: IntArray
    number: IntArray  # on its tool, from 1; runs that were not measured count too
    wear: IntArray  # 1 for the first scored run after maintenance; 0 if there is no such column
    known_offset: FloatArray  # to feed forward: its incoming value and target, against the base's
    residual: FloatArray
    known_from: IntArray  # the first run that starts with its result known
    arrivals: IntArray  # the runs, in the order in which their results become known


@dataclass(frozen=True)
class History:
    """The scored runs of a log, in time order: all but the first of each thread.

    residual = measurement - gain * recipe - incoming gain * incoming - base, where a thread's
    first run sets its base. Flyers and runs without a measurement are left out. Rows that share a
    time or a run's name are one run, whose measurement is their mean.
    """

    tools: list[str]
    products: list[str]
    runs: int  # scored or not
    tool: IntArray  # (scored runs,)
    product: IntArray  # (scored runs,)
    residual: FloatArray  # (scored runs,)
    log: Log | None = field(default=None, compare=False)  # all that was read
    rows: IntArray | None = field(default=None, compare=False)  # (scored runs,) places in `log`

    @classmethod
    def of(cls, log: Log) -> Self:
        kept = np.flatnonzero(log.usable).astype(INDEX)
        base_runs = log.base_runs()[kept]
        scored = base_runs != kept
        if not scored.any():
            if log.run_rows:
                raise InputError(
                    f"{log.source}: rows that share a time or a run's name make one run, and so no "
                    "pair of tool and product runs twice. Give --ignore time or --ignore run."
                )
            raise wrong_names(log.source, log.tools, log.products, "no pair of them runs twice")
        values, rows = log.disturbance(), kept[scored]
        tools, tool = _in_use(log.tools, log.tool[kept])
        products, product = _in_use(log.products, log.product[kept])
        residual = values[rows] - values[base_runs[scored]]
        return cls(tools, products, len(kept), tool[scored], product[scored], residual, log, rows)

    def __repr__(self) -> str:
        return (
            f"History({self.runs} runs, {len(self.residual)} scored; tools: {len(self.tools)}, "
            f"products: {len(self.products)}, flyers: {len(self.outliers)})"
        )

    @property
    def outliers(self) -> list[int]:
        """The file's lines that hold gross flyers, whether they were left out or kept."""
        return self.log.flyer_lines() if self.log else []

    def with_flyers(self) -> Self:
        """The history as a controller would meet it: with the flyers that were left out.

        Those before their thread's base run, or after the last scored run, stay out.
        """
        log = self.log
        if log is None or self.rows is None or not log.flyer.any():
            return self
        base_runs, values = log.base_runs(), log.disturbance()
        flyers = np.flatnonzero(log.flyer & (base_runs < np.arange(len(log))))
        rows = np.union1d(self.rows, flyers[flyers < self.rows[-1]])
        if len(rows) == len(self.rows):
            return self
        return replace(
            self,
            runs=self.runs + len(rows) - len(self.rows),
            tool=_places(log.tools, self.tools)[log.tool[rows]],
            product=_places(log.products, self.products)[log.product[rows]],
            residual=values[rows] - values[base_runs[rows]],
            rows=rows,
        )

    def thread_means(self, runs: int) -> FloatArray:
        """(tools, products): each thread's mean residual in its base run and the first `runs`."""
        shape = len(self.tools), len(self.products)
        thread = np.ravel_multi_index((self.tool[:runs], self.product[:runs]), shape)
        sums = np.bincount(thread, self.residual[:runs], shape[0] * shape[1])
        counts = np.bincount(thread, minlength=len(sums)) + 1  # the base run's residual is 0
        return (sums / counts).reshape(shape)

    def head(self, scored: int) -> Self:
        """The history up to its first `scored` runs."""
        runs = {name: getattr(self, name) for name in ("tool", "product", "residual", "rows")}
        cut = {name: values[:scored] for name, values in runs.items() if values is not None}
        return replace(self, runs=self.runs - len(self.residual) + len(cut["tool"]), **cut)

    @cached_property
    def timeline(self) -> Timeline:
        log, rows, count = self.log, self.rows, len(self.residual)
        tool, product = (np.asarray(each, np.int64) for each in (self.tool, self.product))
        if (tool // len(self.tools)).any() or (product // len(self.products)).any():
            raise IndexError("a history's runs must count among its tools and products, from 0.")
        wear: IntArray = np.zeros(count, INDEX)
        known_offset: FloatArray = np.zeros(count)
        known_from = np.arange(1, count + 1, dtype=INDEX)
        number = Groups(tool).places()
        if log and rows is not None:
            if np.isnan(log.measurement).any():
                number = _numbers_with_unmeasured_runs(log, rows)
            if log.services is not None:
                cycles = Groups(tool * (int(log.services.max()) + 1) + log.services[rows])
                wear = number - number[cycles.first()] + 1
            if log.known_from is not None:
                known_from = np.searchsorted(rows, log.known_from[rows]).astype(INDEX)
            if log.incoming is not None or log.target is not None:
                known_offset = _known_offsets(log)[rows]
        residual = np.asarray(self.residual, float)
        arrivals = known_from.argsort(kind="stable").astype(INDEX)
        return Timeline(tool, product, number, wear, known_offset, residual, known_from, arrivals)

    @cached_property
    def _threads(self) -> Groups:
        return Groups(self.tool * len(self.products) + self.product)

    @cached_property
    def _gains(self) -> FloatArray:
        """Where the recipe is not used, it is taken to count in the measurement's unit."""
        if self.log is None:
            return np.ones(len(self.products))
        gains = dict(zip(self.log.products, self.log.gain.tolist(), strict=True))
        return np.array([gains[product] or 1.0 for product in self.products])

    def codec(self, runs: int) -> RunToRunCodec:
        """The model for a controller on this log, with the noise judged from the first `runs`."""
        threads = self._threads
        residual = self.residual[threads.order]
        steps = np.where(threads.opens, residual, np.diff(residual, prepend=0.0))
        scale = float(np.sqrt(np.mean(steps[threads.order < runs] ** 2) / 2))
        scale = scale if scale > 1 / LARGEST else 1.0
        cycles = np.count_nonzero(self.timeline.wear == 1)
        last_numbers = np.zeros(len(self.tools), int)
        last_numbers[self.tool] = self.timeline.number
        interval = round(last_numbers.sum() / cycles) if cycles > len(self.tools) else 0
        unlimited = np.full(len(self.products), np.inf)
        intercepts = np.zeros(len(self.products))
        return RunToRunCodec(
            Model(len(self.tools), intercepts, self._gains, -unlimited, unlimited, scale, interval)
        )

    def figures(self, errors: FloatArray) -> dict[str, float]:
        """Cpk, the share out of spec and the recipe's moves, had the runs ended with `errors`."""
        offsets = self.residual - errors + self.timeline.known_offset
        return {**self._capability(errors), **self._moves(offsets / self._gains[self.product])}

    def as_logged(self) -> dict[str, float]:
        """The `figures` and the `mse` of the scored runs as they were, so far as the log tells."""
        log, rows = self.log, self.rows
        metrics: dict[str, float] = {}
        if log and log.target is not None:
            errors = log.measurement[rows] - log.target[rows]
            metrics |= self._capability(errors)
            if not np.isnan(errors).any():
                metrics["mse"] = float(np.mean(errors**2))
        if log and log.recipe is not None:
            metrics |= self._moves(log.recipe[rows])
        return metrics

    def _capability(self, errors: FloatArray) -> dict[str, float]:
        log, rows = self.log, self.rows
        if not log or log.target is None or (log.lower is None and log.upper is None):
            return {}
        if log.run_rows:
            log, rows, errors = _errors_by_row(log, rows, errors)
        assert log.target is not None
        lower = np.nan if log.lower is None else log.lower[rows] - log.target[rows]
        upper = np.nan if log.upper is None else log.upper[rows] - log.target[rows]
        return capability(errors, lower, upper)

    def _moves(self, recipes: FloatArray) -> dict[str, float]:
        moves = np.abs(self._threads.steps(recipes))
        if not len(moves):
            return {}
        moved = moves > 1e-12 * np.abs(recipes).max()  # beyond rounding
        return {
            "mean_recipe_move": float(np.mean(np.where(moved, moves, 0.0))),
            "share_of_recipes_moved": float(moved.mean()),
        }

    def states(self, copies: int) -> Iterator[tuple[RunToRunState, float]]:
        """What `copies` controllers know before each run, and the residual that then follows.

        Each run is shown as made at the nominal recipe and measured at once. `timeline` has more.
        """
        plants = np.arange(copies)
        never = np.zeros(copies, bool)
        counts, amounts = np.zeros(copies, np.int64), np.zeros(copies)
        no_counts, no_amounts = counts[:0], amounts[:0]
        measured = Measured(
            no_counts,
            no_counts,
            no_counts,
            no_amounts,
            no_amounts,
            no_amounts,
            no_counts,
            no_counts,
        )
        for tool, product, residual in zip(self.tool, self.product, self.residual, strict=True):
            tools, products = np.full(copies, tool, np.int64), np.full(copies, product, np.int64)
            upcoming = Upcoming(tools, products, never, never, counts, amounts)
            yield RunToRunState(upcoming, measured), residual
            outputs = np.full(copies, residual, float)
            measured = Measured(plants, tools, products, amounts, outputs, outputs, counts, counts)


def read_history(
    path: PathLike,
    *,
    gain: PerProduct = None,
    incoming_gain: PerProduct = None,
    target: PerProduct = None,
    lower: PerProduct = None,
    upper: PerProduct = None,
    keep_outliers: bool = False,
    ignore: Collection[str] = (),
    layout: "Layout | None" = None,
) -> History:
    """Read a tool's log, for `replay` and `fit_twin`. docs/guides/tool-logs.md has the columns.

    The gains, the target and the limits each take one number, or a number for each product's name.
    They overrule the file's columns.

    Parameters
    ----------
    path
        A CSV, TSV or xlsx file with at least the columns tool, product and measurement.
    gain
        The change of measurement per unit of recipe. It is fitted if it is not given.
    incoming_gain
        The change of measurement per unit of the incoming value. It is fitted if it is not given,
        and then applied only if its 95% interval excludes 0.
    target, lower, upper
        The measurement to aim at, and the spec limits.
    keep_outliers
        Whether gross flyers stay in. A warning names them either way.
    ignore
        Optional columns to pass over.
    layout
        What the file itself leaves open, such as your names for the columns.

    Returns
    -------
    History
        The runs in time order.

    Examples
    --------
    >>> from fabgym.run_to_run import read_history
    >>> history = read_history("examples/data/tool-log.csv", gain=2.5)
    >>> history.tools
    ['CVD-1', 'CVD-2']
    """
    given = {"gain": gain, "incoming_gain": incoming_gain}
    given |= {"target": target, "lower": lower, "upper": upper}
    log = read_log(
        path, given, keep_outliers, [ignore] if isinstance(ignore, str) else ignore, layout
    )
    history = History.of(log)
    if lines := history.outliers:
        count = f"{len(lines)} gross flyers are" if len(lines) > 1 else "1 gross flyer is"
        place = f"lines {some_lines(lines)}" if len(lines) > 1 else f"line {lines[0]}"
        if keep_outliers:
            message = f"{count} kept, and may decide every result: {place}."
        else:
            message = f"{count} left out: {place}. To keep flyers, give --keep-outliers."
        warnings.warn(f"{log.source}: {message}", FabgymWarning, stacklevel=2)
    return history


def some_lines(lines: list[int]) -> str:
    """The first 20 of a list of line numbers."""
    listed = ", ".join(map(str, lines[:20]))
    return f"{listed}, ..." if len(lines) > 20 else listed


def _numbers_with_unmeasured_runs(log: Log, rows: IntArray) -> IntArray:
    """The places of the scored `rows` on their tools, which drift in unmeasured runs too."""
    counted = np.isnan(log.measurement)
    counted[rows] = True
    places = np.zeros(len(log), INDEX)
    places[counted] = Groups(log.tool[counted]).places()
    return places[rows]


def _errors_by_row(log: Log, runs: Any, errors: FloatArray) -> tuple[Log, IntArray, FloatArray]:
    """Spec limits hold for each wafer or site, which lies as far from its run's mean as it did.

    Returns the log of rows, the usable rows of `runs`, and their errors.
    """
    assert log.run_rows
    rows, run = log.run_rows
    assert log.target is not None
    assert rows.target is not None
    shifts = np.zeros(len(log))
    shifts[runs] = errors - (log.measurement[runs] - log.target[runs])
    chosen = np.flatnonzero(rows.usable & np.isin(run, runs))
    return rows, chosen, rows.measurement[chosen] - rows.target[chosen] + shifts[run[chosen]]


def _places(names: list[str], among: list[str]) -> IntArray:
    """Each name's place in `among`, or -1."""
    places = {name: place for place, name in enumerate(among)}
    return np.array([places.get(name, -1) for name in names])


def _in_use(names: list[str], numbers: IntArray) -> tuple[list[str], IntArray]:
    """Without the names that never occur."""
    used = np.bincount(numbers, minlength=len(names)) > 0
    return [names[number] for number in np.flatnonzero(used)], (np.cumsum(used) - 1)[numbers]


def _known_offsets(log: Log) -> FloatArray:
    """What the recipe must cancel in each run, beyond what it had to in its thread's base run."""
    offsets = np.zeros(len(log))
    if log.incoming is not None:
        offsets += log.incoming_gain[log.product] * log.incoming
    if log.target is not None:
        offsets -= np.nan_to_num(log.target)
    base_runs = log.base_runs()
    based = base_runs < len(log)
    offsets[based] -= offsets[base_runs[based]]
    return offsets
