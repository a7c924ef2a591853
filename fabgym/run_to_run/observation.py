"""Compiled code that keeps the summaries of past measurements and writes the observation.

It uses only what a controller could have noted for itself.
"""

import numpy as np

from fabgym.core.arrays import FloatArray, Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.run_to_run import layout

MEAN_WEIGHT = 0.3
TOOL_WEIGHT = 0.5
THREAD_WEIGHT = 0.1
TREND_WEIGHT = 0.03
LEAST_PRODUCT_WEIGHT = 0.05


@inline_routine
def bounded(value: float) -> float:
    return min(max(value, -layout.LIMIT), layout.LIMIT)


@inline_routine
def compress(row: FloatArray, count: int) -> None:
    """Make the unbounded features linear near 0 and a square root far out.

    That is invertible and, unlike a logarithm, takes one vector instruction for eight features.
    """
    features = row[layout.MEASURED_OUTPUT :]
    limit, bend = np.float32(layout.LIMIT), np.float32(4 / layout.KNEE)
    for feature in range(count):
        value = min(max(features[feature], -limit), limit)
        features[feature] = value / np.sqrt(np.float32(4) + bend * abs(value))


@inline_routine
def note_measurement(
    row: FloatArray, tool: Record, thread: Record, clock: int, offset: float, output: float
) -> None:
    """Update the summaries with the measurement of the tool's run number `clock`."""
    output = bounded(output)
    residual = bounded((output + offset) * (1 / layout.OFFSET_UNIT))
    tool.output_sum += output
    kept = 1 - MEAN_WEIGHT if thread.clock else 0.0
    fall = (thread.residual - residual) * layout.OFFSET_UNIT
    outputs = tool.output_sum - thread.tool_output_sum
    thread.mean_output = output + kept * (thread.mean_output - output)
    thread.mean_residual = kept * (thread.mean_residual + fall)
    thread.mean_outputs_since = kept * (thread.mean_outputs_since + outputs)
    thread.mean_runs_since = kept * (thread.mean_runs_since + (clock - thread.clock))
    thread.clock = clock
    thread.tool_output_sum = tool.output_sum
    thread.residual = residual
    thread.output = output
    row[layout.ARRIVED] = 1.0
    row[layout.MEASURED_OFFSET] = bounded(offset * (1 / layout.OFFSET_UNIT))
    row[layout.MEASURED_OUTPUT] = output


@inline_routine
def show_thread(row: FloatArray, tool: Record, thread: Record, products: int) -> None:
    unit = min(5 / products, 1.0)  # the more products, the longer a thread waits
    row[layout.UNMEASURED_THREAD] = thread.clock == 0
    row[layout.LAST_RESIDUAL] = thread.residual
    row[layout.THREAD_OUTPUT] = thread.output
    outputs, runs = tool.output_sum - thread.tool_output_sum, tool.clock - thread.clock
    row[layout.TOOL_OUTPUTS_SINCE] = unit * outputs
    row[layout.TOOL_RUNS_SINCE] = 0.4 * unit * runs
    row[layout.MEAN_RESIDUAL] = 0.4 * thread.mean_residual
    row[layout.MEAN_THREAD_OUTPUT] = thread.mean_output
    row[layout.MEAN_OUTPUTS_SINCE] = 0.4 * unit * (thread.mean_outputs_since + outputs)
    row[layout.MEAN_RUNS_SINCE] = 0.08 * unit * (thread.mean_runs_since + runs)


@inline_routine
def forget_thread(thread: Record) -> None:
    thread.clock = 0
    thread.tool_output_sum = thread.residual = thread.output = thread.offset = 0.0
    thread.mean_output = thread.mean_residual = 0.0
    thread.mean_outputs_since = thread.mean_runs_since = 0.0


@routine
def fit_additive(tool: Record, product: Record, thread: Record, sample: Record) -> None:
    """Track residual = tool level + product offset + thread offset, with fixed weights.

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
    row[layout.ADDITIVE_GAP] = fitted - np.float64(thread.residual) * layout.OFFSET_UNIT
    row[layout.THREAD_OFFSET] = 4 * thread.offset
    row[layout.PRODUCT_OFFSET] = 0.5 * product.offset
    row[layout.TOOL_LEVEL] = 0.5 * tool.level
    row[layout.TOOL_SURPRISE] = tool.surprise
    row[layout.TOOL_TREND] = 4 * tool.trend
    row[layout.TOOL_RUNS_UNSEEN] = clock - tool.seen_at
    row[layout.PRODUCT_UNCERTAINTY] = 1 / (1 + product.measurements)
    row[layout.TOOL_UNCERTAINTY] = 1 / (1 + tool.measurements)
