"""The kernels of the module's codec: an observation to engineering units, and a recipe back."""

import math

from fabgym.core.arrays import BoolArray, FloatArray, IntArray
from fabgym.core.compiler import kernel, routine
from fabgym.run_to_run.module.layout import FLAG, PRODUCT, TOOL


@kernel
def decode(
    first: int,
    last: int,
    observations: FloatArray,
    units: FloatArray,  # (values,)
    origins: FloatArray,  # (values,)
    run_starts: IntArray,  # (3,): where the upcoming, the previous and the measured run begin
    values: FloatArray,  # (plants, values)
    flags: BoolArray,  # (3, plants)
    tools: IntArray,  # (3, plants)
    products: IntArray,  # (3, plants)
) -> int:
    """Returns how many of the plants are at the start of an episode."""
    starting = 0
    for plant in range(first, last):
        row = values[plant]
        for place in range(len(row)):
            row[place] = math.sinh(observations[plant, place]) * units[place] + origins[place]
        for run, start in enumerate(run_starts):
            flags[run, plant] = row[start + FLAG] > 1
            tools[run, plant] = _whole(row[start + TOOL])
            products[run, plant] = _whole(row[start + PRODUCT])
        if not flags[1, plant]:  # there is no previous run
            starting += 1
    return starting


@routine
def _whole(value: float) -> int:
    """-1 for NaN and the like, which are no tool or product."""
    return int(value) if abs(value) < 1e15 else -1


@kernel
def encode(
    first: int,
    last: int,
    recipes: FloatArray,  # (plants, knobs)
    idle_recipes: FloatArray,  # (plants, knobs): those of action 0
    lowest: FloatArray,  # (knobs,), like the next three
    highest: FloatArray,
    slopes: FloatArray,  # in each knob's own unit
    bends: FloatArray,
    actions: FloatArray,  # (plants, knobs)
) -> None:
    for plant in range(first, last):
        for knob, recipe in enumerate(recipes[plant]):
            if math.isnan(recipe):
                actions[plant, knob] = math.nan
                continue
            # The tool would stop at its limits anyway, and the action reaches all within them.
            allowed = min(max(recipe, lowest[knob]), highest[knob])
            ratio = (allowed - idle_recipes[plant, knob]) / slopes[knob]
            action = ratio / (0.5 + math.sqrt(0.25 + bends[knob] * ratio * ratio))
            actions[plant, knob] = min(max(action, -1.0), 1.0)
