"""The workcenter's kernels. A step is one action of one free tool.

In each slot, lots arrive, measurements are delivered, the free tools act in their order, and the
lots that still wait are charged. docs/reference/workcenter.md has the equations.
"""

import math

from fabgym.core.arrays import IntArray, Record, Records
from fabgym.core.compiler import inline_routine, kernel, routine
from fabgym.core.streams import exponential, normal, seed_stream, uniform
from fabgym.core.time_average import time_average_cost
from fabgym.run_to_run.disturbance import disturbed
from fabgym.workcenter.actions import CONTROL_WAFER, IDLE, MAINTENANCE, is_allowed, run_of
from fabgym.workcenter.records import LOGGED_SLOTS
from fabgym.workcenter.wear import worn_hazard, worn_variance

ARRIVALS, RUNS, SERVICES, OFFSETS = range(4)  # the sources of chance

# For the reward alone.
USUAL_COST = 0.05  # per tool and slot, in mean values of a lot; it gives a reward of 0
LONGEST_QUEUE = 8  # lots per tool; the reward leaves out the waiting of any more


@kernel
def restart(
    index: int,
    seed: int,
    all_settings: Records,
    plants: Records,
    all_tools: Records,
    all_queues: Records,
    all_threads: Records,
    all_samples: Records,
) -> None:
    settings, plant = all_settings[0], plants[index]
    tools, queues, threads = all_tools[index], all_queues[index], all_threads[index]
    plant.slot = plant.waiting = plant.steps = 0
    plant.time = plant.spent = plant.rebate = 0.0
    for number in range(len(tools)):
        seed_stream(tools[number].run_stream, seed, RUNS, number)
        seed_stream(tools[number].service_stream, seed, SERVICES, number)
        seed_stream(plant.offset_stream, seed, OFFSETS, number)
        _restart_tool(settings, plant, tools[number], threads[number])
    for product in range(len(queues)):
        queue = queues[product]
        queue.lots = queue.runs = queue.waited = 0
        queue.squared_error = 0.0
        seed_stream(queue.arrivals, seed, ARRIVALS, product)
        seed_stream(queue.replay, seed, ARRIVALS, product)
        queue.next_arrival = exponential(queue.arrivals) / queue.rate
        queue.oldest_arrival = exponential(queue.replay) / queue.rate
    _open_slot(settings, plant, tools, queues, threads, all_samples[index])


@inline_routine
def _restart_tool(settings: Record, plant: Record, tool: Record, threads: Records) -> None:
    """A clean tool, some way into its cycle of maintenance, whose estimates are all right."""
    tool.unchecked = tool.free_in = tool.runs = 0
    tool.down = tool.excursion = False
    tool.risk = 0.0
    tool.wear = 1 + int(uniform(tool.service_stream) * settings.initial_wear)
    tool.level = tool.drift * tool.wear + plant.service_spread * normal(tool.service_stream)
    for product in range(len(threads)):
        thread = threads[product]
        thread.offset = plant.thread_spread * normal(plant.offset_stream)
        thread.estimate = tool.level + thread.offset
        thread.age = thread.pending = 0
        thread.wear, thread.error = tool.wear, 0.0


@kernel
def advance(
    first: int,
    last: int,
    actions: IntArray,
    reports: Records,
    all_settings: Records,
    products: Records,
    plants: Records,
    all_tools: Records,
    all_queues: Records,
    all_threads: Records,
    all_samples: Records,
    all_totals: Records,
    logs: Records,
) -> None:
    settings = all_settings[0]
    for index in range(first, last):
        plant, totals = plants[index], all_totals[index]
        tools, queues = all_tools[index], all_queues[index]
        threads, samples = all_threads[index], all_samples[index]
        _act(settings, products, plant, totals, tools, queues, threads, samples, actions[index])
        while not _find_free_tool(plant, tools):
            _close_slot(settings, plant, totals, tools, logs[index])
            _open_slot(settings, plant, tools, queues, threads, samples)
            if plant.slot == plant.slots:
                break
        _report(settings, plant, totals, len(tools), reports[index])


