"""One index for all decisions: what each action gains over idling, in money.

The idea is that a lot has a *quality cost* on each tool. That is its expected loss from a stale
estimate plus its expected loss from an excursion, and every decision turns on it:

- A tool runs the lot that costs little here and much elsewhere, or whose queue is pressing. So
  tools specialise by themselves, and dear lots avoid the tools that are worn or long unchecked.
- A lot is measured if that saves its thread's next lots more than it costs.
- A control wafer is worth the tool's risk, and more if the tool's next lots are dear. It must beat
  the best run, so it mostly takes a slot that no lot needs.
- Maintenance gains with wear, sooner on a tool that makes dear lots, and it waits for a lull.

The weights were tuned together on the default plant. They multiply the scenario's prices, or else
count in *cents*: hundredths of the mean value of a lot.
"""

from dataclasses import dataclass

import numpy as np

from baselines.workcenter.rule import Rule, crowding, excursion_risk, tunable, wander
from fabgym.compiled import Record, Records, inline_routine, kernel, routine
from fabgym.toolkit import IntArray
from fabgym.workcenter import (
    CONTROL_WAFER,
    IDLE,
    MAINTENANCE,
    WorkcenterState,
    expected_value,
    run_action,
)


@dataclass(eq=False, repr=False, kw_only=True)
class Coupled(Rule):
    """Takes the action with the highest index, where all indices share one model of a lot's loss.

    A lot goes to the tool with the freshest estimate and the least risk. Control wafers and
    maintenance follow the value that a tool runs, and take the slots that no lot needs.
    """

    # The quality cost of a lot on a tool.
    drift_lead: float = tunable(8, 0, 20)  # lots of further drift, for the lag of the EWMA
    last_error_weight: float = tunable(0.04, 0, 0.2)  # the EWMA has not removed all of that error
    wander_per_lot: float = tunable(0.25, 0, 0.6)  # in variances of the tool's noise
    service_shift: float = tunable(1.78, 0, 4)  # in variances of the level after a service
    risk_weight: float = tunable(1.4, 0, 3)  # on the expected loss from an excursion

    # What the lot would cost if it were left to another tool.
    elsewhere_weight: float = tunable(0.6, 0, 1)
    busy_cents: float = tunable(3.6, 0, 10)  # added for a tool that has acted in this slot
    elsewhere_cents: float = tunable(26, 0, 50)  # the most that it counts

    # How pressing a run is.
    run_cents: float = tunable(0.5, 0, 3)  # what a run must gain to be worth its wear
    own_queue_slots: float = tunable(0.75, 0, 3)  # of waiting saved, per lot of this product
    all_queue_slots: float = tunable(6, 0, 15)  # the same, per waiting lot and tool
    value_weight: float = tunable(0.03, 0, 0.1)  # a young tool prefers dear lots,
    value_fade: float = tunable(0.035, 0, 0.08)  # and with each lot of wear less so

    # Whether to measure it.
    measure_lag: float = tunable(4, 0, 15)  # lots of drift that are not worth a measurement
    price_weight: float = tunable(1.35, 0, 4)  # on the measurement's price,
    next_lots: float = tunable(8, 0, 20)  # which so many lots times the product's share help pay
    measure_weight: float = tunable(0.5, 0, 2)  # on the measurement's gain, in the run's index

    # The control wafer.
    wafer_lots: float = tunable(2.37, 0, 6)  # that it saves if there is an excursion
    wafer_value_weight: float = tunable(1.3, 0, 2)  # on how dear the tool's next lots are
    wafer_price_weight: float = tunable(0.5, 0, 2)

    # Maintenance.
    due_wear: float = tunable(46.8, 10, 120)  # from which it gains, on a tool with average lots
    value_wear: float = tunable(21.2, 0, 50)  # so much sooner, if its lots are twice as dear
    wear_cents: float = tunable(0.31, 0, 1)  # gained with each further lot of wear
    maintenance_lots: float = tunable(0.52, 0, 2)  # that it saves if there is an excursion
    down_slots: float = tunable(60, 0, 150)  # of waiting caused, times the share of tools down
    queue_slots: float = tunable(0.9, 0, 4)  # the same, per waiting lot and tool

    def decide(self, state: WorkcenterState) -> IntArray:
        actions = np.empty_like(state.deciding)
        _decide_all(actions, self._rule, *self.codec.model, *state)
        return actions


@kernel
def _decide_all(
    actions: IntArray,
    rule: Records,
    settings: Records,
    tool_models: Records,
    products: Records,
    deciding: IntArray,
    tools: Records,
    queues: Records,
    threads: Records,
) -> None:
    for plant in range(len(actions)):
        state = deciding[plant], tools[plant], queues[plant], threads[plant]
        actions[plant] = _best_action(rule[0], settings[0], tool_models, products, *state)


