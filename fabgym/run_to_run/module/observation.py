"""Compiled code that writes a module's observation, from what a controller could have noted."""

import math

from fabgym.core.arrays import FloatArray
from fabgym.core.compiler import inline_routine, routine
from fabgym.run_to_run.module.arrays import Design, State
from fabgym.run_to_run.module.layout import FLAG, LIMIT, PRODUCT, RECIPE, TOOL, WEAR

MEAN_WEIGHT = 0.4


@routine
def note(threads: FloatArray, run: FloatArray) -> None:
    """Keep a run as its thread's last, and in its moving mean."""
    thread = threads[int(run[TOOL]), int(run[PRODUCT])]
    weight = MEAN_WEIGHT if thread[0, WEAR] else 1.0
    for place, value in enumerate(run):
        thread[0, place] = value
        thread[1, place] += weight * (value - thread[1, place])


@inline_routine
def _feature(value: float) -> float:
    return min(max(math.asinh(value), -LIMIT), LIMIT)


@routine
def observe(design: Design, state: State, index: int, features: FloatArray) -> None:
    at, made, ring = design.at, state.plants[index].run, state.runs[index]
    upcoming, oldest = state.upcoming[index], ring[made % len(ring)]
    _show_run(design, state, features[: at.previous], upcoming, True)
    previous = ring[(made + len(ring) - 1) % len(ring)]
    _show_run(design, state, features[at.previous : at.measured], previous, made > 0)
    # Its flag says that there is such a run, and must not tell whether it will be measured.
    features[at.previous + FLAG] = _feature(1.0) if made > 0 else 0.0
    _show_run(design, state, features[at.measured : at.last_recipe], oldest, oldest[FLAG] > 0)

    thread = index, int(upcoming[TOOL]), int(upcoming[PRODUCT])
    last, measured = state.last_run[thread], state.last_measured[thread]
    for knob in range(len(design.knobs)):
        features[at.last_recipe + knob] = _feature(last[0, RECIPE + knob])
    for output in range(len(design.outputs)):
        gap = measured[1, at.residual + output] - measured[0, at.residual + output]
        features[at.residual_gap + output] = _feature(gap)
    for sensor in range(len(design.sensor_noise)):
        place = at.sensors + sensor
        features[at.sensor_change + sensor] = _feature(last[0, place] - measured[0, place])
        features[at.mean_sensor_change + sensor] = _feature(last[1, place] - measured[0, place])
    aged = upcoming[WEAR] - measured[0, WEAR]
    features[at.wear_change] = _feature(aged / design.settings[0].wear_unit)
    features[at.unmeasured] = measured[0, WEAR] == 0


@routine
def _show_run(
    design: Design, state: State, features: FloatArray, run: FloatArray, known: bool
) -> None:
    for place in range(len(features)):
        value = run[place]
        if place == TOOL:
            value /= state.offset.shape[1]
        elif place == PRODUCT:
            value /= state.offset.shape[2]
        elif place == WEAR:
            value /= design.settings[0].wear_unit
        features[place] = _feature(value) if known else 0.0