@inline_routine
def _act(
    settings: Record,
    products: Records,
    plant: Record,
    totals: Record,
    tools: Records,
    queues: Records,
    threads: Records,
    samples: Records,
    action: int,
) -> None:
    tool = tools[plant.deciding]
    if tool.free_in > 0:  # the plant is stepped past its end
        return
    if not is_allowed(action, tool, queues):
        action = IDLE
    tool.action, tool.free_in = action, 1
    if action == CONTROL_WAFER:
        _run_control_wafer(settings, plant, totals, tool)
    elif action == MAINTENANCE:
        totals.maintenances += 1
        _service(plant, totals, tool, settings.maintenance_cost, settings.maintenance_slots)
    elif action != IDLE:
        product, measured = run_of(action)
        queue, own_threads = queues[product], threads[plant.deciding]
        _take_oldest_lot(plant, queue)
        plant.rebate += settings.leftover_cost
        output, error = _run_lot(settings, tool, own_threads, product)
        _charge_lot(settings, products[product], totals, tool, queue, error)
        if measured:
            totals.measured += 1
            totals.measurement_cost += settings.measurement_cost
            own_threads[product].pending += 1
            sample = samples[plant.slot % len(samples), plant.deciding]
            sample.taken, sample.product = True, product
            sample.run, sample.wear = tool.runs, tool.wear
            sample.output, sample.error = output, error


@inline_routine
def _take_oldest_lot(plant: Record, queue: Record) -> None:
    plant.waiting -= 1
    queue.lots -= 1
    queue.runs += 1
    queue.waited += queue.wait
    queue.oldest_arrival += exponential(queue.replay) / queue.rate
    _update_wait(plant, queue)


@inline_routine
def _update_wait(plant: Record, queue: Record) -> None:
    queue.wait = plant.slot - int(queue.oldest_arrival) if queue.lots else 0


@inline_routine
def _run_lot(settings: Record, tool: Record, threads: Records, product: int) -> tuple[float, float]:
    """The lot's output before the recipe's correction, and its error after it."""
    hazard = worn_hazard(tool.hazard, tool.wear, settings.wear_rate)
    # Drawn also in an excursion, so that a tool's k-th lot meets the same numbers under any policy.
    if uniform(tool.run_stream) < hazard:
        tool.excursion = True
    tool.risk += (1 - tool.risk) * hazard

    deviation = math.sqrt(worn_variance(tool.noise, tool.wear, settings.wear_rate))
    output = disturbed(tool, threads[product].offset, deviation * normal(tool.run_stream))
    tool.runs += 1
    tool.wear += 1
    tool.unchecked += 1
    for other in range(len(threads)):
        threads[other].age += 1
    return output, output - threads[product].estimate


@inline_routine
def _charge_lot(
    settings: Record, product: Record, totals: Record, tool: Record, queue: Record, error: float
) -> None:
    queue.squared_error += error**2
    totals.off_target_cost += product.error_cost * error**2
    # The true loss would give the excursion away. The expected loss has the same mean.
    loss = settings.excursion_loss * product.value
    totals.excursion_cost += tool.risk * loss
    if tool.excursion:
        totals.spoiled_value += loss


@inline_routine
def _run_control_wafer(settings: Record, plant: Record, totals: Record, tool: Record) -> None:
    totals.wafers += 1
    totals.wafer_cost += settings.wafer_cost
    tool.unchecked, tool.risk = 0, 0.0
    if tool.excursion:
        totals.repairs += 1
        _service(plant, totals, tool, settings.repair_cost, 1 + settings.repair_slots)


