"""The kernels of a process module. With u the recipe and x the incoming measurements:

output = gain[product] (u, x) + u' curvature u + disturbance[tool] + offset[tool, product]
signals = sensor_gain (output - model_gain (u, x)) + noise
"""

import math

from fabgym.core.arrays import FloatArray, Record, Records
from fabgym.core.compiler import kernel, routine
from fabgym.core.linear import dot
from fabgym.core.streams import normal, seed_stream, uniform
from fabgym.run_to_run.capability import tally
from fabgym.run_to_run.disturbance import disturbed, flyer
from fabgym.run_to_run.module.arrays import Design, State, own_design
from fabgym.run_to_run.module.layout import FLAG, PRODUCT, RECIPE, TOOL, WEAR
from fabgym.run_to_run.module.model import SCALES_PER_TOLERANCE
from fabgym.run_to_run.module.observation import note, observe

TRUTH, SCHEDULE, INCOMING, SENSORS, SAMPLING, FLYERS, SHOCKS, UPKEEP = range(8)


@kernel
def restart(index: int, seed: int, batch: Design, state: State, observations: FloatArray) -> None:
    """Draw the true plant into a state of zeros."""
    design = own_design(batch, index)
    plant, settings = state.plants[index], design.settings[0]
    truth = plant.schedule  # free until the schedule starts
    seed_stream(truth, seed, TRUTH, 0)
    for number, output in enumerate(design.outputs):
        for product in range(state.gain.shape[1]):
            _spread(state.gain[index, product, number], design.gain[number], settings, truth)
            state.curvature[index, product, number] = math.exp(settings.gain_spread * normal(truth))
            offset = output.product_spread * normal(truth)
            for offsets in state.offset[index]:
                offsets[product, number] = offset + output.thread_spread * normal(truth)
        for disturbances in state.disturbances[index]:
            disturbances[number].drift = output.drift * (1 + settings.drift_spread * normal(truth))
            disturbances[number].persistence = output.persistence
    for sensor, median in enumerate(design.sensor_gain):
        _spread(state.sensor_gain[index, sensor], median, settings, truth)
    for number, tool in enumerate(state.tools[index]):
        seed_stream(tool.shocks, seed, SHOCKS, number)
        seed_stream(tool.upkeep, seed, UPKEEP, number)
    seed_stream(plant.schedule, seed, SCHEDULE, 0)
    seed_stream(plant.incoming, seed, INCOMING, 0)
    seed_stream(plant.sensors, seed, SENSORS, 0)
    seed_stream(plant.sampling, seed, SAMPLING, 0)
    seed_stream(plant.flyers, seed, FLYERS, 0)
    _schedule(design, state, index)
    observe(design, state, index, observations[index])


@kernel
def advance(
    first: int,
    last: int,
    batch: Design,
    state: State,
    actions: FloatArray,
    observations: FloatArray,
) -> None:
    for index in range(first, last):
        design = own_design(batch, index)
        plant, ring = state.plants[index], state.runs[index]
        run = ring[plant.run % len(ring)]
        for place, value in enumerate(state.upcoming[index]):
            run[place] = value
        _set_knobs(design, state, index, run, actions[index])
        _process(design, state, index, run)
        _sense(design, state, index, run)
        note(state.last_run[index], run)
        plant.run += 1
        if ring[plant.run % len(ring), FLAG]:
            note(state.last_measured[index], ring[plant.run % len(ring)])
        _schedule(design, state, index)
        observe(design, state, index, observations[index])


@kernel
def report(
    first: int, last: int, batch: Design, state: State, reports: Records, details: FloatArray
) -> None:
    """Apart from `advance`, since the type of a report follows the number of outputs and knobs."""
    for index in range(first, last):
        plant, ring, entry = state.plants[index], state.runs[index], reports[index]
        run = ring[(plant.run - 1) % len(ring)]
        entry.tool, entry.product = int(run[TOOL]), int(run[PRODUCT])
        entry.cost, entry.move_cost = plant.cost, plant.move_cost
        entry.reward = -0.1 * math.log1p(SCALES_PER_TOLERANCE * plant.cost)
        entry.truncated = plant.run >= own_design(batch, index).settings[0].runs
        for place, value in enumerate(state.shown[index]):
            details[index, place] = value


@routine
def _spread(true: FloatArray, median: FloatArray, settings: Record, stream: Record) -> None:
    for place, value in enumerate(median):
        true[place] = value * math.exp(settings.gain_spread * normal(stream))


