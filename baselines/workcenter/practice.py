"""Usual practice: fixed intervals, and first in, first out."""

from dataclasses import dataclass

import numpy as np

from baselines.workcenter.rule import Rule, tunable
from fabgym.compiled import Record, Records, kernel, routine
from fabgym.toolkit import IntArray
from fabgym.workcenter import CONTROL_WAFER, IDLE, MAINTENANCE, WorkcenterState, run_action


@dataclass(eq=False, repr=False, kw_only=True)
class Practice(Rule):
    """Maintenance, control wafers and measurements at fixed intervals, and the oldest lot first.

    The intervals count the lots of one tool.
    """

    maintenance_interval: int = tunable(60, 10, 200, integer=True)
    wafer_interval: int = tunable(16, 2, 60, integer=True)
    measurement_interval: int = tunable(1, 1, 6, integer=True)

    def decide(self, state: WorkcenterState) -> IntArray:
        actions = np.empty_like(state.deciding)
        _decide_all(actions, self._rule, state.deciding, state.tools, state.queues)
        return actions


@kernel
def _decide_all(
    actions: IntArray, rule: Records, deciding: IntArray, tools: Records, queues: Records
) -> None:
    for plant in range(len(actions)):
        actions[plant] = _decide(rule[0], tools[plant, deciding[plant]], queues[plant])


@routine
def _decide(rule: Record, tool: Record, queues: Records) -> int:
    if tool.wear >= rule.maintenance_interval:
        return MAINTENANCE
    if tool.unchecked >= rule.wafer_interval:
        return CONTROL_WAFER
    action, longest_wait = IDLE, -1
    for product in range(len(queues)):
        if queues[product].lots and queues[product].wait > longest_wait:
            action = run_action(product, tool.wear % rule.measurement_interval == 0)
            longest_wait = queues[product].wait
    return action
