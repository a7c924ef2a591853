"""The observation: a row of features for each action, a summary, and the whole observed state.

The rows and the summary are for a network that scores every action with the same weights. They are
computed from the state, which is what the codec decodes.
"""

from fabgym.core.arrays import BoolArray, FloatArray, IntArray, Record, Records
from fabgym.core.compiler import inline_routine, kernel
from fabgym.workcenter.actions import (
    CONTROL_WAFER,
    IDLE,
    MAINTENANCE,
    action_count,
    is_allowed,
    run_action,
)
from fabgym.workcenter.model import expected_value

LIMIT = 5.0  # of every number's size

# An action's row. It is all zeros if the action is forbidden.
ALLOWED, IS_IDLE, IS_CONTROL_WAFER, IS_MAINTENANCE, IS_MEASURED = range(5)
LOTS, WAIT, VALUE, ERROR_COST, SHARE = range(5, 10)  # of a run's product
AGE, FRESH, PENDING, ERROR, ERROR_SIZE, WEAR_GAP, WEAR_GAP_SIZE = range(10, 17)  # of its thread
OTHERS_FRESH, OTHERS_AGE, OTHERS_UNCHECKED, FREE_OTHERS_AGE = range(17, 21)  # on the other tools
ROW_FEATURES = 21

# The summary.
WEAR, UNCHECKED, EXPECTED_VALUE, FRESHNESS, FRESH_LOTS = range(5)  # of the deciding tool
WAITING, TOOLS_DOWN, TOOLS_FREE, MOST_WEAR = range(5, 9)  # the last three of the other tools
MEAN_WEAR, MEAN_UNCHECKED = range(9, 11)  # of all tools
SUMMARY_FEATURES = 11

# The state: these many numbers for each tool, then each queue, then each thread.
TOOL_FEATURES, QUEUE_FEATURES, THREAD_FEATURES = 5, 2, 4

# Usual sizes, by which amounts are shown.
USUAL_WEAR = 32.0
USUAL_RUNS = 8.0  # since a measurement or a control wafer
USUAL_SLOTS = 8.0
USUAL_LOTS = 3.0
NO_AGE = 10**9  # where no other tool has a fresh thread


@inline_routine
def summary_start(products: int) -> int:
    return action_count(products) * ROW_FEATURES


@inline_routine
def state_start(products: int) -> int:
    return summary_start(products) + SUMMARY_FEATURES


def state_size(tools: int, products: int) -> int:
    return tools * TOOL_FEATURES + products * QUEUE_FEATURES + tools * products * THREAD_FEATURES


@inline_routine
def _squash(amount: float, usual: float) -> float:
    """Into (-2, 2), with 0 at 0 and 1 at the usual amount."""
    return 2 * amount / (abs(amount) + usual)


@inline_routine
def _unsquash(shown: float, usual: float) -> float:
    return usual * shown / max(2 - abs(shown), 1e-7)


@inline_routine
def _centred(count: float, usual: float) -> float:
    """Into (-2, 2), with 0 at the usual count."""
    return 2 * _squash(count, usual) - 2


@inline_routine
def _relative(amount: float, usual: float) -> float:
    """From -1 in a straight line, with 0 at the usual amount, up to the limit."""
    return min(amount / usual - 1, LIMIT) if usual > 0 else 0.0


@inline_routine
def _error_unit(tool_model: Record) -> float:
    return 3 * tool_model.noise if tool_model.noise > 0 else 1.0


@kernel
def observe(
    first: int,
    last: int,
    observations: FloatArray,
    all_settings: Records,
    tool_models: Records,
    products: Records,
    plants: Records,
    all_tools: Records,
    all_queues: Records,
    all_threads: Records,
) -> None:
    settings, start = all_settings[0], summary_start(len(products))
    for index in range(first, last):
        deciding, tools = plants[index].deciding, all_tools[index]
        queues, threads = all_queues[index], all_threads[index]
        rows, summary = observations[index, :start], observations[index, start:]
        _show_actions(rows, settings, tool_models, products, deciding, tools, queues, threads)
        _show_summary(summary, settings, products, deciding, tools, queues, threads)
        _show_state(summary[SUMMARY_FEATURES:], tool_models, deciding, tools, queues, threads)