@routine
def _best_action(
    rule: Record,
    settings: Record,
    tool_models: Records,
    products: Records,
    deciding: int,
    tools: Records,
    queues: Records,
    threads: Records,
) -> int:
    tool, tool_model = tools[deciding], tool_models[deciding]
    all_queues, share_down = crowding(tools, queues)
    best, highest = IDLE, 0.0

    for number in range(len(products)):
        if not queues[number].lots:
            continue
        product, thread = products[number], threads[deciding, number]
        here = _quality_cost(rule, settings, tool_model, product, tool, thread)
        elsewhere = _cost_elsewhere(
            rule, settings, tool_models, product, deciding, tools, threads[:, number]
        )
        gain = _measurement_gain(rule, settings, tool_model, product, tool, thread)
        index = rule.elsewhere_weight * elsewhere - here + rule.measure_weight * max(gain, 0.0)
        index += _urgency(rule, settings, product, tool, queues[number].lots, all_queues)
        if index > highest:
            best, highest = run_action(number, gain > 0), index

    risk = excursion_risk(settings, tool_model, tool)
    dearness = expected_value(settings, products, threads[deciding]) - 1
    index = _wafer_index(rule, settings, risk, dearness)
    if tool.unchecked and index > highest:
        best, highest = CONTROL_WAFER, index

    index = _maintenance_index(rule, settings, tool, risk, dearness, all_queues, share_down)
    if tool.wear and index > highest:
        best = MAINTENANCE
    return best


@inline_routine
def _cents(settings: Record, count: float) -> float:
    return count * settings.mean_value / 100


@inline_routine
def _stale_loss(
    rule: Record,
    settings: Record,
    tool_model: Record,
    product: Record,
    tool: Record,
    thread: Record,
    further_lots: float,
) -> float:
    """A lot's expected loss because the tool has moved since its thread was last measured."""
    drifted = tool_model.drift * (tool.wear - thread.wear + further_lots)
    squared_error = drifted**2 + rule.last_error_weight * thread.error**2
    squared_error += wander(rule, settings, tool_model, tool, thread)
    return product.error_cost * squared_error


@inline_routine
def _quality_cost(
    rule: Record,
    settings: Record,
    tool_model: Record,
    product: Record,
    tool: Record,
    thread: Record,
) -> float:
    stale = _stale_loss(rule, settings, tool_model, product, tool, thread, rule.drift_lead)
    spoiled = excursion_risk(settings, tool_model, tool) * settings.excursion_loss * product.value
    return stale + rule.risk_weight * spoiled


@inline_routine
def _cost_elsewhere(
    rule: Record,
    settings: Record,
    tool_models: Records,
    product: Record,
    deciding: int,
    tools: Records,
    threads: Records,
) -> float:
    """The product's least quality cost on the other tools. `threads` has one for each tool."""
    least = _cents(settings, rule.elsewhere_cents)
    for number in range(len(tools)):
        tool = tools[number]
        if number == deciding or tool.down:
            continue
        cost = _quality_cost(rule, settings, tool_models[number], product, tool, threads[number])
        if tool.free_in:
            cost += _cents(settings, rule.busy_cents)
        least = min(least, cost)
    return least


@inline_routine
def _measurement_gain(
    rule: Record,
    settings: Record,
    tool_model: Record,
    product: Record,
    tool: Record,
    thread: Record,
) -> float:
    """The loss that a measurement spares each later lot, less that lot's part of the price."""
    if thread.pending:
        return 0.0
    spared = _stale_loss(rule, settings, tool_model, product, tool, thread, -rule.measure_lag)
    sharing_lots = 1 + rule.next_lots * product.share
    return spared - rule.price_weight * settings.measurement_cost / sharing_lots


@inline_routine
def _urgency(
    rule: Record, settings: Record, product: Record, tool: Record, own_queue: int, all_queues: float
) -> float:
    """What speaks for running a lot now, apart from its quality."""
    slots_saved = rule.own_queue_slots * own_queue + rule.all_queue_slots * all_queues
    youth = 1 - rule.value_fade * tool.wear
    suits_tool = rule.value_weight * (product.value - settings.mean_value) * youth
    return slots_saved * settings.waiting_cost + suits_tool - _cents(settings, rule.run_cents)


@inline_routine
def _wafer_index(rule: Record, settings: Record, risk: float, dearness: float) -> float:
    lot_loss = settings.excursion_loss * settings.mean_value
    saved = risk * rule.wafer_lots * lot_loss * (1 + rule.wafer_value_weight * dearness)
    return saved - rule.wafer_price_weight * settings.wafer_cost


@inline_routine
def _maintenance_index(
    rule: Record,
    settings: Record,
    tool: Record,
    risk: float,
    dearness: float,
    all_queues: float,
    share_down: float,
) -> float:
    overdue = tool.wear - (rule.due_wear - rule.value_wear * dearness)
    saved = risk * rule.maintenance_lots * settings.excursion_loss * settings.mean_value
    slots_lost = rule.down_slots * share_down + rule.queue_slots * all_queues
    return _cents(settings, rule.wear_cents * overdue) + saved - slots_lost * settings.waiting_cost
