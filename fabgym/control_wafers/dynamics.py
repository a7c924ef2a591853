"""One day of the control-wafer plant, compiled.

`counts` is (plants, grades, columns). Its columns are the ready stock, the pipeline by day, the
wafers in use by day, and today's recyclable and downgrade-only returns.
"""

import math

import numpy as np

from fabgym.control_wafers.codec import FEATURE_LIMIT, LOAD_LIMIT
from fabgym.control_wafers.counts import binomial, poisson
from fabgym.core.arrays import FloatArray, IntArray, Record, Records, record_type
from fabgym.core.compiler import inline_routine, kernel, routine
from fabgym.core.plants import report_type
from fabgym.core.streams import STREAM, normal, seed_stream

READY, PIPELINE, RECYCLABLE, DOWNGRADE_ONLY = 0, 1, -2, -1
NEW = -1  # the source of a purchase
CARRY_TOLERANCE = 1e-9
COSTS = ("purchase_cost", "recycle_cost", "downgrade_cost", "holding_cost", "shortage_cost")

REPORT = report_type(
    *((name, np.float64) for name in (*COSTS, "avoidable_cost")),
    *((name, np.int64) for name in ("demand", "shortage", "discards")),
)
PLANT = record_type(
    [
        *((name, np.int64) for name in ("days", "purchase_lead", "transfer_lead", "pipeline_days")),
        *((name, np.float64) for name in ("spread", "persistence", "correlation")),
        *((name, np.float64) for name in ("reward_centre", "reward_scale")),
        *((name, np.bool_) for name in ("deterministic", "values_stock")),
        ("day", np.int64),
        ("demand_stream", STREAM),
        ("inspection_stream", STREAM),
        *((name, np.float64) for name in COSTS),  # totals of the episode
    ]
)
GRADE = record_type(
    [
        *((name, np.float64) for name in ("demand", "max_recycle", "min_discard", "lowest_price")),
        *((name, np.float64) for name in ("holding_cost", "shortage_cost")),
        *((name, np.int64) for name in ("purchase_cap", "initial_stock")),
        ("load", np.float64),  # in standard deviations
        *((name, np.float64) for name in ("demand_carry", "scrap_carry", "recycle_carry")),
        # totals of the episode
        *((name, np.float64) for name in ("demanded", "used", "held", "bought", "discarded")),
    ]
)
# One per entry of the action.
ROUTE = record_type(
    [
        ("source", np.int64),
        ("target", np.int64),
        ("price", np.float64),
        ("planned_share", np.float64),
        ("dead_zone", np.bool_),
    ]
)


@kernel
def restart(
    index: int,
    seed: int,
    plants: Records,
    grades: Records,
    counts: IntArray,
    units: FloatArray,
    observations: FloatArray,
) -> None:
    plant = plants[index]
    seed_stream(plant.demand_stream, seed, 0, 0)
    seed_stream(plant.inspection_stream, seed, 1, 0)
    for j in range(grades.shape[1]):
        grade, count = grades[index, j], counts[index, j]
        for column in range(len(count)):
            count[column] = int(units[0, j, column] + 0.5)
        count[READY] = grade.initial_stock
        _inspect(plant, grade, count, int(grade.demand + 0.5))
    _observe(plant, grades[index], counts[index], units, observations[index])


@kernel
def advance(
    first: int,
    last: int,
    plants: Records,
    grades: Records,
    counts: IntArray,
    units: FloatArray,
    routes: Records,
    actions: FloatArray,
    observations: FloatArray,
    reports: Records,
) -> None:
    for index in range(first, last):
        plant, report = plants[index], reports[index]
        _take_deliveries(plant, counts[index])
        _order(plant, grades[index], counts[index], routes, actions[index], report)
        unavoidable = _serve(plant, grades[index], counts[index], report)
        _close_day(plant, report, unavoidable)
        _observe(plant, grades[index], counts[index], units, observations[index])


@routine
def _take_deliveries(plant: Record, counts: IntArray) -> None:
    if plant.pipeline_days:
        for j in range(len(counts)):
            counts[j, READY] += _shift(counts[j], PIPELINE, PIPELINE + plant.pipeline_days, 0)


@inline_routine
def _shift(count: IntArray, start: int, stop: int, entering: int) -> int:
    """Move the wafers in columns `start` to `stop - 1` on by a day. Returns those that leave."""
    for column in range(stop - 1, start - 1, -1):
        entering, count[column] = count[column], entering
    return entering


@routine
def _order(
    plant: Record,
    grades: Records,
    counts: IntArray,
    routes: Records,
    action: FloatArray,
    report: Record,
) -> None:
    """Buy, recycle and downgrade. All recycling comes before any downgrading in `routes`."""
    report.purchase_cost = report.recycle_cost = report.downgrade_cost = 0.0
    report.avoidable_cost = 0.0
    for j in range(len(counts)):
        counts[j, DOWNGRADE_ONLY] += counts[j, RECYCLABLE]  # from here on: all still unassigned
    for entry in range(len(routes)):
        route = routes[entry]
        share, source, target = _share(route, action[entry]), route.source, route.target
        if source == NEW:
            wafers = int(share * grades[target].purchase_cap + 0.5)
            report.purchase_cost += route.price * wafers
            grades[target].bought += wafers
        else:
            if source == target:
                wafers = int(share * counts[source, RECYCLABLE] + 0.5)
                report.recycle_cost += route.price * wafers
            else:
                wafers = int(share * counts[source, DOWNGRADE_ONLY] + 0.5)
                report.downgrade_cost += route.price * wafers
            counts[source, DOWNGRADE_ONLY] -= wafers
        # The pipeline has moved on already, so a lead of 0 is the ready stock's own column.
        counts[target, plant.purchase_lead if source == NEW else plant.transfer_lead] += wafers
        report.avoidable_cost += (route.price - grades[target].lowest_price) * wafers


