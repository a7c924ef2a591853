"""What the workcenter's rules share: parameters that are stated once, and a tool's risk."""

from dataclasses import KW_ONLY, InitVar, dataclass, field, fields
from typing import Any

import numpy as np

from fabgym import Controller, InputError, Tunable
from fabgym.compiled import Record, Records, inline_routine, record_type
from fabgym.toolkit import checked_number
from fabgym.workcenter import WorkcenterCodec, worn_hazard

LARGEST = 1e9


def tunable(default: float, low: float, high: float, *, integer: bool = False) -> Any:
    """A rule's parameter, and the range in which `fabgym.optimise` searches it."""
    return field(default=default, metadata={"range": Tunable(low, high, integer=integer)})


@dataclass(eq=False, repr=False)
class Rule(Controller[WorkcenterCodec]):
    """A subclass is a dataclass with `tunable` fields. Its kernel reads them from `self._rule`."""

    env: InitVar[Any]
    _: KW_ONLY

    def __post_init__(self, env: Any) -> None:
        super().__init__(env)
        if not isinstance(self.codec, WorkcenterCodec):
            raise InputError(f"{type(self).__name__} controls only Workcenter.")
        space = self.search_space()
        self._rule = np.zeros(1, record_type((name, np.float64) for name in space))
        for name, searched in space.items():
            low = 1 if searched.integer else 0
            self._rule[name] = checked_number(
                name, getattr(self, name), low=low, high=LARGEST, integer=searched.integer
            )

    def search_space(self) -> dict[str, Tunable]:
        return {each.name: each.metadata["range"] for each in fields(self) if each.metadata}


@inline_routine
def excursion_risk(settings: Record, tool_model: Record, tool: Record) -> float:
    """About the chance that a tool is in an excursion: its unchecked lots times their hazard."""
    mean_wear = tool.wear - tool.unchecked / 2
    return tool.unchecked * worn_hazard(tool_model.hazard, mean_wear, settings.wear_rate)


@inline_routine
def wander(
    rule: Record, settings: Record, tool_model: Record, tool: Record, thread: Record
) -> float:
    """The variance of the random moves of a tool's level since a thread was last measured.

    The level wanders with every lot, and a service moves it to a new place.
    """
    per_lot = rule.wander_per_lot * tool_model.noise**2
    if thread.fresh:
        return per_lot * thread.age
    return rule.service_shift * settings.service_spread**2 + per_lot * (tool.wear + thread.wear)


@inline_routine
def crowding(tools: Records, queues: Records) -> tuple[float, float]:
    """The waiting lots per tool, and the share of the tools that are down."""
    waiting, down = 0, 0
    for product in range(len(queues)):
        waiting += queues[product].lots
    for number in range(len(tools)):
        if tools[number].down:
            down += 1
    return waiting / len(tools), down / len(tools)
