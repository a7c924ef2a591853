"""What defines a workcenter: its tools, its products, its metrology and its prices."""

from functools import partial
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from fabgym.core.arrays import FloatArray
from fabgym.core.parameters import checked_number
from fabgym.core.scenario import Bound, Scenario
from fabgym.workcenter.floor import floor_parts
from fabgym.workcenter.labels import LABELS
from fabgym.workcenter.training import PPO

MAX_TOOLS = 1000
MAX_PRODUCTS = 1000
MAX_THREADS = 100_000
LARGEST = 1e9
USUAL_LOAD = 0.75  # lots per tool and slot

PER_TOOL = ("drift", "theta", "noise", "hazard")
PER_PRODUCT = ("mix", "value", "error_cost")


def _checked_entries(given: Any, **limits: Any) -> Any:
    if not isinstance(given, list | tuple):
        return checked_number("it", given, **limits)
    return tuple(
        checked_number(f"entry {place}", entry, **limits) for place, entry in enumerate(given, 1)
    )


def _between(low: float, high: float) -> BeforeValidator:
    return BeforeValidator(partial(_checked_entries, low=low, high=high))


Each: TypeAlias = float | tuple[float, ...]  # a single number stands for the same value everywhere
Amount: TypeAlias = Annotated[float, Field(ge=0, le=LARGEST)]


class WorkcenterScenario(Scenario):
    """The keywords of `Workcenter-v0`. All default values are of our own choosing.

    Time counts in slots, and a slot is the time of one run. Errors count in the unit of `noise`,
    and all prices in one currency. A default list is repeated or cut to fit `products`.
    """

    length_field: ClassVar[str] = "slots"
    ranged_fields: ClassVar[tuple[str, ...]] = (
        *("arrival_rate", "mix", "drift", "theta", "noise", "hazard"),
        *("service_spread", "thread_spread", "slots"),
    )
    table_labels = LABELS
    ppo_settings = PPO

    tools: Annotated[int, Field(ge=1, le=MAX_TOOLS)] = 4
    """Number of tools. Each can run every product."""
    products: Annotated[int, Field(ge=1, le=MAX_PRODUCTS)] = 6
    """Number of products."""
    arrival_rate: Annotated[float, Field(ge=1e-6, le=10_000)] | None = None
    """The mean of the Poisson number of lots that arrive in a slot. By default 0.75 a tool."""
    mix: Annotated[Each, _between(1e-9, LARGEST)] = (0.35, 0.25, 0.16, 0.12, 0.08, 0.04)
    """Per product, its weight among the arrivals."""
    value: Annotated[Each, _between(1e-9, LARGEST)] = (10, 20, 15, 40, 20, 50)
    """Per product, what a lot is worth."""
    error_cost: Annotated[Each, _between(0, LARGEST)] = (0.02, 0.02, 0.06, 0.08, 0.06, 0.10)
    """Per product, what a lot loses for each unit of its squared distance from the target."""

    drift: Annotated[Each, _between(-LARGEST, LARGEST)] = 0.1
    """Per tool, the mean change of its output with each lot."""
    theta: Annotated[Each, _between(0, 1)] = 0.7
    """Per tool, the IMA(1,1) parameter of its disturbance: 1 is white noise, 0 a random walk."""
    noise: Annotated[Each, _between(0, LARGEST)] = 1.0
    """Per tool, the standard deviation of the shock in a run just after a service."""
    hazard: Annotated[Each, _between(0, 1)] = 0.003
    """Per tool, the chance that an excursion begins with a run just after a service."""
    doubling_wear: Annotated[float, Field(ge=1e-3, le=LARGEST)] | None = 50
    """The lots after a service that double the shock's variance and the hazard. None: no wear."""
    initial_wear: Annotated[int, Field(ge=1, le=1_000_000)] = 50
    """A tool begins an episode between 1 and this many lots after its last service."""
    service_spread: Amount = 3.0
    """The standard deviation of a tool's output level after a service."""
    thread_spread: Amount = 2.0
    """The standard deviation of the constant offset of one product on one tool."""

    ewma_weight: Annotated[float, Field(gt=0, le=1)] = 0.7
    """The weight of a new measurement in the EWMA estimate of its thread."""
    metrology_delay: Annotated[int, Field(ge=1, le=1000)] = 3
    """Slots from the start of a run until its measurement is delivered."""
    maintenance_slots: Annotated[int, Field(ge=1, le=10_000)] = 6
    """Slots that a maintenance takes."""
    repair_slots: Annotated[int, Field(ge=0, le=10_000)] = 8
    """Slots that a repair takes, after that of the control wafer."""

    waiting_cost: Amount = 0.2
    """The price of one lot waiting for one slot."""
    leftover_cost: Amount = 2.0
    """The price of each lot that still waits when the episode ends."""
    measurement_cost: Amount = 0.2
    """The price of measuring a lot."""
    wafer_cost: Amount = 0.5
    """The price of a control wafer."""
    maintenance_cost: Amount = 8.0
    """The price of a maintenance."""
    repair_cost: Amount = 16.0
    """The price of a repair."""
    excursion_loss: Annotated[float, Field(ge=0, le=1)] = 0.5
    """The share of its value that a lot loses if it runs during an excursion."""

    slots: Annotated[int, Field(ge=1, le=10**9)] = 1000
    """Slots in an episode."""

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.tools * self.products > MAX_THREADS:
            raise ValueError(f"the limit is {MAX_THREADS} pairs of tool and product.")
        for name in (*PER_TOOL, *PER_PRODUCT):
            self.array(name)
        return self

    def array(self, name: str) -> FloatArray:
        """A field with an entry for each tool, or for each product."""
        axis = "tools" if name in PER_TOOL else "products"
        given, count = getattr(self, name), getattr(self, axis)
        is_own_list = isinstance(given, tuple) and given != type(self).model_fields[name].default
        if is_own_list and len(given) != count:
            raise ValueError(
                f"{name} has {len(given)} entries, and there are {count} {axis}. "
                f"Give one number, or one for each, or set `{axis}`."
            )
        return np.resize(np.asarray(given, dtype=float), count)

    def shares(self) -> FloatArray:
        """Each product's share of the arrivals."""
        mix = self.array("mix")
        return mix / mix.sum()

    @property
    def lots_per_slot(self) -> float:
        """`arrival_rate`, or its default."""
        return self.arrival_rate or USUAL_LOAD * self.tools

    @property
    def wear_rate(self) -> float:
        """One over `doubling_wear`, and 0 where tools do not wear."""
        return 1 / self.doubling_wear if self.doubling_wear else 0.0

    def ranged_value(self, key: str) -> Any:
        if key == "arrival_rate":
            return self.lots_per_slot
        if key in (*PER_TOOL, *PER_PRODUCT):
            return self.array(key).tolist()
        return super().ranged_value(key)

    def bound(self) -> Bound:
        return Bound(
            sum(floor_parts(self).values()),
            "a loose long-run floor: tools that never stop, no drift, and the cheapest upkeep",
        )

    def remarks(self) -> list[str]:
        if self.lots_per_slot < self.tools:
            return []
        return [
            f"{self.lots_per_slot:g} lots arrive in a slot, and the tools can run {self.tools}. "
            "The queues grow without end, so the cost depends on `slots`."
        ]
