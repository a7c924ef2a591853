"""The recipe with the least predicted cost, within the knobs' limits and the guards."""

import math
from typing import NamedTuple, Self

import numpy as np

from baselines.module.quadratic import minimise
from baselines.run_to_run.guards import Guards
from fabgym.compiled import dot, kernel, routine
from fabgym.run_to_run.module import ModuleModel
from fabgym.toolkit import FloatArray, IntArray

# Of all equally good recipes this picks the nearest, as the model's `right_inverse` does.
TIE_BREAK = 1e-9


class Objective(NamedTuple):
    """What a recipe costs, and where it may lie."""

    weights: FloatArray  # (outputs,) of the squared errors
    move_cost: FloatArray  # (knobs, knobs)
    feed_forward: FloatArray  # (outputs, incoming)
    nominal: FloatArray  # (knobs,), like the rest
    lowest: FloatArray
    highest: FloatArray
    max_move: FloatArray
    deadband: FloatArray

    @classmethod
    def of(cls, model: ModuleModel, guards: Guards) -> Self:
        return cls(
            weights=model.tolerance**-2.0,
            move_cost=model.move_cost + np.diag(TIE_BREAK / model.knob_unit**2),
            feed_forward=model.feed_forward,
            nominal=model.recipe,
            lowest=model.recipe_min,
            highest=model.recipe_max,
            max_move=(guards.max_move or math.inf) * model.knob_unit,
            deadband=guards.deadband * model.knob_unit,
        )


class Program(NamedTuple):
    """Scratch space for the quadratic program of one plant's move, as `minimise` takes it."""

    hessian: FloatArray  # (1, knobs, knobs)
    gradient: FloatArray  # (1, knobs), like the next three
    lowest: FloatArray
    highest: FloatArray
    move: FloatArray
    system: FloatArray  # (knobs, knobs + 1)
    sides: IntArray  # (knobs,)

    @classmethod
    def blank(cls, knobs: int) -> Self:
        gradient, lowest, highest, move = np.zeros((4, 1, knobs))
        system, sides = np.zeros((knobs, knobs + 1)), np.zeros(knobs, np.int64)
        return cls(np.zeros((1, knobs, knobs)), gradient, lowest, highest, move, system, sides)


@kernel
def cheapest_recipes(
    first: int,
    last: int,
    objective: Objective,
    program: Program,
    residuals: FloatArray,  # (plants, outputs), expected at the nominal recipe
    gains: FloatArray,  # (plants, outputs, knobs)
    incoming: FloatArray,  # (plants, incoming)
    last_recipes: FloatArray,  # (plants, knobs)
    recipes: FloatArray,  # (plants, knobs): the result
) -> None:
    for plant in range(first, last):
        before, move = last_recipes[plant], program.move[0]
        _set_limits(objective, program, before)
        _set_cost(objective, program, residuals[plant], gains[plant], incoming[plant], before)
        minimise(*program)
        moves = False
        for knob in range(len(move)):
            if not abs(move[knob]) < objective.deadband[knob]:
                moves = True
        for knob in range(len(move)):
            recipes[plant, knob] = before[knob] + move[knob] if moves else before[knob]


@routine
def _set_limits(objective: Objective, program: Program, before: FloatArray) -> None:
    """Staying at the recipe `before` is always allowed, and the search starts there."""
    for knob, reach in enumerate(objective.max_move):
        program.lowest[0, knob] = min(max(objective.lowest[knob] - before[knob], -reach), 0.0)
        program.highest[0, knob] = max(min(objective.highest[knob] - before[knob], reach), 0.0)
        program.move[0, knob] = 0.0


@routine
def _set_cost(
    objective: Objective,
    program: Program,
    residuals: FloatArray,
    gains: FloatArray,
    incoming: FloatArray,
    before: FloatArray,
) -> None:
    hessian, gradient, knobs = program.hessian[0], program.gradient[0], len(before)
    for knob in range(knobs):
        gradient[knob] = 0.0
        for other in range(knobs):
            hessian[knob, other] = objective.move_cost[knob, other]
    for output, weight in enumerate(objective.weights):
        # The output's error if the recipe stayed as it was.
        error = residuals[output] + dot(objective.feed_forward[output], incoming)
        for knob in range(knobs):
            error += gains[output, knob] * (before[knob] - objective.nominal[knob])
        for knob in range(knobs):
            weighted = weight * gains[output, knob]
            gradient[knob] += weighted * error
            for other in range(knobs):
                hessian[knob, other] += weighted * gains[output, other]
