"""Observations and actions of a process module, in engineering units."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from fabgym.core.arrays import BoolArray, FloatArray, IntArray
from fabgym.core.codec import Codec
from fabgym.run_to_run.module import layout
from fabgym.run_to_run.module.layout import FLAG, PRODUCT, RECIPE, TOOL, WEAR, Layout
from fabgym.run_to_run.module.model import ModuleModel


class Run(NamedTuple):
    """What is known of one run on each plant. What is not yet known has no columns."""

    tool: IntArray  # (plants,)
    product: IntArray  # (plants,)
    wear: FloatArray  # (plants,): its place among the tool's runs since maintenance, from 1
    recipe: FloatArray  # (plants, knobs): as applied, or for the upcoming run, that of action 0
    incoming: FloatArray  # (plants, incoming), from their targets
    sensors: FloatArray  # (plants, sensors)
    residual: FloatArray  # (plants, outputs): the measured output less the model's prediction


class ModuleState(NamedTuple):
    """The run that waits for its recipe, and the news since the last decision."""

    upcoming: Run
    maintained: BoolArray  # its tool has just been maintained, or makes its first run
    last_recipe: FloatArray  # (plants, knobs), of its thread; the nominal one at first
    previous: Run  # with its sensors' signals
    has_previous: BoolArray  # false only at the episode's start
    measured: Run  # the run `metrology_delay` before the previous one, with its residual
    has_measured: BoolArray  # that run was measured


class ModuleCodec(Codec[ModuleState, FloatArray]):
    """The decision is the recipe: an array of (plants, knobs). The limits may cut it."""

    family = "module"

    def __init__(self, model: ModuleModel) -> None:
        self.model, self.layout = model, Layout.of(model)
        at, reach = self.layout, (model.recipe_max - model.recipe_min) / model.knob_unit
        # correction = slope * action / (1 - bend * action**2), which spans a knob's range at 1
        self.slope = np.minimum(layout.ACTION_SLOPE, reach)
        self.bend = np.minimum(1 - self.slope / reach, 1 - 1e-12)
        self.observation_space = spaces.Box(-layout.LIMIT, layout.LIMIT, (at.features,), np.float32)
        self.action_space = spaces.Box(-1, 1, model.recipe.shape, np.float32)

        counts = 1, model.tools, model.products, layout.wear_unit(model)
        signals = np.ones(model.sensors)
        unit = np.hstack([counts, model.knob_unit, model.incoming_unit, signals, model.scale])
        origin = np.zeros(at.row)
        origin[FLAG:WEAR], origin[RECIPE : at.incoming] = 0.5, model.recipe  # 0.5 rounds a count
        row = np.arange(at.row)
        places = np.hstack([row[: at.sensors], row[: at.residual], row, row[RECIPE : at.incoming]])
        self._unit, self._origin = unit[places], origin[places]

    def decode(self, observations: FloatArray) -> ModuleState:
        at = self.layout
        values = np.sinh(observations[:, : at.residual_gap], dtype=float)
        values = values * self._unit + self._origin
        return ModuleState(
            self._run(values[:, : at.previous]),
            values[:, FLAG] > 1,
            values[:, at.last_recipe :],
            self._run(values[:, at.previous : at.measured]),
            values[:, at.previous + FLAG] > 1,
            self._run(values[:, at.measured : at.last_recipe]),
            values[:, at.measured + FLAG] > 1,
        )

    def encode(self, decision: FloatArray, state: ModuleState) -> tuple[FloatArray, BoolArray]:
        model = self.model
        # The tool would stop at its limits anyway, and the action reaches all within them.
        recipe = np.maximum(model.recipe_min, np.minimum(model.recipe_max, decision))
        ratio = (recipe - state.upcoming.recipe) / (model.knob_unit * self.slope)
        actions = ratio / (0.5 + np.sqrt(0.25 + self.bend * ratio * ratio))
        return actions.astype(np.float32).clip(-1, 1), np.ones(len(actions), dtype=bool)

    def _run(self, rows: FloatArray) -> Run:
        at = self.layout
        return Run(
            rows[:, TOOL].astype(np.int64),
            rows[:, PRODUCT].astype(np.int64),
            rows[:, WEAR],
            rows[:, RECIPE : at.incoming],
            rows[:, at.incoming : at.sensors],
            rows[:, at.sensors : at.residual],
            rows[:, at.residual :],
        )
