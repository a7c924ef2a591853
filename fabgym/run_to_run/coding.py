"""The kernels of the codec: an observation to records in engineering units, and a recipe back."""

import math

import numpy as np

from fabgym.core.arrays import FloatArray, Records, record_type
from fabgym.core.compiler import inline_routine, kernel
from fabgym.core.errors import InputError
from fabgym.run_to_run import layout

UNITS = record_type(
    [
        *((name, np.int64) for name in ("tools", "maintenance_interval")),
        *((name, np.float64) for name in ("scale", "action_range", "slope", "bend")),
        ("high_mix", np.bool_),
    ]
)
PRODUCT = record_type(
    (name, np.float64) for name in ("intercept", "gain", "recipe_min", "recipe_max")
)
# The fields of `Upcoming` and `Measured`, for one plant.
UPCOMING = record_type(
    [
        *((name, np.int64) for name in ("tool", "product", "wear")),
        ("last_residual", np.float64),
        *((name, np.bool_) for name in ("first", "new_product")),
    ]
)
MEASURED = record_type(
    [
        *((name, np.int64) for name in ("tool", "product", "lag", "wear")),
        *((name, np.float64) for name in ("recipe", "output", "residual")),
        ("arrived", np.bool_),  # if not, the rest means nothing
    ]
)


@inline_routine
def _expand(feature: float) -> float:
    """The inverse of the observation's compression."""
    half = abs(feature) / layout.KNEE
    return 2 * feature * (half + math.sqrt(half * half + 1))


@inline_routine
def _index(feature: float, count: int) -> int:
    """Controllers index their arrays by it unchecked, so it must lie among the `count`."""
    if not 0 <= feature <= 1:
        raise InputError("this is no observation of a run-to-run plant. Pass it on unchanged.")
    return min(int(feature * count + 0.5), count - 1)


@kernel
def decode(
    first: int,
    last: int,
    observations: FloatArray,
    all_units: Records,
    products: Records,
    all_upcoming: Records,
    all_measured: Records,
) -> int:
    """Returns how many of the plants are at the start of an episode."""
    units, starting = all_units[0], 0
    offset_unit = layout.OFFSET_UNIT * units.scale
    for plant in range(first, last):
        row, upcoming, measured = observations[plant], all_upcoming[plant], all_measured[plant]
        upcoming.tool = _index(row[layout.TOOL], units.tools)
        upcoming.product = _index(row[layout.PRODUCT], len(products))
        upcoming.first = row[layout.FIRST] > 0.5
        upcoming.last_residual = row[layout.LAST_RESIDUAL] * offset_unit
        starting += upcoming.first

        measured.arrived = row[layout.ARRIVED] > 0.5
        measured.tool = _index(row[layout.MEASURED_TOOL], units.tools)
        measured.product = _index(row[layout.MEASURED_PRODUCT], len(products))
        product, offset = products[measured.product], row[layout.MEASURED_OFFSET] * offset_unit
        measured.recipe = -(product.intercept + offset) / product.gain
        measured.output = _expand(row[layout.MEASURED_OUTPUT]) * units.scale
        measured.residual = measured.output + offset
        if units.high_mix:
            upcoming.new_product = row[layout.NEW_PRODUCT] > 0.5
            upcoming.wear = int(row[layout.WEAR] * units.maintenance_interval + 0.5)
            measured.wear = int(row[layout.MEASURED_WEAR] * units.maintenance_interval + 0.5)
            measured.lag = int(_expand(row[layout.MEASURED_LAG]) + 0.5)
    return starting


@kernel
def encode(
    first: int,
    last: int,
    recipes: FloatArray,
    all_units: Records,
    products: Records,
    all_upcoming: Records,
    actions: FloatArray,
    fitted: Records,
) -> int:
    """Returns how many of the recipes did not fit the action's range."""
    units, unfitted = all_units[0], 0
    for plant in range(first, last):
        upcoming = all_upcoming[plant]
        if not 0 <= upcoming.product < len(products):
            raise InputError("the state names a product that this plant does not have.")
        product = products[upcoming.product]
        # The tool would stop at its limits anyway, so the action need not reach beyond them.
        recipe = max(min(recipes[plant], product.recipe_max), product.recipe_min)
        correction = -(product.intercept + product.gain * recipe) - upcoming.last_residual
        ratio = min(max(correction, -units.action_range), units.action_range) / units.slope
        action = ratio / (0.5 + math.sqrt(0.25 + units.bend * ratio * ratio))
        actions[plant, 0] = math.nan if math.isnan(recipes[plant]) else action
        fitted[plant] = not abs(correction) > units.action_range
        unfitted += not fitted[plant]
    return unfitted
