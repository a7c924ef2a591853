"""The nominal model of a workcenter: all that a policy knows before an episode begins."""

from typing import NamedTuple, Self

import numpy as np

from fabgym.core.arrays import Record, Records, record_type
from fabgym.core.compiler import inline_routine
from fabgym.workcenter.scenario import PER_TOOL, WorkcenterScenario

_AMOUNTS = (
    *("lots_per_slot", "wear_rate", "service_spread", "ewma_weight", "excursion_loss"),
    *("waiting_cost", "leftover_cost", "measurement_cost", "wafer_cost"),
    *("maintenance_cost", "repair_cost"),
)
_COUNTS = ("initial_wear", "metrology_delay", "maintenance_slots", "repair_slots")

SETTINGS = record_type(
    [
        *((name, np.float64) for name in _AMOUNTS),
        *((name, np.int64) for name in _COUNTS),
        ("mean_value", np.float64),  # of an arriving lot
        ("mean_error_cost", np.float64),
    ]
)
TOOL_MODEL = record_type([(name, np.float64) for name in PER_TOOL])
PRODUCT_MODEL = record_type([(name, np.float64) for name in ("share", "value", "error_cost")])

_RECENT_LOTS = 3  # a thread that was measured so many lots ago counts half in `expected_value`


class WorkcenterModel(NamedTuple):
    """The nominal scenario as arrays of records, whose fields are named as the scenario's are."""

    settings: Records  # (1,): prices, durations, `lots_per_slot`, `wear_rate` and `mean_value`
    tools: Records  # (tools,): `drift`, `theta`, `noise` and `hazard`
    products: Records  # (products,): `share`, `value` and `error_cost`

    @classmethod
    def of(cls, scenario: WorkcenterScenario) -> Self:
        """The model that takes a scenario's values for true."""
        tools = np.zeros(scenario.tools, TOOL_MODEL)
        for name in PER_TOOL:
            tools[name] = scenario.array(name)

        products = np.zeros(scenario.products, PRODUCT_MODEL)
        products["share"] = scenario.shares()
        products["value"] = scenario.array("value")
        products["error_cost"] = scenario.array("error_cost")

        settings = np.zeros(1, SETTINGS)
        for name in (*_AMOUNTS, *_COUNTS):
            settings[name] = getattr(scenario, name)
        settings["mean_value"] = products["share"] @ products["value"]
        settings["mean_error_cost"] = products["share"] @ products["error_cost"]
        return cls(settings, tools, products)


@inline_routine
def expected_value(settings: Record, products: Records, threads: Records) -> float:
    """What a tool's next lots are likely to be worth, where 1 is the mean of all lots.

    `threads` are that tool's. It will mostly run the products that it has measured lately.
    """
    weighted_values, weights = 0.0, 0.0
    for number in range(len(products)):
        weight = products[number].share / (_RECENT_LOTS + threads[number].age)
        weighted_values += weight * products[number].value
        weights += weight
    return weighted_values / weights / settings.mean_value
