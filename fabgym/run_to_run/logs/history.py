"""A tool's log, as the residuals on which controllers are replayed."""

import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.errors import FabgymWarning
from fabgym.core.files import PathLike
from fabgym.run_to_run.capability import capability
from fabgym.run_to_run.codec import Measured, Model, RunToRunCodec, RunToRunState, Upcoming
from fabgym.run_to_run.logs.log import INDEX, Groups, Log, wear_of
from fabgym.run_to_run.logs.reading import PerProduct, read_log, wrong_names
from fabgym.run_to_run.scenario import LARGEST

if TYPE_CHECKING:
    from fabgym.tables import Layout


class Timeline(NamedTuple):
    """The scored runs as a controller meets them. Each array has an entry for each."""

    tool: IntArray
    product: IntArray
    number: IntArray  # on its tool, from 1
    wear: IntArray  # its place since maintenance, from 1; 0 if the log tells of none
    known_offset: FloatArray  # to feed forward: its incoming value and target, against the base's
    residual: FloatArray
    known_from: IntArray  # the first run that starts with its result known
    arrivals: IntArray  # the runs, in the order in which their results become known


@dataclass(frozen=True)
class History:
    """The scored runs of a log, in time order: all but the first of each thread.

    residual = measurement - gain * recipe - incoming gain * incoming - base, where a thread's
    first run sets its base. Flyers and runs without a measurement are left out.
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
        first = Groups(log.thread[kept]).first()
        scored = first != np.arange(len(kept))
        if not scored.any():
            raise wrong_names(log.source, log.tools, log.products, "no pair of them runs twice")
        values, rows = log.disturbance()[kept], kept[scored]
        tools, tool = _in_use(log.tools, log.tool[kept])
        products, product = _in_use(log.products, log.product[kept])
        residual = (values - values[first])[scored]
        return cls(tools, products, len(kept), tool[scored], product[scored], residual, log, rows)

    def __repr__(self) -> str:
        return (
            f"History({self.runs} runs, {len(self.residual)} scored; tools: {len(self.tools)}, "
            f"products: {len(self.products)}, flyers: {len(self.outliers)})"
        )

    @property
    def outliers(self) -> list[int]:
        """The file's lines that hold gross flyers, whether they were left out or kept."""
        return sorted(self.log.line[self.log.flyer].tolist()) if self.log else []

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
        if log and rows is not None:
            if log.services is not None:
                wear = wear_of(tool, log.services[rows])
            if log.known_from is not None:
                known_from = np.searchsorted(rows, log.known_from[rows]).astype(INDEX)
            if log.incoming is not None or log.target is not None:
                known_offset = _known_offsets(log)[rows]
        residual = np.asarray(self.residual, float)
        arrivals = known_from.argsort(kind="stable").astype(INDEX)
        number = Groups(tool).places()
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
        interval = round(len(self.residual) / cycles) if cycles > len(self.tools) else 0
        none = np.full(len(self.products), np.inf)
        nominal = np.zeros(len(none)), self._gains
        return RunToRunCodec(Model(len(self.tools), *nominal, -none, none, scale, interval))

    def figures(self, errors: FloatArray) -> dict[str, float]:
        """Cpk, the share out of spec and the recipe's moves, had the runs ended with `errors`."""
        offsets = self.residual - errors + self.timeline.known_offset
        return {**self._capability(errors), **self._moves(offsets / self._gains[self.product])}

    def as_logged(self) -> dict[str, float]:
        """The `figures` and the `mse` of the scored runs as they were, so far as the log tells."""
        log, rows = self.log, self.rows
        figures: dict[str, float] = {}
        if log and log.target is not None:
            errors = log.measurement[rows] - log.target[rows]
            figures |= self._capability(errors)
            if not np.isnan(errors).any():
                figures["mse"] = float(np.mean(errors**2))
        if log and log.recipe is not None:
            figures |= self._moves(log.recipe[rows])
        return figures

    def _capability(self, errors: FloatArray) -> dict[str, float]:
        log, rows = self.log, self.rows
        if not log or log.target is None or (log.lower is None and log.upper is None):
            return {}
        limits = [
            np.nan if x is None else x[rows] - log.target[rows] for x in (log.lower, log.upper)
        ]
        return capability(errors, *limits)

    def _moves(self, recipes: FloatArray) -> dict[str, float]:
        moves = np.abs(self._threads.steps(recipes))
        if not len(moves):
            return {}
        moved = moves > 1e-12 * np.abs(recipes).max()  # beyond rounding
        return {
            "mean_recipe_move": float(np.mean(moves * moved)),
            "share_of_recipes_moved": float(moved.mean()),
        }

    def states(self, copies: int) -> Iterator[tuple[RunToRunState, float]]:
        """What `copies` controllers know before each run, and the residual that then follows.

        Each run is shown as made at the nominal recipe and measured at once. `timeline` has more.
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
    """Read a log with the columns tool, product and measurement. See docs/guides/tool-logs.md.

    The gains, the target and the limits each take one number, or a number for each product's name.
    A gain that is not given is fitted. `ignore` names optional columns to pass over.
    """
    given = {"gain": gain, "incoming_gain": incoming_gain}
    given |= {"target": target, "lower": lower, "upper": upper}
    log = read_log(
        path, given, keep_outliers, [ignore] if isinstance(ignore, str) else ignore, layout
    )
    history = History.of(log)
    if lines := history.outliers:
        many = len(lines) > 1
        listed = ", ".join(map(str, lines[:20])) + ", ..." * (len(lines) > 20)
        fate = "kept, and may decide every figure" if keep_outliers else "left out"
        cure = "" if keep_outliers else " To keep flyers, give --keep-outliers."
        warnings.warn(
            f"{log.source}: {len(lines)} gross {'flyers are' if many else 'flyer is'} {fate}: "
            f"line{'s' * many} {listed}.{cure}",
            FabgymWarning,
            stacklevel=2,
        )
    return history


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
    kept = np.flatnonzero(log.usable)
    offsets[kept] -= offsets[kept[Groups(log.thread[kept]).first()]]
    return offsets
