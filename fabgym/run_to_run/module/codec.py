"""Observations and actions of a process module, in engineering units."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from fabgym.core.arrays import BoolArray, FloatArray, IntArray
from fabgym.core.codec import Codec
from fabgym.core.errors import InputError
from fabgym.run_to_run.module import coding, layout
from fabgym.run_to_run.module.layout import FLAG, RECIPE, WEAR, Layout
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
    """The run that waits for its recipe, and what has become known since the last decision."""

    upcoming: Run
    maintained: BoolArray  # its tool has just been maintained, or makes its first run
    last_recipe: FloatArray  # (plants, knobs), of its thread; the nominal one at first
    previous: Run  # with its sensors' signals
    has_previous: BoolArray  # false only at the episode's start
    measured: Run  # the run `metrology_delay` before the previous one, with its residual
    has_measured: BoolArray  # that run was measured


class Buffers(NamedTuple):
    """The codec's work on a batch, as kernels and their arrays, for a compiled controller."""

    observations: FloatArray  # (plants, features)
    decoding: tuple[Any, ...]  # fills the state, and counts the plants that begin an episode
    state: ModuleState
    recipes: FloatArray  # (plants, knobs)
    encoding: tuple[Any, ...]  # fills the actions
    actions: FloatArray  # (plants, knobs)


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
        self._run_starts = np.array([0, at.previous, at.measured])

    def decode(self, observations: FloatArray) -> ModuleState:
        rows = np.array(observations, dtype=float, order="C")
        if rows.ndim != 2 or rows.shape[1] < len(self._unit):
            raise InputError(f"observations of shape {rows.shape} are not this module's.")
        (work, *arguments), state = self._decoding(rows)
        work(0, len(rows), *arguments)
        return state

    def encode(self, decision: FloatArray, state: ModuleState) -> tuple[FloatArray, BoolArray]:
        recipes, idle = np.empty((2, len(state.upcoming.recipe), len(self.model.recipe)))
        recipes[:], idle[:] = decision, state.upcoming.recipe
        actions = np.empty(recipes.shape, np.float32)
        work, *arguments = self._encoding(recipes, idle, actions)
        work(0, len(actions), *arguments)
        return actions, np.ones(len(actions), dtype=bool)

    def buffers(self, plants: int) -> Buffers:
        """What `decode` and `encode` do, for a `KernelChain` to run without Python in between."""
        rows = np.zeros((plants, self.layout.features))
        decoding, state = self._decoding(rows)
        recipes = np.zeros((plants, len(self.model.recipe)))
        actions = np.zeros(recipes.shape, np.float32)
        encoding = self._encoding(recipes, state.upcoming.recipe, actions)
        return Buffers(rows, decoding, state, recipes, encoding, actions)

    def _decoding(self, observations: FloatArray) -> tuple[tuple[Any, ...], ModuleState]:
        """The kernel's call, and the state, whose arrays that call fills."""
        at, plants = self.layout, len(observations)
        values, flags = np.zeros((plants, len(self._unit))), np.zeros((3, plants), bool)
        tools, products = np.zeros((3, plants), np.int64), np.zeros((3, plants), np.int64)
        state = ModuleState(
            upcoming=self._run(tools[0], products[0], values[:, : at.previous]),
            maintained=flags[0],
            last_recipe=values[:, at.last_recipe :],
            previous=self._run(tools[1], products[1], values[:, at.previous : at.measured]),
            has_previous=flags[1],
            measured=self._run(tools[2], products[2], values[:, at.measured : at.last_recipe]),
            has_measured=flags[2],
        )
        constants = self._unit, self._origin, self._run_starts
        return (coding.decode, observations, *constants, values, flags, tools, products), state

    def _encoding(
        self, recipes: FloatArray, idle_recipes: FloatArray, actions: FloatArray
    ) -> tuple[Any, ...]:
        model = self.model
        knobs = model.recipe_min, model.recipe_max, model.knob_unit * self.slope, self.bend
        return coding.encode, recipes, idle_recipes, *knobs, actions

    def _run(self, tool: IntArray, product: IntArray, rows: FloatArray) -> Run:
        at = self.layout
        return Run(
            tool,
            product,
            rows[:, WEAR],
            rows[:, RECIPE : at.incoming],
            rows[:, at.incoming : at.sensors],
            rows[:, at.sensors : at.residual],
            rows[:, at.residual :],
        )
