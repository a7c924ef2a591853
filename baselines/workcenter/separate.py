"""A good rule for each decision, none of which knows of the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.workcenter.rule import Rule, crowding, excursion_risk, tunable, wander
from fabgym import InputError
from fabgym.compiled import Record, Records, inline_routine, kernel
from fabgym.toolkit import BoolArray, IntArray, checked_number
from fabgym.workcenter import (
    CONTROL_WAFER,
    IDLE,
    MAINTENANCE,
    WorkcenterModel,
    WorkcenterScenario,
    WorkcenterState,
    run_action,
)

NONE = -1
TUNED_DEDICATION = ((4,), (0, 1), (1, 2, 4), (0, 3, 5))  # for the default tools and products


@dataclass(eq=False, repr=False, kw_only=True)
class Separate(Rule):
    """Dedicated tools, sampling by expected error, checks by risk, and maintenance in a lull.

    `dedication` lists each tool's own products. By default, products of like value share a tool.
    """

    dedication: Sequence[Sequence[int]] | None = None
    # A tool with no lot of its own helps with the longest queue, if that has so many lots.
    help_queue: int = tunable(2, 1, 8, integer=True)

    # Maintenance is due at one wear. From an earlier one, it starts in a lull: when the waiting
    # lots per tool are few enough, and under a quarter of the tools are down.
    due_wear: int = tunable(100, 20, 200, integer=True)
    early_wear: int = tunable(49, 10, 150, integer=True)
    lull_queue: float = tunable(0.5, 0, 2)

    # The risk of an excursion at which a tool is checked, if it has a lot to run and if it has
    # none. The risk is weighted by the value of the tool's products, over that of all.
    busy_risk: float = tunable(0.119, 0.01, 0.4)
    idle_risk: float = tunable(0.0075, 0, 0.1)

    # A lot is measured if its expected loss, with that of its product's next lots, is over a
    # share of the measurement's price. That share rises as maintenance comes near.
    wander_per_lot: float = tunable(0.13, 0, 0.5)
    service_shift: float = tunable(1.22, 0, 4)
    next_lots: float = tunable(11, 0, 30)
    price_share: float = tunable(0.25, 0, 3)
    price_share_per_wear: float = tunable(0.03, 0, 0.1)

    def __post_init__(self, env: Any) -> None:
        super().__post_init__(env)
        model = self.codec.model
        given = default_dedication(model) if self.dedication is None else self.dedication
        self._owned = _ownership(given, len(model.tools), len(model.products))

    def decide(self, state: WorkcenterState) -> IntArray:
        actions = np.empty_like(state.deciding)
        _decide_all(actions, self._rule, self._owned, *self.codec.model, *state)
        return actions


def default_dedication(model: WorkcenterModel) -> Sequence[Sequence[int]]:
    """Line the products up by value, and give each tool an equal stretch of the load."""
    if _is_like_the_default_plant(model):
        return TUNED_DEDICATION
    order = np.argsort(model.products["value"], kind="stable")
    loads = len(model.tools) * model.products["share"][order]
    ends = np.cumsum(loads)
    starts = ends - loads
    slack = 1e-9  # for rounding, where a product ends just as a tool's stretch does
    return [
        order[(starts < tool + 1 - slack) & (ends > tool + slack)].tolist()
        for tool in range(len(model.tools))
    ]


def _is_like_the_default_plant(model: WorkcenterModel) -> bool:
    """Whether it has as many tools, the same mix, and the same values in any currency."""
    usual = WorkcenterModel.of(WorkcenterScenario())
    if (len(model.tools), len(model.products)) != (len(usual.tools), len(usual.products)):
        return False
    exchange_rates = model.products["value"] / usual.products["value"]
    same_mix = np.allclose(model.products["share"], usual.products["share"])
    return same_mix and np.allclose(exchange_rates / exchange_rates[0], 1)


def _ownership(dedication: Any, tools: int, products: int) -> BoolArray:
    is_table = isinstance(dedication, list | tuple) and len(dedication) == tools
    if not (is_table and all(isinstance(own, list | tuple) and own for own in dedication)):
        raise InputError(
            f"dedication must list at least one product for each of the {tools} tools, "
            f"as in [[0, 1], [2]] for two, not {dedication!r:.80}."
        )
    owned = np.zeros((tools, products), bool)
    for tool, own in enumerate(dedication):
        for product in own:
            name = f"dedication: a product of tool {tool}"
            owned[tool, checked_number(name, product, low=0, high=products - 1, integer=True)] = (
                True
            )
    return owned


@kernel
def _decide_all(
    actions: IntArray,
    rules: Records,
    owned: BoolArray,
    all_settings: Records,
    tool_models: Records,
    products: Records,
    deciding: IntArray,
    tools: Records,
    queues: Records,
    threads: Records,
) -> None:
    rule, settings = rules[0], all_settings[0]
    for plant in range(len(actions)):
        number = deciding[plant]
        tool, tool_model = tools[plant, number], tool_models[number]
        product = _next_product(rule, owned[number], queues[plant])
        value = _mean_value(owned[number], products) / settings.mean_value
        risk = value * excursion_risk(settings, tool_model, tool)
        allowed_risk = rule.idle_risk if product == NONE else rule.busy_risk
        if _needs_maintenance(rule, tool, tools[plant], queues[plant]):
            actions[plant] = MAINTENANCE
        elif tool.unchecked and risk >= allowed_risk:
            actions[plant] = CONTROL_WAFER
        elif product == NONE:
            actions[plant] = IDLE
        else:
            thread = threads[plant, number, product]
            measured = _worth_measuring(rule, settings, tool_model, products[product], tool, thread)
            actions[plant] = run_action(product, measured)


@inline_routine
def _next_product(rule: Record, owned: BoolArray, queues: Records) -> int:
    """The tool's own product with the oldest lot, or else a queue that needs help."""
    oldest, longest = NONE, 0
    for product in range(len(queues)):
        queue = queues[product]
        if owned[product] and queue.lots and (oldest == NONE or queue.wait > queues[oldest].wait):
            oldest = product
        if queue.lots > queues[longest].lots:
            longest = product
    if oldest == NONE and queues[longest].lots >= rule.help_queue:
        return longest
    return oldest


@inline_routine
def _mean_value(owned: BoolArray, products: Records) -> float:
    weighted_values, shares = 0.0, 0.0
    for product in range(len(products)):
        if owned[product]:
            weighted_values += products[product].share * products[product].value
            shares += products[product].share
    return weighted_values / shares


@inline_routine
def _needs_maintenance(rule: Record, tool: Record, tools: Records, queues: Records) -> bool:
    queue, share_down = crowding(tools, queues)
    is_lull = queue <= rule.lull_queue and share_down < 0.25
    return tool.wear >= rule.due_wear or (tool.wear >= rule.early_wear and is_lull)


@inline_routine
def _worth_measuring(
    rule: Record,
    settings: Record,
    tool_model: Record,
    product: Record,
    tool: Record,
    thread: Record,
) -> bool:
    if thread.pending:
        return False
    drifted = tool_model.drift * (tool.wear - thread.wear)
    squared_error = drifted**2 + wander(rule, settings, tool_model, tool, thread)
    loss = product.error_cost * squared_error * (1 + rule.next_lots * product.share)
    price_share = rule.price_share + rule.price_share_per_wear * tool.wear
    return loss > price_share * settings.measurement_cost
