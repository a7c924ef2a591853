"""Compiled rules of what no controller decides: a tool's disturbance, and faulty measurements."""

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.core.streams import uniform


@inline_routine
def disturbed(tool: Record, output: float, shock: float) -> float:
    """`output` plus the next value of the tool's IMA(1,1) with drift.

    `tool` has the fields `level`, `drift` and `persistence`, which is 1 - theta.
    """
    tool.level += tool.drift
    output = output + tool.level + shock
    tool.level += tool.persistence * shock
    return output


@routine
def flyer(stream: Record, rate: float, size: float) -> float:
    """The error of one measurement: with chance `rate`, 0.5 to 1.5 times `size` either way."""
    happens = uniform(stream) < rate
    place = 2 * uniform(stream) - 1  # drawn in any case, so that the rate shifts no later draw
    if not happens:
        return 0.0
    return size * (place + 0.5) if place > 0 else size * (place - 0.5)
