"""Compiled rules of the high-mix plant: product launches, maintenance and late metrology.

Each routine works on the records of one plant.
"""

import math

from fabgym.core.arrays import FloatArray, Record, Records
from fabgym.core.compiler import routine
from fabgym.core.streams import exponential, normal, uniform
from fabgym.run_to_run import layout
from fabgym.run_to_run.observation import fit_additive, forget_thread, note_measurement


@routine
def draw_tool(settings: Record, tool: Record, mix_tool: Record) -> None:
    tool.drift *= 1 + settings.drift_spread * normal(mix_tool.upkeep)
    shift = settings.theta_spread * (2 * uniform(mix_tool.upkeep) - 1)
    tool.persistence = min(max(tool.persistence + shift, 0.0), 1.0)
    maintain(settings, tool, mix_tool)


@routine
def maintain(settings: Record, tool: Record, mix_tool: Record) -> None:
    """Undo the tool's drift, imperfectly, and plan its next maintenance."""
    tool.level = settings.maintenance_step * normal(mix_tool.upkeep)
    interval = settings.maintenance_interval * (0.5 + uniform(mix_tool.upkeep))
    mix_tool.due_at = tool.clock + int(interval + 0.5) if interval else -1
    mix_tool.maintained_at = mix_tool.seen_at = tool.clock
    mix_tool.measurements = 0
    mix_tool.level = mix_tool.surprise = 0.0


@routine
def launch(
    settings: Record,
    model: Record,
    run: int,
    product: Record,
    number: int,
    threads: Records,
) -> None:
    """Give a product's number to a new product, of which nothing has been measured."""
    stream = product.launches
    life = settings.product_life * exponential(stream)
    product.launched_at = run
    product.retires_at = run + life if life else math.inf
    product.measurements = 0
    product.offset = 0.0
    product.ratio = ratio = model.ratio * math.exp(settings.gain_spread * normal(stream))
    error = model.error + (model.ratio - ratio) * model.intercept
    error += settings.intercept_spread * normal(stream)
    for tool in range(len(threads)):
        thread = threads[tool, number]
        thread.error = error + settings.thread_spread * normal(stream)
        forget_thread(thread)


@routine
def prepare_run(
    settings: Record,
    row: FloatArray,
    plant: Record,
    models: Records,
    tools: Records,
    threads: Records,
    mix_tools: Records,
    mix_products: Records,
) -> None:
    """Maintain the upcoming tool and replace the upcoming product, if their time has come."""
    for feature in range(len(row)):
        row[feature] = 0.0
    tool, product = tools[plant.tool], mix_products[plant.product]
    if tool.clock == mix_tools[plant.tool].due_at:
        maintain(settings, tool, mix_tools[plant.tool])
    if plant.run >= product.retires_at:
        launch(settings, models[plant.product], plant.run, product, plant.product, threads)
        row[layout.NEW_PRODUCT] = 1.0


@routine
def wear(settings: Record, clock: int, mix_tool: Record) -> int:
    """The place of the tool's run number `clock` among those since maintenance."""
    return clock - mix_tool.maintained_at if settings.maintenance_interval else 0


@routine
def send_sample(
    settings: Record,
    plant: Record,
    clock: int,
    mix_tool: Record,
    sample: Record,
    offset: float,
    output: float,
) -> None:
    sample.taken = uniform(plant.sampling) < settings.sampling
    sample.tool = plant.tool
    sample.product = plant.product
    sample.wear = wear(settings, clock, mix_tool)
    sample.run = plant.run
    sample.clock = clock
    sample.offset = offset
    sample.output = output


@routine
def receive_sample(
    settings: Record,
    row: FloatArray,
    sample: Record,
    tools: Records,
    threads: Records,
    mix_tools: Records,
    mix_products: Records,
) -> None:
    """Show a measurement that has arrived, unless its product has been retired meanwhile."""
    product = mix_products[sample.product]
    if not sample.taken or sample.run <= product.launched_at:
        return
    tool, thread = tools[sample.tool], threads[sample.tool, sample.product]
    note_measurement(row, tool, thread, sample.clock, sample.offset, sample.output)
    fit_additive(mix_tools[sample.tool], product, thread, sample)
    row[layout.MEASURED_TOOL] = sample.tool / len(tools)
    row[layout.MEASURED_PRODUCT] = sample.product / len(mix_products)
    row[layout.MEASURED_WEAR] = sample.wear / max(settings.maintenance_interval, 1.0)
    row[layout.MEASURED_LAG] = tool.clock - sample.clock