@inline_routine
def _show_actions(
    rows: FloatArray,
    settings: Record,
    tool_models: Records,
    products: Records,
    deciding: int,
    tools: Records,
    queues: Records,
    threads: Records,
) -> None:
    for feature in range(len(rows)):
        rows[feature] = 0
    tool = tools[deciding]
    for action, flag in (
        (IDLE, IS_IDLE),
        (CONTROL_WAFER, IS_CONTROL_WAFER),
        (MAINTENANCE, IS_MAINTENANCE),
    ):
        if is_allowed(action, tool, queues):
            rows[action * ROW_FEATURES + ALLOWED] = 1
            rows[action * ROW_FEATURES + flag] = 1
    for product in range(len(products)):
        if not is_allowed(run_action(product, False), tool, queues):
            continue
        row = rows[run_action(product, False) * ROW_FEATURES :]
        row[ALLOWED] = 1
        _show_product(row, settings, products, queues, product)
        _show_thread(row, tool_models[deciding], tool, threads[deciding, product])
        _show_other_threads(row, deciding, tools, threads, product)
        measured_row = rows[run_action(product, True) * ROW_FEATURES :]
        for feature in range(ROW_FEATURES):
            measured_row[feature] = row[feature]
        measured_row[IS_MEASURED] = 1


@inline_routine
def _show_product(
    row: FloatArray, settings: Record, products: Records, queues: Records, product: int
) -> None:
    row[LOTS] = _centred(queues[product].lots, USUAL_LOTS)
    row[WAIT] = _squash(queues[product].wait, USUAL_SLOTS / 2)
    row[VALUE] = _relative(products[product].value, settings.mean_value)
    row[ERROR_COST] = _relative(products[product].error_cost, settings.mean_error_cost)
    row[SHARE] = _relative(products[product].share, 1 / len(products))


@inline_routine
def _show_thread(row: FloatArray, tool_model: Record, tool: Record, thread: Record) -> None:
    row[AGE] = _centred(thread.age, USUAL_RUNS)
    row[FRESH] = 1 if thread.age < tool.wear else -1
    row[PENDING] = 2 if thread.pending else 0
    row[ERROR] = _squash(thread.error, _error_unit(tool_model))
    row[ERROR_SIZE] = abs(row[ERROR])
    row[WEAR_GAP] = 2 * _squash(tool.wear - thread.wear, 2 * USUAL_WEAR)
    row[WEAR_GAP_SIZE] = abs(row[WEAR_GAP])


@inline_routine
def _show_other_threads(
    row: FloatArray, deciding: int, tools: Records, threads: Records, product: int
) -> None:
    """The product's fresh threads on other tools: how many, and the ones measured last."""
    fresh, least_age, unchecked, least_free_age = 0, NO_AGE, 0, NO_AGE
    for number in range(len(tools)):
        tool, age = tools[number], threads[number, product].age
        if number == deciding or age >= tool.wear:  # a tool that is down has no wear
            continue
        fresh += 1
        if age < least_age:
            least_age, unchecked = age, tool.unchecked
        if tool.free_in == 0:
            least_free_age = min(least_free_age, age)
    row[OTHERS_FRESH] = 4 * fresh / len(tools) - 1.5
    row[OTHERS_AGE] = _centred(least_age, USUAL_RUNS)
    row[OTHERS_UNCHECKED] = _relative(unchecked, USUAL_RUNS)
    row[FREE_OTHERS_AGE] = _squash(least_free_age, USUAL_RUNS) - 2


@inline_routine
def _show_summary(
    summary: FloatArray,
    settings: Record,
    products: Records,
    deciding: int,
    tools: Records,
    queues: Records,
    threads: Records,
) -> None:
    tool, waiting, freshness, fresh_lots = tools[deciding], 0, 0.0, 0.0
    for product in range(len(products)):
        age = threads[deciding, product].age
        weight = USUAL_RUNS / (USUAL_RUNS + age) if age < tool.wear else 0.0
        waiting += queues[product].lots
        freshness += weight
        fresh_lots += weight * queues[product].lots
    summary[WEAR] = _relative(tool.wear, USUAL_WEAR)
    summary[UNCHECKED] = _relative(tool.unchecked, USUAL_RUNS)
    value = expected_value(settings, products, threads[deciding])
    summary[EXPECTED_VALUE] = min(3 * (value - 1), LIMIT)
    summary[FRESHNESS] = _relative(freshness, len(products) / 4)
    summary[FRESH_LOTS] = _centred(fresh_lots, 1.0)
    summary[WAITING] = _centred(waiting, len(tools))

    down, free, most_wear = 0, 0, 0
    for number in range(len(tools)):
        if number == deciding:
            continue
        most_wear = max(most_wear, tools[number].wear)
        if tools[number].down:
            down += 1
        if tools[number].free_in == 0:
            free += 1
    summary[TOOLS_DOWN] = 4 * down / len(tools)
    summary[TOOLS_FREE] = 3 * free / len(tools) - 1
    summary[MOST_WEAR] = _relative(most_wear, 1.5 * USUAL_WEAR)

    wear, unchecked = 0, 0
    for number in range(len(tools)):
        wear += tools[number].wear
        unchecked += tools[number].unchecked
    summary[MEAN_WEAR] = min(3 * _relative(wear / len(tools), USUAL_WEAR), LIMIT)
    summary[MEAN_UNCHECKED] = min(2 * _relative(unchecked / len(tools), USUAL_RUNS), LIMIT)


