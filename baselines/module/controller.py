"""What the controllers of a module share: predict the outputs, then take the cheapest recipe."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from baselines.module.recipes import Objective, Program, cheapest_recipes
from baselines.run_to_run import guards
from fabgym import Controller, InputError
from fabgym.run_to_run.module import ModuleCodec, ModuleState, Run
from fabgym.toolkit import BoolArray, FloatArray, IntArray


class ModuleController(Controller[ModuleCodec]):
    """Takes the recipe within the limits that has the least predicted cost.

    A subclass writes `start`, `learn` and `estimate`. Each array has a row for each plant.

    Parameters
    ----------
    env
        A `RunToRunModule-v0` environment, single or vector.
    deadband, max_move
        The recipe stays if no knob would move by `deadband`, and no knob moves by more than
        `max_move`. Both count in the model's `knob_unit`: the change of a knob that moves the
        outputs by a quarter of their tolerance.
    flyer_limit, flyer_runs
        The flyer filter of `RunToRunController`, on each output. All guards are off by default.

    Examples
    --------
    Cancel each tool's last residual:

    >>> import numpy as np
    >>> import fabgym
    >>> from baselines.module import ModuleController
    >>> class LastResidual(ModuleController):
    ...     def start(self):
    ...         super().start()
    ...         self.last = np.zeros((len(self.plants), self.model.tools, len(self.model.target)))
    ...     def learn(self, run, plants):
    ...         self.last[plants, run.tool] = run.residual
    ...     def estimate(self, run):
    ...         return self.last[self.plants, run.tool]
    >>> fabgym.evaluate(LastResidual, "RunToRunModule", episodes=2).status
    'ok'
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
        self.model = self.codec.model
        self._guards = guards.Guards(deadband, max_move, flyer_limit, flyer_runs)

    def start(self) -> None:
        if self._guards.flyer_limit:
            shape = len(self.plants), len(self.model.target), self.model.tools
            self._guarded_threads = np.zeros((*shape, self.model.products), guards.THREAD)
            self._guarded_tools = np.zeros(shape, guards.TOOL)
            self._guarded_tools["sigma"] = 1.0

    @abstractmethod
    def learn(self, run: Run, plants: IntArray) -> None:
        """Learn from a measured run on each of `plants`. `run` has only their rows."""

    @abstractmethod
    def estimate(self, run: Run) -> FloatArray:
        """The residual that each plant's upcoming run would have at the nominal recipe."""

    def gains(self, run: Run) -> FloatArray:
        """The gains to plan with: (outputs, knobs), or one such matrix for each plant."""
        return self.model.gain

    def follow(self, state: ModuleState, measured: BoolArray) -> None:
        """Update the estimates before a decision. `measured` flags the measurements to trust."""
        if len(plants := np.flatnonzero(measured)):
            self.learn(Run._make(column[plants] for column in state.measured), plants)

    def decide(self, state: ModuleState) -> FloatArray:
        if np.count_nonzero(state.has_previous) < len(self.plants):
            self.reset(~state.has_previous)
        self.follow(state, self._trusted(state))
        residuals = np.empty((len(self.plants), len(self.model.target)))
        gains = np.empty((len(self.plants), *self.model.gain.shape))
        gains[:], residuals[:] = self.gains(state.upcoming), self.estimate(state.upcoming)
        recipes = np.empty((len(self.plants), len(self.model.recipe)))
        if state.last_recipe.shape != recipes.shape:
            raise InputError(f"the state must have a row for each of the {len(recipes)} plants.")
        work, *arguments = self._choosing(state, residuals, gains, recipes)
        work(0, len(recipes), *arguments)
        return recipes

    def _choosing(
        self, state: ModuleState, residuals: FloatArray, gains: FloatArray, recipes: FloatArray
    ) -> tuple[Any, ...]:
        """The kernel that writes the cheapest `recipes`, and its arguments."""
        objective = Objective.of(self.model, self._guards)
        program = Program.blank(len(self.model.recipe))
        known = residuals, gains, state.upcoming.incoming, state.last_recipe
        return cheapest_recipes, objective, program, *known, recipes

    def _trusted(self, state: ModuleState) -> BoolArray:
        """The plants whose measurement has no flyer. The filter sees each output as a plant."""
        if not self._guards.flyer_limit:
            return state.has_measured
        model, trusted = self.model, state.has_measured.copy()
        run, outputs = Run._make(column[trusted] for column in state.measured), len(model.target)
        predicted = (run.recipe - model.recipe) @ model.gain.T + run.incoming @ model.feed_forward.T
        tools = self._guarded_tools.reshape(-1, model.tools)
        threads = self._guarded_threads.reshape(-1, model.tools, model.products)
        arrays = guards.GuardArrays(
            deadband=0.0,
            max_move=math.inf,
            flyer_limit=float(self._guards.flyer_limit),
            flyer_runs=int(self._guards.flyer_runs),
            least_sigma=guards.LEAST_SIGMA,
            products=None,
            tools=tools,
            threads=threads,
        )
        flyers = np.zeros(run.residual.size, bool)
        guards.find_flyers(
            arrays,
            flyers,
            (np.flatnonzero(trusted)[:, None] * outputs + np.arange(outputs)).ravel(),
            run.tool.repeat(outputs),
            run.product.repeat(outputs),
            ((predicted + run.residual) / model.scale).ravel(),
            (run.residual / model.scale).ravel(),
        )
        trusted[state.has_measured] = ~flyers.reshape(-1, outputs).any(axis=1)
        return trusted
