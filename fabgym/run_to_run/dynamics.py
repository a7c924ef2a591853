"""The kernels of all three run-to-run plants.

    output = error - ratio * offset + disturbance
    disturbance[k] = disturbance[k - 1] + drift + shock[k] - theta * shock[k - 1]

which is intercept + gain * recipe + disturbance, with the recipe written as the offset that it
cancels in the model. The arrays from `mix_tools` on are None unless the plant has those features of
high mix, or the terms of `extra_terms.py`. Numba then compiles their branches away.
"""

import math
from typing import Any

import numpy as np

from fabgym.core.arrays import FloatArray, Record, Records
from fabgym.core.compiler import inline_routine, kernel, prefetch
from fabgym.core.plants import parameter_row
from fabgym.core.streams import normal, seed_stream, uniform
from fabgym.run_to_run import extra_terms, high_mix, layout
from fabgym.run_to_run.capability import tally
from fabgym.run_to_run.disturbance import disturbed, flyer
from fabgym.run_to_run.observation import (
    bounded,
    compress,
    forget_thread,
    note_measurement,
    show_additive,
    show_thread,
)

SCHEDULE, SHOCKS, SAMPLING, UPKEEP, LAUNCHES, FLYERS, THREAD_SHOCKS, METROLOGY = range(8)
BLOCK = 64
# Offsets this close are one recipe, since an action in single precision cannot repeat it exactly.
SAME_RECIPE = 1e-3


@inline_routine
def _schedule(
    settings: Record, models: Records, plant: Record, tools: Records, thread_mix: Any
) -> None:
    """Choose the next tool, and then its product by chance or by its place in the cycle."""
    if thread_mix is not None:
        thread = np.searchsorted(thread_mix, uniform(plant.schedule))
        plant.tool, plant.product = thread // len(models), thread % len(models)
        return
    plant.tool = min(int(uniform(plant.schedule) * len(tools)), len(tools) - 1)
    if settings.cycle:
        share = (tools[plant.tool].clock % settings.cycle + 0.5) / settings.cycle
    else:
        share = uniform(plant.schedule)
    product = models[min(int(share * len(models)), len(models) - 1)].guide
    while share > models[product].cumulative_share:
        product += 1
    plant.product = product


@inline_routine
def _applied_offset(settings: Record, model: Record, thread: Record, action: float) -> float:
    """The offset that the action's recipe cancels, within the recipe's limits."""
    correction = settings.slope * action / (1 - settings.bend * action * action)
    asked = thread.residual * layout.OFFSET_UNIT + correction
    return min(max(asked, model.lowest), model.highest)


@inline_routine
def _count_run(
    model: Record, plant: Record, tool: Record, thread: Record, offset: float, output: float
) -> None:
    """Advance the clocks, and add the run to the sums behind the metrics."""
    tool.clock += 1
    plant.run += 1
    plant.limited += min(offset - model.lowest, model.highest - offset) < SAME_RECIPE
    move = abs(offset - thread.applied)
    # No `if` here: it would go either way at random, which stalls the processor.
    moved = (thread.runs > 0) & (move > SAME_RECIPE + 1e-6 * abs(offset))
    plant.moved += moved
    plant.move_sum += moved * move * abs(model.recipe_per_offset)
    thread.applied = bounded(offset)
    plant.output_sum += output
    thread.runs += 1
    thread.squared_sum += output * output


@inline_routine
def _mark(row: FloatArray, plant: Record, tool_count: int, value: float) -> None:
    row[layout.COMMON_FEATURES + plant.tool] = value
    row[layout.COMMON_FEATURES + tool_count + plant.product] = value


