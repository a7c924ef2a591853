"""A batch of modules as arrays, in the units of `layout.py`. Inputs are knobs, then incoming."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fabgym.core.arrays import FloatArray, Records, record_type
from fabgym.core.compiler import inline_routine
from fabgym.core.plants import check_batch_size, parameter_row
from fabgym.core.streams import STREAM
from fabgym.run_to_run.capability import TALLY
from fabgym.run_to_run.module import layout
from fabgym.run_to_run.module.codec import ModuleCodec
from fabgym.run_to_run.module.model import ModuleModel
from fabgym.run_to_run.module.scenario import ModuleScenario

# Fields of the scenario that the kernels take as they are.
_COPIED = (
    *("runs", "gain_spread", "drift_spread", "maintenance_interval"),
    *("sampling", "flyer_rate", "flyer_size"),
)
# Fields of the scenario that they take for each output, in its scales.
_SCALED = "noise", "drift", "product_spread", "thread_spread", "maintenance_step"

SETTINGS = record_type(
    [
        *((name, np.float64) for name in _COPIED),
        ("wear_unit", np.float64),  # the runs that count as 1 in the observation
    ]
)
OUTPUT = record_type(
    [
        *((name, np.float64) for name in _SCALED),
        ("persistence", np.float64),  # 1 - theta
        ("target", np.float64),  # in the output's own unit, like the scale
        ("scale", np.float64),
    ]
)
KNOB = record_type(
    [
        ("lowest", np.float64),  # its limits, in knob units from the nominal setting
        ("highest", np.float64),
        ("slope", np.float64),  # correction = slope * action / (1 - bend * action**2)
        ("bend", np.float64),
        ("nominal", np.float64),  # in the knob's own unit, like the knob unit
        ("unit", np.float64),
    ]
)
PLANT = record_type(
    [
        ("run", np.int64),  # runs made
        ("measured", np.int64),  # how many of them were measured,
        ("limited", np.int64),  # had a knob at a limit,
        ("out_of_spec", np.int64),  # and had an output out of spec
        ("cost", np.float64),  # of the last run, with its move
        ("move_cost", np.float64),  # of the last run
        ("move_cost_sum", np.float64),
        *((name, STREAM) for name in ("schedule", "incoming", "sensors", "sampling", "flyers")),
    ]
)
TOOL = record_type(
    [
        ("wear", np.int64),  # runs since maintenance
        ("life", np.int64),  # the wear at which it is maintained next; -1 for never
        ("shocks", STREAM),
        ("upkeep", STREAM),
    ]
)
DISTURBANCE = record_type(  # of one output on one tool
    [
        ("level", np.float64),
        ("drift", np.float64),
        ("persistence", np.float64),  # 1 - theta
        ("shock", np.float64),  # this run's, standard normal, before it is correlated
    ]
)


class Design(NamedTuple):
    """One plant's parameters. In a batch, those in `DRAWN` have the plant as a first axis."""

    at: layout.Layout
    settings: Records  # (1,)
    outputs: Records
    knobs: Records
    gain: FloatArray  # (outputs, inputs), the median
    model_gain: FloatArray  # (outputs, inputs)
    inverse: FloatArray  # (knobs, outputs), of the model's gain
    curvature: FloatArray  # (outputs, knobs, knobs)
    move_cost: FloatArray  # (knobs, knobs)
    mixing: FloatArray  # (outputs, outputs): a root of the shocks' correlation
    incoming_noise: FloatArray  # (incoming,)
    sensor_gain: FloatArray  # (sensors, outputs), the median
    sensor_noise: FloatArray  # (sensors,)
    cumulative_mix: FloatArray  # (products,)


# What ranges may change. Until a plant is drawn, all plants share one row of each.
DRAWN = (
    *("settings", "outputs", "gain", "curvature", "mixing"),
    *("incoming_noise", "sensor_gain", "sensor_noise", "cumulative_mix"),
)


@inline_routine
def own_design(batch: Design, plant: int) -> Design:
    """One plant's part of a batch's design."""
    row = parameter_row(batch.settings, plant)
    return Design(
        batch.at,
        batch.settings[row],
        batch.outputs[row],
        batch.knobs,
        batch.gain[row],
        batch.model_gain,
        batch.inverse,
        batch.curvature[row],
        batch.move_cost,
        batch.mixing[row],
        batch.incoming_noise[row],
        batch.sensor_gain[row],
        batch.sensor_noise[row],
        batch.cumulative_mix[row],
    )


