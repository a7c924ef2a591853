"""Compiled code that keeps the summaries of past measurements and writes the observation.

It uses only what a controller could have noted for itself.
"""

import math

import numpy as np

from fabgym.core.arrays import FloatArray, Record
from fabgym.core.jit import inline_routine, routine
from fabgym.run_to_run import layout

BIAS_WEIGHT = 0.2
TOOL_WEIGHT = 0.5
THREAD_WEIGHT = 0.1
TREND_WEIGHT = 0.03
LEAST_PRODUCT_WEIGHT = 0.05


@inline_routine
def bounded(value: float) -> float:
    return min(max(value, -layout.LIMIT), layout.LIMIT)


@inline_routine
def compress(value: float) -> float:
    """Linear near 0 and a square root far out: invertible, and cheaper than a logarithm."""
    return bounded(value / math.sqrt(4.0 + abs(value) * (4.0 / layout.KNEE)))


@inline_routine
def note_measurement(
    row: FloatArray, tool: Record, thread: Record, clock: int, offset: float, output: float
) -> None:
    """Take in one measurement, of the run that was number `clock` on its tool."""
    shown = compress(output)
    tool.output_sum += output
    thread.clock = clock
    thread.tool_output_sum = tool.output_sum
    thread.residual = bounded((output + offset) * (1 / layout.OFFSET_UNIT))
    thread.output = shown
    thread.bias += BIAS_WEIGHT * (shown - thread.bias)
    row[layout.ARRIVED] = 1.0
    row[layout.MEASURED_OFFSET] = bounded(offset * (1 / layout.OFFSET_UNIT))
    row[layout.MEASURED_OUTPUT] = shown


@inline_routine
def show_thread(row: FloatArray, tool: Record, thread: Record) -> None:
    row[layout.UNMEASURED_THREAD] = thread.clock == 0
    row[layout.LAST_RESIDUAL] = thread.residual
    row[layout.THREAD_OUTPUT] = thread.output
    row[layout.THREAD_BIAS] = bounded(2 * thread.bias)
    row[layout.TOOL_OUTPUTS_SINCE] = compress(tool.output_sum - thread.tool_output_sum)
    row[layout.TOOL_RUNS_SINCE] = compress(0.4 * (tool.clock - thread.clock))


@routine
def fit_additive(tool: Record, product: Record, thread: Record, sample: Record) -> None:
    """Follow residual = tool level + product offset + thread offset, with fixed weights.

    The part that has been measured least takes most of a surprise.
    """
    if sample.clock <= tool.maintained_at:
        return
    residual = bounded(sample.output + sample.offset)
    surprise = residual - tool.level - product.offset - thread.offset
    product_weight = max(0.85 / (1 + product.measurements), LEAST_PRODUCT_WEIGHT)
    tool_weight = max(0.85 / (1 + tool.measurements), TOOL_WEIGHT)
    if not tool.measurements:
        product_weight *= 0.6
    rest = (1 - product_weight) * surprise
    product.offset += product_weight * surprise
    tool.level += tool_weight * rest
    thread.offset += THREAD_WEIGHT * (1 - tool_weight) * rest
    tool.surprise = rest
    if tool.measurements:
        tool.trend += TREND_WEIGHT * (rest - tool.trend)
    tool.seen_at = sample.clock
    tool.measurements += 1
    product.measurements += 1


@routine
def show_additive(
    row: FloatArray, clock: int, tool: Record, product: Record, thread: Record
) -> None:
    fitted = tool.level + product.offset + thread.offset
    row[layout.ADDITIVE_GAP] = compress(fitted - np.float64(thread.residual) * layout.OFFSET_UNIT)
    row[layout.THREAD_OFFSET] = compress(4 * thread.offset)
    row[layout.PRODUCT_OFFSET] = compress(0.5 * product.offset)
    row[layout.TOOL_LEVEL] = compress(0.5 * tool.level)
    row[layout.TOOL_SURPRISE] = compress(tool.surprise)
    row[layout.TOOL_TREND] = compress(4 * tool.trend)
    row[layout.TOOL_RUNS_UNSEEN] = compress(clock - tool.seen_at)
    row[layout.PRODUCT_DOUBT] = 1 / (1 + product.measurements)
    row[layout.TOOL_DOUBT] = 1 / (1 + tool.measurements)