@inline_routine
def _show_upcoming(
    settings: Record,
    index: Any,
    row: FloatArray,
    plant: Record,
    tools: Records,
    threads: Records,
    mix_tools: Records,
    mix_products: Records,
) -> None:
    tool, thread = tools[plant.tool], threads[plant.tool, plant.product]
    row[layout.TOOL] = plant.tool * (1 / threads.shape[0])
    row[layout.PRODUCT] = plant.product * (1 / threads.shape[1])
    show_thread(row, tool, thread, threads.shape[1])
    if mix_tools is None:
        _mark(row, plant, len(tools), 1.0)
    else:
        mix_tool = mix_tools[index, plant.tool]
        wear = high_mix.wear(settings, tool.clock + 1, mix_tool)
        row[layout.WEAR] = wear / max(settings.maintenance_interval, 1.0)
        show_additive(row, tool.clock, mix_tool, mix_products[index, plant.product], thread)


@inline_routine
def _restart_extra_terms(seed: int, extra_tools: Records, extra_threads: Records) -> None:
    tools, products = extra_threads.shape
    for tool in range(tools):
        extra_tools[tool].wander = 0.0
        seed_stream(extra_tools[tool].metrology, seed, METROLOGY, tool)
        for product in range(products):
            thread = extra_threads[tool, product]
            thread.level = 0.0
            seed_stream(thread.shocks, seed, THREAD_SHOCKS, tool * products + product)


@kernel
def restart(
    index: int,
    seed: int,
    all_tool_models: Records,
    observations: FloatArray,
    all_settings: Records,
    all_models: Records,
    plants: Records,
    all_tools: Records,
    all_threads: Records,
    tallies: Records,
    mix_tools: Records,
    mix_products: Records,
    samples: Records,
    thread_mix: Any,
    extra_tools: Records,
    extra_threads: Records,
) -> None:
    own = parameter_row(all_settings, index)
    settings, models = all_settings[own], all_models[own]
    tool_models = all_tool_models[own]
    plant, row = plants[index], observations[index]
    tools, threads = all_tools[index], all_threads[index]
    plant.run = plant.limited = plant.moved = 0
    plant.output_sum = plant.move_sum = 0.0
    seed_stream(plant.schedule, seed, SCHEDULE, 0)
    seed_stream(plant.sampling, seed, SAMPLING, 0)
    seed_stream(plant.flyers, seed, FLYERS, 0)
    for number in range(len(tools)):
        tool, model = tools[number], tool_models[number]
        tool.level = tool.output_sum = 0.0
        tool.clock = 0
        tool.drift, tool.persistence, tool.noise = model.drift, 1 - model.theta, model.noise
        seed_stream(tool.shocks, seed, SHOCKS, number)
        for product in range(len(models)):
            thread = threads[number, product]
            thread.error = models[product].error
            thread.runs, thread.squared_sum = 0, 0.0
            forget_thread(thread)
    if extra_tools is not None:
        _restart_extra_terms(seed, extra_tools[index], extra_threads[index])
    for feature in range(len(row)):
        row[feature] = 0.0
    row[layout.FIRST] = 1.0
    if samples is not None:
        for slot in range(samples.shape[1]):
            samples[index, slot].taken = False
        for number in range(len(tools)):
            mix_tool = mix_tools[index, number]
            mix_tool.trend = 0.0
            seed_stream(mix_tool.upkeep, seed, UPKEEP, number)
            high_mix.draw_tool(settings, tools[number], mix_tool)
        for number in range(len(models)):
            mix_product = mix_products[index, number]
            seed_stream(mix_product.launches, seed, LAUNCHES, number)
            high_mix.launch(settings, models[number], 0, mix_product, number, threads)
    _schedule(settings, models, plant, tools, thread_mix)
    _show_upcoming(settings, index, row, plant, tools, threads, mix_tools, mix_products)
    compress(row, settings.compressed)


