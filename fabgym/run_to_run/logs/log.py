"""The runs of a log as arrays, and the threads that they form."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.core.intervals import half_width

INDEX = np.int32  # of runs, tools and products, since a log may have millions of rows


class Estimate(NamedTuple):
    """A fitted value with its 95% interval."""

    value: float
    low: float
    high: float

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    @classmethod
    def around(cls, value: float, standard_error: float) -> "Estimate":
        margin = half_width(standard_error)
        return cls(float(value), float(value) - margin, float(value) + margin)


class RunRows(NamedTuple):
    """The file's rows, where several of them make one run."""

    log: "Log"  # with an entry for each row; its flyers lie far from the rest of their run
    run: IntArray  # (rows,) each row's place among the runs


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """Every run in time order, measured or not. What the log does not tell is None.

    measurement = gain[product] * recipe + incoming_gain[product] * incoming + the rest
    """

    source: str
    tools: list[str]
    products: list[str]
    tool: IntArray  # (runs,), like all that are not marked
    product: IntArray
    line: IntArray  # in the file, of the run's first row
    measurement: FloatArray  # NaN where there is none to use
    gain: FloatArray  # (products,); 0 where the recipe is not used
    incoming_gain: FloatArray  # (products,)
    flyer: BoolArray
    keeps_flyers: bool = False
    recipe: FloatArray | None = None
    incoming: FloatArray | None = None
    target: FloatArray | None = None  # NaN for a product that has none, like the limits
    lower: FloatArray | None = None
    upper: FloatArray | None = None
    known_from: IntArray | None = None  # the first run that starts with its result known
    services: IntArray | None = None  # how many maintenances its tool has had
    fitted_gains: dict[str, Estimate] = field(default_factory=dict)  # by product
    fitted_incoming_gain: Estimate | None = None  # not applied if its interval holds 0
    columns_used: tuple[str, ...] = ()
    columns_ignored: tuple[str, ...] = ()
    run_rows: RunRows | None = None  # None if each run is one row

    def __len__(self) -> int:
        return len(self.tool)

    def __repr__(self) -> str:
        return f"Log({self.source!r}, {len(self)} runs)"

    @cached_property
    def thread(self) -> IntArray:
        return self.tool * len(self.products) + self.product

    @property
    def usable(self) -> BoolArray:
        return ~np.isnan(self.measurement) & (~self.flyer | self.keeps_flyers)

    def flyer_lines(self) -> list[int]:
        """The file's lines that hold gross flyers, or belong to a run that is one."""
        if self.run_rows is None:
            return sorted(self.line[self.flyer].tolist())
        rows, run = self.run_rows
        return sorted(rows.line[rows.flyer | (self.flyer[run] & rows.usable)].tolist())

    def base_runs(self) -> IntArray:
        """For each run, the first usable run of its thread; `len(self)` if there is none."""
        usable = np.flatnonzero(self.usable).astype(INDEX)
        first = np.full(len(self.tools) * len(self.products), len(self), INDEX)
        np.minimum.at(first, self.thread[usable], usable)
        return first[self.thread]

    def disturbance(self) -> FloatArray:
        """Each measurement less all that was known to move it, up to a constant for each thread.

        A new target moves it through the recipe. So the target is taken off only without that.
        """
        values = self.measurement.copy()
        if self.recipe is not None:
            values -= self.gain[self.product] * self.recipe
        if self.incoming is not None:
            values -= self.incoming_gain[self.product] * self.incoming
        if self.target is not None:
            values -= np.where((self.gain == 0)[self.product], np.nan_to_num(self.target), 0.0)
        return values


class Groups:
    """Runs gathered by thread or by tool. Each group keeps its order."""

    def __init__(self, labels: IntArray) -> None:
        small = labels.astype(np.min_scalar_type(labels.max(initial=0)))  # sorts in linear time
        self.order = np.argsort(small, kind="stable").astype(INDEX)
        self.opens = np.ones(len(labels), bool)  # along `order`
        self.opens[1:] = np.diff(small[self.order]) != 0
        self.starts = np.flatnonzero(self.opens)
        self.sizes = np.diff(self.starts, append=len(labels))

    def scattered(self, gathered: Array) -> Array:
        """Values along `order`, back in the runs' own order."""
        values = np.empty_like(gathered)
        values[self.order] = gathered
        return values

    def first(self) -> IntArray:
        """For each run, the first run of its group."""
        return self.scattered(np.repeat(self.order[self.starts], self.sizes))

    def places(self) -> IntArray:
        """Each run's place in its group, from 1."""
        places = np.arange(1, len(self.order) + 1, dtype=INDEX)
        return self.scattered(places - (places[self.starts] - 1).repeat(self.sizes))

    def previous(self) -> IntArray:
        """For each run, the one before it in its group; -1 for the first."""
        return self.scattered(np.where(self.opens, -1, np.roll(self.order, 1)))

    def steps(self, values: Array) -> Array:
        """The changes from run to run within the groups, in no useful order."""
        return np.diff(values[self.order])[~self.opens[1:]]


def wear_of(tool: IntArray, services: IntArray) -> IntArray:
    """Each run's place among its tool's runs since maintenance, or since the log began."""
    return Groups(tool * np.int64(services.max(initial=0) + 1) + services).places()