class State(NamedTuple):
    """What each plant has of its own. The first axis is the plant."""

    plants: Records
    tools: Records  # (tools,)
    disturbances: Records  # (tools, outputs)
    gain: FloatArray  # (products, outputs, inputs)
    curvature: FloatArray  # (products, outputs): a factor on the design's
    offset: FloatArray  # (tools, products, outputs)
    sensor_gain: FloatArray  # (sensors, outputs)
    upcoming: FloatArray  # (row,)
    runs: FloatArray  # (metrology delay + 1, row): a ring of the latest, flagged if measured
    last_run: FloatArray  # (tools, products, 2, row): each thread's last, and a moving mean
    last_measured: FloatArray  # the same, of the runs whose measurement has arrived
    shown: FloatArray  # (outputs + knobs,): the last run's, in engineering units
    tallies: Records  # (outputs, 2)


def design_of(scenario: ModuleScenario, codec: ModuleCodec) -> Design:
    """The design of a batch whose plants all follow `scenario`."""
    model = codec.model
    scale, unit = model.scale, model.knob_unit
    knobs = np.zeros(len(unit), KNOB)
    knobs["lowest"] = (model.recipe_min - model.recipe) / unit
    knobs["highest"] = (model.recipe_max - model.recipe) / unit
    knobs["slope"], knobs["bend"] = codec.slope, codec.bend
    knobs["nominal"], knobs["unit"] = model.recipe, unit
    arrays = {
        "model_gain": _scaled_gain(model, model.gain, model.feed_forward),
        "inverse": model.right_inverse * scale / unit[:, None],
        "move_cost": model.move_cost * np.outer(unit, unit),
    }
    arrays |= {name: row[None] for name, row in drawn_rows(scenario, model).items()}
    contiguous = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    return Design(at=codec.layout, knobs=knobs, **contiguous)


def drawn_rows(scenario: ModuleScenario, model: ModuleModel) -> dict[str, Records]:
    """One plant's row of each array in `DRAWN`."""
    array = partial(scenario.array, sizes=scenario.sizes)
    scale, unit = model.scale, model.knob_unit
    settings = np.zeros(1, SETTINGS)
    for name in _COPIED:
        settings[name] = getattr(scenario, name)
    settings["wear_unit"] = layout.wear_unit(model)
    outputs = np.zeros(len(scale), OUTPUT)
    for name in _SCALED:
        outputs[name] = array(name) / scale
    outputs["persistence"] = 1 - array("theta")
    outputs["target"], outputs["scale"] = model.target, scale
    variances, directions = np.linalg.eigh(array("correlation"))
    mix = array("mix")
    return {
        "settings": settings,
        "outputs": outputs,
        "gain": _scaled_gain(model, array("gain"), array("feed_forward")),
        "curvature": array("curvature") * np.outer(unit, unit) / scale[:, None, None],
        "mixing": directions * np.sqrt(np.maximum(variances, 0)) @ directions.T,
        "incoming_noise": array("incoming_noise") / model.incoming_unit,
        "sensor_gain": array("sensor_gain") * scale / model.tolerance,
        "sensor_noise": array("sensor_noise"),
        "cumulative_mix": mix.cumsum() / mix.sum(),
    }


def with_own_rows(design: Design, plants: int) -> Design:
    """The design with a copy of the shared rows for each plant."""
    shared = {name: getattr(design, name) for name in DRAWN}
    check_batch_size(plants, sum(row.nbytes for row in shared.values()))
    return design._replace(**{name: row.repeat(plants, axis=0) for name, row in shared.items()})


def _scaled_gain(model: ModuleModel, gain: FloatArray, feed_forward: FloatArray) -> FloatArray:
    """(outputs, inputs), in scales of the output per unit of the input."""
    per_input = np.concatenate([model.knob_unit, model.incoming_unit]) / model.scale[:, None]
    return np.concatenate([gain, feed_forward], axis=1) * per_input


def blank_state(codec: ModuleCodec, plants: int) -> State:
    model, row = codec.model, codec.layout.row
    (outputs, knobs), threads = model.gain.shape, (model.tools, model.products)
    parts: list[tuple[Any, tuple[int, ...]]] = [
        (PLANT, ()),
        (TOOL, (model.tools,)),
        (DISTURBANCE, (model.tools, outputs)),
        (float, (model.products, outputs, knobs + len(model.incoming_unit))),
        (float, (model.products, outputs)),
        (float, (*threads, outputs)),
        (float, (model.sensors, outputs)),
        (float, (row,)),
        (float, (model.metrology_delay + 1, row)),
        (float, (*threads, 2, row)),
        (float, (*threads, 2, row)),
        (float, (outputs + knobs,)),
        (TALLY, (outputs, 2)),
    ]
    check_batch_size(plants, sum(np.dtype(kind).itemsize * math.prod(s) for kind, s in parts))
    return State(*(np.zeros((plants, *shape), kind) for kind, shape in parts))
