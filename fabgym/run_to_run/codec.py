"""Observations and actions of the run-to-run plants, in engineering units."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from fabgym.core.arrays import BoolArray, FloatArray, IntArray, Records
from fabgym.core.codec import Codec
from fabgym.core.display import short_repr
from fabgym.core.errors import InputError
from fabgym.run_to_run import coding, layout
from fabgym.run_to_run.scenario import HighMixScenario, RunToRunScenario


@dataclass(frozen=True)
class Model:
    """What the engineer knows: output = intercept + gain * recipe + an unknown offset."""

    tools: int
    intercept: FloatArray  # (products,)
    gain: FloatArray  # (products,)
    recipe_min: FloatArray  # (products,)
    recipe_max: FloatArray  # (products,)
    scale: float  # the rough size of the noise
    maintenance_interval: int = 0  # the planned mean, in runs of a tool; 0 if there is none
    high_mix: bool = False

    __repr__ = short_repr

    @classmethod
    def of(cls, scenario: RunToRunScenario) -> Self:
        return cls(
            scenario.tool_count,
            scenario.array("model_intercept"),
            scenario.array("model_gain"),
            *scenario.recipe_limits(),
            scenario.output_scale(),
            getattr(scenario, "maintenance_interval", 0),
            isinstance(scenario, HighMixScenario),
        )

    @property
    def products(self) -> int:
        return len(self.gain)

    def recipe(self, product: IntArray, offset: FloatArray) -> FloatArray:
        """The recipe that meets the target if the unknown offset is `offset`."""
        return -(self.intercept[product] + offset) / self.gain[product]

    def offset(self, product: IntArray, recipe: FloatArray) -> FloatArray:
        """The offset that `recipe` would cancel."""
        return -(self.intercept[product] + self.gain[product] * recipe)

    def records(self) -> Records:
        """Each product's intercept, gain and recipe limits, for compiled code."""
        products = np.zeros(self.products, coding.PRODUCT)
        for name in coding.PRODUCT.names or ():
            products[name] = getattr(self, name)
        return products


class Upcoming(NamedTuple):
    """The run that waits for its recipe. Each array has one entry per plant."""

    tool: IntArray
    product: IntArray
    first: BoolArray  # it opens an episode
    new_product: BoolArray  # a new product has taken this product's number
    wear: IntArray  # its place among the tool's runs since maintenance, from 1; 0 if unknown
    last_residual: FloatArray  # of its thread; 0 before the first measurement


class Measured(NamedTuple):
    """The measurements that have just arrived. Each array has one entry per plant in `plants`."""

    plants: IntArray
    tool: IntArray
    product: IntArray
    recipe: FloatArray  # as the tool applied it, within its limits
    output: FloatArray
    residual: FloatArray  # output - model intercept - model gain * recipe
    lag: IntArray  # runs that its tool has made since
    wear: IntArray


class RunToRunState(NamedTuple):
    """What a controller knows before a run: that run, and the latest measurement."""

    upcoming: Upcoming
    measured: Measured


class Buffers(NamedTuple):
    """The codec's work on a batch, as kernels and their arrays, for a compiled controller."""

    observations: FloatArray  # (plants, the features that are read)
    decoding: tuple[Any, ...]  # fills the next two, and counts the plants that begin an episode
    upcoming: Records  # (plants,) with the fields of `Upcoming`
    measured: Records  # (plants,) with `arrived` and the fields of `Measured`
    recipes: FloatArray  # (plants,)
    encoding: tuple[Any, ...]  # fills the next two, and counts the recipes that did not fit
    actions: FloatArray  # (plants, 1)
    fitted: BoolArray  # (plants,)


class RunToRunCodec(Codec[RunToRunState, FloatArray]):
    """The state is the upcoming run and the latest measurement. The decision is the recipe."""

    family = "run_to_run"
    range_field = "action_range"

    def __init__(self, model: Model, action_range: float | None = None) -> None:
        self.model = model
        self.action_range = action_range or layout.USUAL_RANGE * model.scale
        # correction = slope * action / (1 - bend * action**2), which is action_range at 1
        self.slope = min(layout.ACTION_SLOPE * model.scale, self.action_range)
        self.bend = min(1 - self.slope / self.action_range, 1 - 1e-12)
        low, high = layout.bounds(model.high_mix, model.tools + model.products)
        self.observation_space = spaces.Box(low, high, dtype=np.float32)
        self.action_space = spaces.Box(-1, 1, (1,), np.float32)
        self._features = layout.MIX_FEATURES if model.high_mix else layout.MEASURED_OUTPUT + 1
        units = model.tools, model.maintenance_interval, model.scale, self.action_range
        self._units = np.array([(*units, self.slope, self.bend, model.high_mix)], coding.UNITS)
        self._products = model.records()

    def decode(self, observations: FloatArray) -> RunToRunState:
        rows = np.array(observations[:, : self._features], dtype=float, order="C")
        if rows.shape[1:] != (self._features,):
            raise InputError(f"observations of shape {observations.shape} are not this plant's.")
        upcoming = np.zeros(len(rows), coding.UPCOMING)
        measured = np.zeros(len(rows), coding.MEASURED)
        coding.decode(0, len(rows), rows, self._units, self._products, upcoming, measured)
        [plants] = measured["arrived"].nonzero()
        if len(plants) < len(rows):
            measured = measured.take(plants)
        return RunToRunState(
            Upcoming(*[upcoming[name] for name in Upcoming._fields]),
            Measured(plants, *[measured[name] for name in Measured._fields[1:]]),
        )

    def encode(self, decision: FloatArray, state: RunToRunState) -> tuple[FloatArray, BoolArray]:
        size = len(state.upcoming.product)
        recipes, upcoming = np.empty(size), np.empty(size, coding.UPCOMING)
        recipes[:] = decision
        upcoming["last_residual"] = state.upcoming.last_residual
        upcoming["product"] = state.upcoming.product
        actions, fitted = np.empty((size, 1), np.float32), np.empty(size, bool)
        coding.encode(0, size, recipes, self._units, self._products, upcoming, actions, fitted)
        return actions, fitted

    def buffers(self, plants: int) -> Buffers:
        """What `decode` and `encode` do, for a `KernelChain` to run without Python in between."""
        rows, recipes = np.zeros((plants, self._features)), np.zeros(plants)
        upcoming, measured = np.zeros(plants, coding.UPCOMING), np.zeros(plants, coding.MEASURED)
        actions, fitted = np.zeros((plants, 1), np.float32), np.zeros(plants, bool)
        decoding = coding.decode, rows, self._units, self._products, upcoming, measured
        encoding = coding.encode, recipes, self._units, self._products, upcoming, actions, fitted
        return Buffers(rows, decoding, upcoming, measured, recipes, encoding, actions, fitted)
