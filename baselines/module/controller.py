"""What the controllers of a module share: predict the outputs, then take the cheapest recipe."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from baselines.module.quadratic import minimise
from baselines.run_to_run import guards
from fabgym import Controller, InputError
from fabgym.run_to_run.module import ModuleCodec, ModuleState, Run
from fabgym.toolkit import BoolArray, FloatArray, IntArray

# Of all equally good recipes this picks the nearest, as the model's `right_inverse` does.
TIE_BREAK = 1e-9


class ModuleController(Controller[ModuleCodec]):
    """Takes the recipe within the limits that has the least predicted cost.

    A subclass writes `start`, `learn` and `estimate`. The guards are those of the controllers with
    one knob, and are off by default. `deadband` and `max_move` count in the model's `knob_unit`:
    the change of a knob that moves the outputs by a quarter of their tolerance.
    """

    def __init__(
        self,
        env: Any,
        *,
        deadband: float = 0.0,
        max_move: float | None = None,
        flyer_limit: float | None = None,
        flyer_runs: int = 3,
    ) -> None:
        super().__init__(env)
        if not isinstance(self.codec, ModuleCodec):
            raise InputError(f"{type(self).__name__} controls only RunToRunModule.")
        self.model = model = self.codec.model
        self._guards = guards.Guards(deadband, max_move, flyer_limit, flyer_runs)
        self._weights = model.tolerance[:, None] ** -2.0
        self._stiffness = model.move_cost + np.diag(TIE_BREAK / model.knob_unit**2)

    def start(self) -> None:
        if self._guards.flyer_limit:
            shape = len(self.plants), len(self.model.target), self.model.tools
            self._guarded_threads = np.zeros((*shape, self.model.products), guards.THREAD)
            self._guarded_tools = np.zeros(shape, guards.TOOL)
            self._guarded_tools["sigma"] = 1.0

    @abstractmethod
    def learn(self, run: Run, plants: IntArray) -> None:
        """Take in a measured run on each of `plants`. `run` has only their rows."""

    @abstractmethod
    def estimate(self, run: Run) -> FloatArray:
        """The residual that each plant's upcoming run would have at the nominal recipe."""

    def gains(self, run: Run) -> FloatArray:
        """The gains to reckon with: (outputs, knobs), or one such matrix for each plant."""
        return self.model.gain

    def follow(self, state: ModuleState, measured: BoolArray) -> None:
        """Take in the news. `measured` flags the plants that have a measurement to trust."""
        if len(plants := np.flatnonzero(measured)):
            self.learn(Run._make(column[plants] for column in state.measured), plants)

    def decide(self, state: ModuleState) -> FloatArray:
        if np.count_nonzero(state.has_previous) < len(self.plants):
            self.reset(~state.has_previous)
        self.follow(state, self._trusted(state))
        model, run, last = self.model, state.upcoming, state.last_recipe
        gains = self.gains(run)
        errors = self.estimate(run) + run.incoming @ model.feed_forward.T
        errors += (gains @ (last - model.recipe)[..., None])[..., 0]  # if the recipe stayed
        weighted = gains * self._weights
        hessians = np.empty((len(last), *self._stiffness.shape))
        hessians[:] = weighted.mT @ gains + self._stiffness
        gradients = (errors[:, None] @ weighted)[:, 0]
        return last + self._cheapest_moves(hessians, gradients, last)

    def _cheapest_moves(
        self, hessians: FloatArray, gradients: FloatArray, last: FloatArray
    ) -> FloatArray:
        model, knobs = self.model, last.shape[1]
        reach = (self._guards.max_move or math.inf) * model.knob_unit
        lowest = np.minimum(np.maximum(model.recipe_min - last, -reach), 0)
        highest = np.maximum(np.minimum(model.recipe_max - last, reach), 0)
        moves, scratch = np.zeros(last.shape), np.empty((knobs, knobs + 1))
        minimise(hessians, gradients, lowest, highest, moves, scratch, np.empty(knobs, np.int64))
        if self._guards.deadband:
            moves[(np.abs(moves) < self._guards.deadband * model.knob_unit).all(axis=1)] = 0
        return moves

    def _trusted(self, state: ModuleState) -> BoolArray:
        """The plants whose measurement has no flyer. The filter sees each output as a plant."""
        if not self._guards.flyer_limit:
            return state.has_measured
        model, trusted = self.model, state.has_measured.copy()
        run, outputs = Run._make(column[trusted] for column in state.measured), len(model.target)
        predicted = (run.recipe - model.recipe) @ model.gain.T + run.incoming @ model.feed_forward.T
        tools = self._guarded_tools.reshape(-1, model.tools)
        threads = self._guarded_threads.reshape(-1, model.tools, model.products)
        limit, streak = float(self._guards.flyer_limit), int(self._guards.flyer_runs)
        watch = guards.Watch(0.0, math.inf, limit, streak, guards.LEAST_SIGMA, None, tools, threads)
        flyers = np.zeros(run.residual.size, bool)
        guards.find_flyers(
            watch,
            flyers,
            (np.flatnonzero(trusted)[:, None] * outputs + np.arange(outputs)).ravel(),
            run.tool.repeat(outputs),
            run.product.repeat(outputs),
            ((predicted + run.residual) / model.scale).ravel(),
            (run.residual / model.scale).ravel(),
        )
        trusted[state.has_measured] = ~flyers.reshape(-1, outputs).any(axis=1)
        return trusted