@inline_routine
def _share(route: Record, action: float) -> float:
    if route.dead_zone:
        action = math.copysign(max(2.0 * abs(action) - 1.0, 0.0) ** 2, action)
    planned = route.planned_share
    return planned + action * (1.0 - planned if action > 0.0 else planned)


@routine
def _serve(plant: Record, grades: Records, counts: IntArray, report: Record) -> float:
    """Meet the day's demand, inspect the wafers that come back, and let the load drift.

    Returns what that demand costs at each grade's lowest price.
    """
    report.holding_cost = report.shortage_cost = unavoidable = 0.0
    report.demand = report.shortage = report.discards = 0
    common = math.sqrt(plant.correlation) * normal(plant.demand_stream)
    for j in range(len(counts)):
        grade, count = grades[j], counts[j]
        if plant.deterministic:
            demand, grade.demand_carry = _carried(grade.demand_carry + grade.demand)
        else:
            level = math.exp(plant.spread * (grade.load - plant.spread / 2.0))
            demand = poisson(plant.demand_stream, grade.demand * level)
        used = min(count[READY], demand)
        count[READY] -= used
        short = demand - used
        report.holding_cost += grade.holding_cost * count[READY]
        report.shortage_cost += grade.shortage_cost * short
        report.avoidable_cost -= grade.lowest_price * short
        unavoidable += grade.lowest_price * demand

        discards = count[DOWNGRADE_ONLY]
        returning = _shift(count, PIPELINE + plant.pipeline_days, len(count) + RECYCLABLE, used)
        discards += _inspect(plant, grade, count, returning)

        if plant.spread > 0.0:
            shock = common + math.sqrt(1.0 - plant.correlation) * normal(plant.demand_stream)
            load = plant.persistence * grade.load + math.sqrt(1.0 - plant.persistence**2) * shock
            grade.load = min(max(load, -LOAD_LIMIT), LOAD_LIMIT)

        report.demand += demand
        report.shortage += short
        report.discards += discards
        grade.demanded += demand
        grade.used += used
        grade.held += count[READY]
        grade.discarded += discards
    return unavoidable


@routine
def _inspect(plant: Record, grade: Record, count: IntArray, wafers: int) -> int:
    """Sort used wafers into tomorrow's returns. Returns the number scrapped."""
    if plant.deterministic:
        scrap, grade.scrap_carry = _carried(grade.scrap_carry + grade.min_discard * wafers)
        due = grade.recycle_carry + grade.max_recycle * wafers
        recyclable = min(_carried(due)[0], wafers - scrap)
        grade.recycle_carry = due - recyclable
    else:
        scrap = binomial(plant.inspection_stream, wafers, grade.min_discard)
        chance = grade.max_recycle / max(1.0 - grade.min_discard, 1e-300)
        recyclable = binomial(plant.inspection_stream, wafers - scrap, chance)
    count[RECYCLABLE] = recyclable
    count[DOWNGRADE_ONLY] = wafers - scrap - recyclable
    return scrap


@inline_routine
def _carried(amount: float) -> tuple[int, float]:
    whole = int(amount + CARRY_TOLERANCE)
    return whole, amount - whole


@routine
def _close_day(plant: Record, report: Record, unavoidable: float) -> None:
    service = report.holding_cost + report.shortage_cost
    report.cost = report.purchase_cost + report.recycle_cost + report.downgrade_cost + service
    report.avoidable_cost += service
    if plant.values_stock:
        report.cost = report.avoidable_cost + unavoidable
    report.reward = (plant.reward_centre - report.cost) / plant.reward_scale
    plant.purchase_cost += report.purchase_cost
    plant.recycle_cost += report.recycle_cost
    plant.downgrade_cost += report.downgrade_cost
    plant.holding_cost += report.holding_cost
    plant.shortage_cost += report.shortage_cost
    plant.day += 1
    report.truncated = plant.day >= plant.days


@routine
def _observe(
    plant: Record, grades: Records, counts: IntArray, units: FloatArray, features: FloatArray
) -> None:
    """`units` holds each count's centre and scale."""
    size, columns = counts.shape
    far = PIPELINE + plant.transfer_lead + 1  # later than anything reconditioned today
    total = total_scale = 0.0
    for j in range(size):
        near = 0.0
        for column in range(columns):
            excess = counts[j, column] - units[0, j, column]
            features[j * columns + column] = _squash(excess / units[1, j, column])
            total += excess
            if not far <= column < PIPELINE + plant.pipeline_days:
                near += excess
        total_scale += units[1, j, READY]
        features[size * columns + j] = grades[j].load
        features[size * (columns + 1) + j] = _squash(2.0 * near / units[1, j, READY])
    features[-1] = _squash(4.0 * total / total_scale)


@inline_routine
def _squash(value: float) -> float:
    """asinh, in the form that is fastest and still exact to float32's precision near 1."""
    if value == 0.0:
        return 0.0
    size = math.log(abs(value) + math.sqrt(value * value + 1.0))
    return math.copysign(min(size, FEATURE_LIMIT), value)
