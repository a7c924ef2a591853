"""Observations and actions of the run-to-run plants, in engineering units."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from gymnasium import spaces

from fabgym.core.arrays import BoolArray, FloatArray, IntArray
from fabgym.core.codec import Codec
from fabgym.run_to_run import layout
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
    upcoming: Upcoming
    measured: Measured


class RunToRunCodec(Codec[RunToRunState, FloatArray]):
    """The state is the upcoming run and the news from metrology. The decision is the recipe."""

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

    def decode(self, observations: FloatArray) -> RunToRunState:
        model = self.model
        now = np.asarray(observations[:, : layout.MIX_FEATURES].T, dtype=float)
        plants = np.flatnonzero(now[layout.ARRIVED] > 0.5)
        then = now[:, plants]
        product = _whole(then[layout.MEASURED_PRODUCT], model.products)
        offset = then[layout.MEASURED_OFFSET] * (layout.OFFSET_UNIT * model.scale)
        output = layout.expand(then[layout.MEASURED_OUTPUT]) * model.scale
        if model.high_mix:
            new_product = now[layout.NEW_PRODUCT] > 0.5
            wear = _whole(now[layout.WEAR], model.maintenance_interval)
            measured_wear = _whole(then[layout.MEASURED_WEAR], model.maintenance_interval)
            lag = _whole(layout.expand(then[layout.MEASURED_LAG]), 1)
        else:
            new_product = np.zeros(len(observations), dtype=bool)
            wear = np.zeros(len(observations), dtype=np.int64)
            lag = measured_wear = wear[plants]
        return RunToRunState(
            Upcoming(
                tool=_whole(now[layout.TOOL], model.tools),
                product=_whole(now[layout.PRODUCT], model.products),
                first=now[layout.FIRST] > 0.5,
                new_product=new_product,
                wear=wear,
                last_residual=now[layout.LAST_RESIDUAL] * (layout.OFFSET_UNIT * model.scale),
            ),
            Measured(
                plants=plants,
                tool=_whole(then[layout.MEASURED_TOOL], model.tools),
                product=product,
                recipe=model.recipe(product, offset),
                output=output,
                residual=output + offset,
                lag=lag,
                wear=measured_wear,
            ),
        )

    def encode(self, decision: FloatArray, state: RunToRunState) -> tuple[FloatArray, BoolArray]:
        model, product = self.model, state.upcoming.product
        # The tool would stop at its limits anyway, so the action need not reach beyond them.
        recipe = np.minimum(model.recipe_max[product], decision)
        recipe = np.maximum(model.recipe_min[product], recipe)
        correction = model.offset(product, recipe) - state.upcoming.last_residual
        cut = np.minimum(np.maximum(correction, -self.action_range), self.action_range)
        ratio = cut / self.slope
        actions = ratio / (0.5 + np.sqrt(0.25 + self.bend * ratio * ratio))
        return actions.astype(np.float32)[:, None], ~(np.abs(correction) > self.action_range)


def _whole(feature: FloatArray, unit: int) -> IntArray:
    return (feature * unit + 0.5).astype(np.int64)
