"""Compiled rules of the terms that real tools have and the paper's plant lacks.

    output = error - ratio * offset + sensitivity * (the tool's disturbance) + the thread's own
    measurement = output + measurement noise

The tool's wander, which is what its shocks have added up to, and the thread's own disturbance may
both revert to 0. A plant that uses none of this has no records for it, and its step skips it.
"""

from fabgym.core.arrays import Record, Records
from fabgym.core.compiler import routine
from fabgym.core.streams import normal
from fabgym.run_to_run.disturbance import disturbed


@routine
def disturbance(tool: Record, extra_tool: Record, extra_thread: Record, shock: float) -> float:
    """All that disturbs this run. `shock` is the tool's."""
    shared = disturbed(tool, 0.0, shock)
    extra_tool.wander += tool.persistence * shock
    reverted = extra_tool.reversion * extra_tool.wander
    extra_tool.wander -= reverted
    tool.level -= reverted

    extra_thread.level *= 1 - extra_tool.thread_reversion
    extra_thread.level += extra_tool.thread_noise * normal(extra_thread.shocks)
    return extra_thread.sensitivity * shared + extra_thread.level


@routine
def measurement_error(extra_tool: Record) -> float:
    return extra_tool.measurement_noise * normal(extra_tool.metrology)


@routine
def forget_product(extra_threads: Records, product: int) -> None:
    """A new product starts with no disturbance of its own, on every tool."""
    for tool in range(len(extra_threads)):
        extra_threads[tool, product].level = 0.0
