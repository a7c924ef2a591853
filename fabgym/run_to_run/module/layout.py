"""Where things stand in a run's row of numbers, in a thread's notes and in the observation.

Compiled code counts outputs in scales from the target, and knobs in knob units from the nominal
recipe. A feature is the asinh of such a number.
"""

from typing import NamedTuple, Self

from fabgym.run_to_run.module.model import ModuleModel

FLAG, TOOL, PRODUCT, WEAR, RECIPE = range(5)  # a run's row starts with these
LIMIT = 30.0  # of a feature
ACTION_SLOPE = 2.0  # knob units per unit of a small action; at 4, stock PPO drowns in its own noise


class Layout(NamedTuple):
    """The first place of each part. A part ends where the next begins."""

    # In a run's row, after the recipe.
    incoming: int
    sensors: int
    residual: int
    row: int
    # In the observation, after the upcoming run up to its sensors.
    previous: int  # the run just made, up to its residual
    measured: int  # the run whose measurement has just arrived
    last_recipe: int  # this and the rest are of the upcoming run's thread
    residual_gap: int  # the mean residual less the last
    sensor_change: int  # the last signals less those of the last measured run
    mean_sensor_change: int
    wear_change: int
    unmeasured: int
    features: int

    @classmethod
    def of(cls, model: ModuleModel) -> Self:
        (outputs, knobs), sensors = model.gain.shape, model.sensors
        places = [RECIPE + knobs]
        for size in model.feed_forward.shape[1], sensors, outputs:
            places.append(places[-1] + size)
        places.append(places[1])
        for size in places[2], places[3], knobs, outputs, sensors, sensors, 1, 1:
            places.append(places[-1] + size)
        return cls(*places)


def wear_unit(model: ModuleModel) -> float:
    return float(model.maintenance_interval or 100)