@routine
def _service(plant: Record, totals: Record, tool: Record, price: float, slots: int) -> None:
    totals.service_cost += price
    tool.down, tool.free_in = True, slots
    tool.wear = tool.unchecked = 0
    tool.excursion, tool.risk = False, 0.0
    tool.level = plant.service_spread * normal(tool.service_stream)


@inline_routine
def _find_free_tool(plant: Record, tools: Records) -> bool:
    """Let the first tool decide that has yet to act in this slot, if there is one."""
    for number in range(plant.deciding, len(tools)):
        if tools[number].free_in == 0:
            plant.deciding = number
            return True
    return False


@inline_routine
def _close_slot(
    settings: Record, plant: Record, totals: Record, tools: Records, log: Records
) -> None:
    for number in range(len(tools)):
        tool, entry = tools[number], log[plant.slot % LOGGED_SLOTS, number]
        entry.action, entry.down, entry.excursion = tool.action, tool.down, tool.excursion
        tool.free_in -= 1
        if tool.free_in == 0:
            tool.down = False
    totals.waiting_cost += settings.waiting_cost * plant.waiting
    plant.rebate += settings.waiting_cost * max(plant.waiting - LONGEST_QUEUE * len(tools), 0)
    plant.slot += 1
    if plant.slot == plant.slots:
        totals.waiting_cost += settings.leftover_cost * plant.waiting
        plant.rebate += settings.leftover_cost * plant.waiting


@inline_routine
def _open_slot(
    settings: Record,
    plant: Record,
    tools: Records,
    queues: Records,
    threads: Records,
    samples: Records,
) -> None:
    plant.deciding = 0
    for product in range(len(queues)):
        queue = queues[product]
        while queue.next_arrival < plant.slot + 1:
            plant.waiting += 1
            queue.lots += 1
            queue.next_arrival += exponential(queue.arrivals) / queue.rate
        _update_wait(plant, queue)
    for number in range(len(tools)):
        sample = samples[plant.slot % len(samples), number]
        if sample.taken:
            _deliver(settings, sample, tools[number], threads[number, sample.product])


@inline_routine
def _deliver(settings: Record, sample: Record, tool: Record, thread: Record) -> None:
    thread.estimate += settings.ewma_weight * (sample.output - thread.estimate)
    thread.age, thread.wear, thread.error = tool.runs - sample.run, sample.wear, sample.error
    thread.pending -= 1
    sample.taken = False


@inline_routine
def _report(
    settings: Record, plant: Record, totals: Record, tool_count: int, report: Record
) -> None:
    time = plant.slot + plant.deciding / tool_count  # the tools' turns share their slot
    spent = totals.waiting_cost + totals.off_target_cost + totals.excursion_cost
    spent += totals.measurement_cost + totals.wafer_cost + totals.service_cost
    mean_before = plant.spent / plant.time if plant.steps else 0.0
    report.mean_cost = spent / time
    report.cost = time_average_cost(plant.steps, mean_before, report.mean_cost)
    report.spent = spent - plant.spent
    report.slot, report.elapsed_slots = time, time - plant.time
    report.truncated = plant.slot >= plant.slots
    plant.steps, plant.time, plant.spent = plant.steps + 1, time, spent
    report.reward = _reward(settings, plant, tool_count, report)
    plant.rebate = 0.0


@inline_routine
def _reward(settings: Record, plant: Record, tool_count: int, report: Record) -> float:
    """Minus the step's money, rearranged so that a learner need not look far ahead.

    Each expected arrival pays `leftover_cost` at once, and a lot that runs earns it back. So an
    episode's return depends on its cost and not on its steps. A new agent lets the queue explode,
    and the waiting of a very long queue would drown all else.
    """
    budget = USUAL_COST * tool_count * settings.mean_value
    deposits = settings.leftover_cost * settings.lots_per_slot
    gain = (budget - deposits) * report.elapsed_slots + plant.rebate - report.spent
    return 0.4 * gain / settings.mean_value