@inline_routine
def _show_state(
    shown: FloatArray,
    tool_models: Records,
    deciding: int,
    tools: Records,
    queues: Records,
    threads: Records,
) -> None:
    at = 0
    for number in range(len(tools)):
        tool = tools[number]
        shown[at] = 1 if number == deciding else 0
        shown[at + 1] = _squash(tool.wear, USUAL_WEAR)
        shown[at + 2] = _squash(tool.unchecked, USUAL_RUNS)
        shown[at + 3] = _squash(tool.free_in, USUAL_SLOTS)
        shown[at + 4] = 1 if tool.down else 0
        at += TOOL_FEATURES
    for product in range(len(queues)):
        shown[at] = _squash(queues[product].lots, USUAL_LOTS)
        shown[at + 1] = _squash(queues[product].wait, USUAL_SLOTS)
        at += QUEUE_FEATURES
    for number in range(len(tools)):
        for product in range(len(queues)):
            thread = threads[number, product]
            shown[at] = _squash(thread.age, USUAL_WEAR)
            shown[at + 1] = _squash(thread.wear, USUAL_WEAR)
            shown[at + 2] = _squash(thread.error, _error_unit(tool_models[number]))
            shown[at + 3] = _squash(thread.pending, USUAL_LOTS)
            at += THREAD_FEATURES


@kernel
def read_states(
    observations: FloatArray,
    tool_models: Records,
    deciding: IntArray,
    tools: Records,
    queues: Records,
    threads: Records,
) -> None:
    """Undo `_show_state`."""
    tool_count, product_count = threads.shape[1:]
    for plant in range(len(observations)):
        shown, at = observations[plant], state_start(product_count)
        for number in range(tool_count):
            tool = tools[plant, number]
            if shown[at] > 0:
                deciding[plant] = number
            tool.wear = _count(shown[at + 1], USUAL_WEAR)
            tool.unchecked = _count(shown[at + 2], USUAL_RUNS)
            tool.free_in = _count(shown[at + 3], USUAL_SLOTS)
            tool.down = shown[at + 4] > 0
            at += TOOL_FEATURES
        for product in range(product_count):
            queues[plant, product].lots = _count(shown[at], USUAL_LOTS)
            queues[plant, product].wait = _count(shown[at + 1], USUAL_SLOTS)
            at += QUEUE_FEATURES
        for number in range(tool_count):
            for product in range(product_count):
                thread = threads[plant, number, product]
                thread.age = _count(shown[at], USUAL_WEAR)
                thread.wear = _count(shown[at + 1], USUAL_WEAR)
                thread.error = _unsquash(shown[at + 2], _error_unit(tool_models[number]))
                thread.pending = _count(shown[at + 3], USUAL_LOTS)
                thread.fresh = thread.age < tools[plant, number].wear
                at += THREAD_FEATURES


@inline_routine
def _count(shown: float, usual: float) -> int:
    return int(_unsquash(shown, usual) + 0.5)


@kernel
def check_actions(
    actions: IntArray, deciding: IntArray, tools: Records, queues: Records, allowed: BoolArray
) -> None:
    """Replace forbidden actions by idling, and flag the others."""
    for plant in range(len(actions)):
        tool, action = tools[plant, deciding[plant]], actions[plant]
        exists = 0 <= action < action_count(queues.shape[1])
        allowed[plant] = True
        if not (exists and is_allowed(action, tool, queues[plant])):
            actions[plant] = IDLE
            allowed[plant] = tool.free_in > 0  # the episode has ended, so no choice was asked for
