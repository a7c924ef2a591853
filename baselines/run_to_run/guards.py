"""Guards around any controller: a flyer filter before it, a deadband and a largest move after."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fabgym.compiled import kernel, record_type, routine
from fabgym.run_to_run import Model
from fabgym.toolkit import BoolArray, FloatArray, IntArray, checked_number

# A streak counts the suspects in a row, and is negative if they lay below the target.
TOOL = record_type([("sigma", float), ("measurements", np.int64), ("streak", np.int64)])
THREAD = record_type(
    [
        ("recipe", float),  # its last, if `has_run`
        ("residual", float),  # the last that was accepted, if `is_measured`
        ("streak", np.int32),
        ("has_run", bool),
        ("is_measured", bool),
    ]
)
MEDIAN_SIZE = 0.6745  # of a standard normal deviate
LEAST_RATE = 0.02
LEAST_SIGMA = 1e-6  # in scales


class GuardArrays(NamedTuple):
    """The guards' settings and what they remember, for compiled code."""

    deadband: float
    max_move: float
    flyer_limit: float
    flyer_runs: int
    least_sigma: float
    products: Any  # (products,)
    tools: Any  # (plants, tools)
    threads: Any  # (plants, tools, products)


@dataclass(frozen=True)
class Guards:
    """The settings, which `RunToRunController` explains."""

    deadband: float = 0.0
    max_move: float | None = None
    flyer_limit: float | None = None
    flyer_runs: int = 3

    def __post_init__(self) -> None:
        checked_number("deadband", self.deadband, low=0)
        checked_number("flyer_runs", self.flyer_runs, low=1, high=1000, integer=True)
        if self.max_move is not None:
            checked_number("max_move", self.max_move, above=0)
        if self.flyer_limit is not None:
            checked_number("flyer_limit", self.flyer_limit, low=1)

    def __bool__(self) -> bool:
        return bool(self.deadband or self.max_move or self.flyer_limit)

    def arrays(self, model: Model, tools: Any, threads: Any) -> GuardArrays:
        return GuardArrays(
            deadband=float(self.deadband),
            max_move=float(self.max_move or math.inf),
            flyer_limit=float(self.flyer_limit or math.inf),
            flyer_runs=int(self.flyer_runs),
            least_sigma=LEAST_SIGMA * model.scale,
            products=model.records(),
            tools=tools,
            threads=threads,
        )


@routine
def next_sigma(sigma: float, measurements: int, output: float) -> float:
    """Track the median size of the errors, which no flyer can move by more than one step."""
    rate = max(1 / math.sqrt(measurements + 10), LEAST_RATE)
    if abs(output) > MEDIAN_SIZE * sigma:
        return sigma * math.exp(rate)
    return sigma * math.exp(-rate)


@routine
def _next_streak(streak: int, side: int) -> int:
    """`side` is 1 for a suspect above the target, -1 for one below it, and else 0."""
    if side * streak > 0:
        return streak + side
    return side


@routine
def is_flyer(
    guards: GuardArrays, plant: int, tool_number: int, product: int, output: float, residual: float
) -> bool:
    """Judge a measurement, and remember it.

    A suspect is far from the target, and far from what its thread's last good measurement said.
    It is a flyer unless the `flyer_runs` before it, of its thread or its tool, were so too.
    """
    tool, thread = guards.tools[plant, tool_number], guards.threads[plant, tool_number, product]
    distance = abs(output)
    if thread.is_measured:
        distance = min(distance, abs(residual - thread.residual))
    side = 0
    if distance > guards.flyer_limit * tool.sigma:
        side = 1 if output > 0 else -1
    tool.streak = _next_streak(tool.streak, side)
    thread.streak = _next_streak(thread.streak, side)
    tool.measurements += 1
    tool.sigma = max(next_sigma(tool.sigma, tool.measurements, output), guards.least_sigma)

    if 0 < max(abs(tool.streak), abs(thread.streak)) <= guards.flyer_runs:
        return True
    thread.residual, thread.is_measured = residual, True
    return False


@routine
def limit_recipe(
    guards: GuardArrays, plant: int, tool: int, product: int, recipe: float, nominal: float
) -> float:
    """The recipe to apply instead. A thread's first move counts from its `nominal` recipe."""
    thread, limits = guards.threads[plant, tool, product], guards.products[product]
    last = thread.recipe if thread.has_run else nominal
    last = min(max(last, limits.recipe_min), limits.recipe_max)
    if abs(recipe - last) < guards.deadband:
        recipe = last
    lowest = max(last - guards.max_move, limits.recipe_min)
    highest = min(last + guards.max_move, limits.recipe_max)
    thread.recipe, thread.has_run = min(max(recipe, lowest), highest), True
    return thread.recipe


@routine
def forget_product(guards: GuardArrays, plant: int, product: int) -> None:
    for tool in range(guards.tools.shape[1]):
        thread = guards.threads[plant, tool, product]
        thread.streak, thread.has_run, thread.is_measured = 0, False, False


@kernel
def find_flyers(
    guards: GuardArrays,
    flyers: BoolArray,
    plants: IntArray,
    tools: IntArray,
    products: IntArray,
    outputs: FloatArray,
    residuals: FloatArray,
) -> None:
    for row, plant in enumerate(plants):
        flyers[row] = is_flyer(
            guards, plant, tools[row], products[row], outputs[row], residuals[row]
        )


@kernel
def limit_recipes(
    guards: GuardArrays,
    tools: IntArray,
    products: IntArray,
    recipes: FloatArray,
    nominal: FloatArray,
) -> None:
    for plant, recipe in enumerate(recipes):
        tool, product = tools[plant], products[plant]
        recipes[plant] = limit_recipe(guards, plant, tool, product, recipe, nominal[plant])