@routine
def _schedule(design: Design, state: State, index: int) -> None:
    """Choose the next run, and maintain its tool if that is due."""
    plant, run, tools = state.plants[index], state.upcoming[index], state.tools[index]
    number = min(int(uniform(plant.schedule) * len(tools)), len(tools) - 1)
    share, product = uniform(plant.schedule), 0
    while product < len(design.cumulative_mix) - 1 and share > design.cumulative_mix[product]:
        product += 1
    tool = tools[number]
    run[FLAG] = tool.wear == tool.life
    if run[FLAG]:
        interval = design.settings[0].maintenance_interval * (0.5 + uniform(tool.upkeep))
        tool.wear, tool.life = 0, int(interval + 0.5) if interval else -1
        for output, disturbance in enumerate(state.disturbances[index, number]):
            disturbance.level = design.outputs[output].maintenance_step * normal(tool.upkeep)
    tool.wear += 1
    run[TOOL], run[PRODUCT], run[WEAR] = number, product, tool.wear
    for place, noise in enumerate(design.incoming_noise):
        run[design.at.incoming + place] = noise * normal(plant.incoming)
    _suggest(design, run, state.last_measured[index, number, product, 0])


@routine
def _suggest(design: Design, run: FloatArray, measured: FloatArray) -> None:
    """The recipe of action 0 cancels the thread's last residual and the incoming values."""
    at, knobs = design.at, len(design.knobs)
    for number, knob in enumerate(design.knobs):
        setting = 0.0
        for output, gains in enumerate(design.model_gain):
            expected = measured[at.residual + output] + dot(gains[knobs:], run[at.incoming :])
            setting -= design.inverse[number, output] * expected
        run[RECIPE + number] = min(max(setting, knob.lowest), knob.highest)


@routine
def _set_knobs(
    design: Design, state: State, index: int, run: FloatArray, action: FloatArray
) -> None:
    plant, recipe, limited = state.plants[index], run[RECIPE:], False
    for number, knob in enumerate(design.knobs):
        correction = knob.slope * action[number] / (1 - knob.bend * action[number] ** 2)
        recipe[number] = min(max(recipe[number] + correction, knob.lowest), knob.highest)
        # A float32 action cannot land exactly on a limit.
        limited |= min(recipe[number] - knob.lowest, knob.highest - recipe[number]) < 1e-3
        state.shown[index, len(design.outputs) + number] = knob.nominal + knob.unit * recipe[number]
    before = state.last_run[index, int(run[TOOL]), int(run[PRODUCT]), 0, RECIPE:]
    plant.move_cost = 0.0
    for number, weights in enumerate(design.move_cost):
        moved = dot(weights, recipe) - dot(weights, before)
        plant.move_cost += moved * (recipe[number] - before[number])
    plant.move_cost_sum += plant.move_cost
    if limited:
        plant.limited += 1


@routine
def _process(design: Design, state: State, index: int, run: FloatArray) -> None:
    """Make the run: its outputs, their cost, and their residuals."""
    plant, number, product = state.plants[index], int(run[TOOL]), int(run[PRODUCT])
    disturbances, inputs = state.disturbances[index, number], run[RECIPE:]
    for disturbance in disturbances:
        disturbance.shock = normal(state.tools[index, number].shocks)
    plant.cost, in_spec = plant.move_cost, True
    for place, output in enumerate(design.outputs):
        shock = bend = 0.0
        for other, weight in enumerate(design.mixing[place]):
            shock += weight * disturbances[other].shock
        for knob, weights in enumerate(design.curvature[place]):
            bend += inputs[knob] * dot(weights, inputs)
        error = dot(state.gain[index, product, place], inputs)
        error += state.curvature[index, product, place] * bend
        error += state.offset[index, number, product, place]
        error = disturbed(disturbances[place], error, output.noise * shock)

        run[design.at.residual + place] = error - dot(design.model_gain[place], inputs)
        state.shown[index, place] = output.target + output.scale * error
        plant.cost += (error / SCALES_PER_TOLERANCE) ** 2
        in_spec &= abs(error) <= SCALES_PER_TOLERANCE
        tally(state.tallies[index, place, 0], error, -SCALES_PER_TOLERANCE)
        tally(state.tallies[index, place, 1], error, SCALES_PER_TOLERANCE)
    if not in_spec:
        plant.out_of_spec += 1


@routine
def _sense(design: Design, state: State, index: int, run: FloatArray) -> None:
    """The sensors see every run. Metrology sees a sample, now and then wrongly."""
    plant, settings, residuals = state.plants[index], design.settings[0], run[design.at.residual :]
    for sensor, gains in enumerate(state.sensor_gain[index]):
        noise = design.sensor_noise[sensor] * normal(plant.sensors)
        run[design.at.sensors + sensor] = dot(gains, residuals) + noise
    run[FLAG] = uniform(plant.sampling) < settings.sampling
    plant.measured += int(run[FLAG])
    size = settings.flyer_size * SCALES_PER_TOLERANCE
    for place in range(len(residuals)):
        residuals[place] += flyer(plant.flyers, settings.flyer_rate, size)