@kernel
def advance(
    first: int,
    last: int,
    actions: FloatArray,
    reports: Records,
    observations: FloatArray,
    all_settings: Records,
    all_models: Records,
    plants: Records,
    all_tools: Records,
    all_threads: Records,
    tallies: Records,
    mix_tools: Records,
    mix_products: Records,
    samples: Records,
    thread_mix: Any,
    extra_tools: Records,
    extra_threads: Records,
) -> None:
    """Make one run on each plant.

    The work is split into short loops over a block of plants, so that the processor can work on
    several plants at once.
    """
    for start in range(first, last, BLOCK):
        low, high = np.uint64(start), np.uint64(min(start + BLOCK, last))
        for index in range(low, high):
            plant = plants[index]
            prefetch(all_tools[index, plant.tool])
            prefetch(all_threads[index, plant.tool, plant.product])
        for index in range(low, high):
            plant, row, report = plants[index], observations[index], reports[index]
            own = parameter_row(all_settings, index)
            settings, model = all_settings[own], all_models[own, plant.product]
            tool = all_tools[index, plant.tool]
            thread = all_threads[index, plant.tool, plant.product]
            ratio = model.ratio if samples is None else mix_products[index, plant.product].ratio
            offset = _applied_offset(settings, model, thread, actions[index, 0])
            output = thread.error - ratio * offset
            shock = tool.noise * normal(tool.shocks)
            if extra_tools is None:
                output = disturbed(tool, output, shock)
            else:
                extra_tool = extra_tools[index, plant.tool]
                extra_thread = extra_threads[index, plant.tool, plant.product]
                output += extra_terms.disturbance(tool, extra_tool, extra_thread, shock)
            _count_run(model, plant, tool, thread, offset, output)
            report.tool, report.product = plant.tool, plant.product
            report.recipe = (model.intercept + offset) * model.recipe_per_offset
            report.output = output * settings.scale
            report.cost = report.output * report.output
            report.reward = 1 + 0.25 * output * output  # its logarithm follows below
            report.truncated = plant.run >= settings.runs
            if settings.has_spec:
                tally(tallies[index, 0], report.output, model.lower_spec)
                tally(tallies[index, 1], report.output, model.upper_spec)
            # From here on, `output` is what metrology says.
            if extra_tools is not None:
                output += extra_terms.measurement_error(extra_tools[index, plant.tool])
            if settings.flyer_rate:
                output += flyer(plant.flyers, settings.flyer_rate, settings.flyer_size)
            if samples is None:
                note_measurement(row, tool, thread, tool.clock, offset, output)
                row[layout.FIRST] = 0.0
                row[layout.MEASURED_TOOL] = row[layout.TOOL]
                row[layout.MEASURED_PRODUCT] = row[layout.PRODUCT]
                _mark(row, plant, all_tools.shape[1], 0.0)
            else:
                sample = samples[index, plant.run % settings.sample_slots]
                mix_tool = mix_tools[index, plant.tool]
                high_mix.send_sample(settings, plant, tool.clock, mix_tool, sample, offset, output)
        for index in range(low, high):
            plant = plants[index]
            own = parameter_row(all_settings, index)
            settings, models = all_settings[own], all_models[own]
            _schedule(settings, models, plant, all_tools[index], thread_mix)
            prefetch(all_tools[index, plant.tool])
            prefetch(all_threads[index, plant.tool, plant.product])
        for index in range(low, high):
            plant, row = plants[index], observations[index]
            own = parameter_row(all_settings, index)
            settings, models = all_settings[own], all_models[own]
            tools, threads = all_tools[index], all_threads[index]
            if samples is not None:
                sample = samples[index, (plant.run + 1) % settings.sample_slots]
                mix = mix_tools[index], mix_products[index]
                high_mix.prepare_run(settings, row, plant, models, tools, threads, *mix)
                high_mix.receive_sample(settings, row, sample, tools, threads, *mix)
                if extra_tools is not None:
                    if mix_tools[index, plant.tool].maintained_at == tools[plant.tool].clock:
                        extra_tools[index, plant.tool].wander = 0.0
                    if row[layout.NEW_PRODUCT]:
                        extra_terms.forget_product(extra_threads[index], plant.product)
            _show_upcoming(settings, index, row, plant, tools, threads, mix_tools, mix_products)
        for index in range(low, high):
            compress(observations[index], all_settings[0].compressed)  # the same in all plants
        for index in range(low, high):
            reports[index].reward = -0.1 * math.log(reports[index].reward)
