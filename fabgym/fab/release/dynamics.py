"""What surrounds the event engine in a shift: targets before it, cost and observation after it."""

import math
from typing import Any

import numpy as np

from fabgym.core.arrays import BoolArray, FloatArray, IntArray, Record, Records, record_type
from fabgym.core.compiler import inline_routine, kernel, routine

TOLERANCE = 0.001  # a target of 0.999 lots releases one
SIGNAL_LIMIT = 30.0  # of the observations taken through asinh: 5e12 times their scale
FEW_LOTS = 64  # counts of WIP whose signals are looked up
WINDOWS = 3  # the positions observed: over a sixth, a third and two thirds of the lookahead

RULES = record_type(
    [
        ("shifts", np.int64),
        ("cycle", np.int64),  # the demand table's last rows, which repeat
        ("lookahead", np.int64),
        ("period", np.int64),  # shifts
        ("windows", np.int64, WINDOWS),  # periods
        ("groups", np.int64),
        ("quotas", np.bool_),
        ("action_range", np.float64),
        ("backlog_cost", np.float64),
        ("reward_offset", np.float64),
        ("reward_scale", np.float64),
    ]
)
PRODUCT = record_type(
    [
        ("unit", np.float64),  # the peak demand, and at least one lot
        ("stock_cost", np.float64),
        ("first_stage", np.int64),
        ("last_stage", np.int64),  # one past it
        ("wip_signals", np.float32, FEW_LOTS),
    ]
)
STAGE = record_type([("unit", np.float64), ("wip_cost", np.float64), ("group", np.int64)])
# Per row of the demand table and product: the period that starts there, as lots and as observed,
# and the row at which the next period starts.
PERIOD = record_type([("lots", np.float64), ("signal", np.float32), ("following", np.uint32)])

# The state of one plant, of each of its products, and of each of its stages.
LEDGER = record_type(
    [
        ("shift", np.int64),
        ("row", np.int64),  # of the demand table, for the coming shift
        *(
            (f"{name}_sum", np.float64)
            for name in ("wip_cost", "stock_cost", "stock", "backlog", "squared_backlog", "served")
        ),
    ]
)
ACCOUNT = record_type(
    [
        ("due", np.int64),  # whole lots demanded so far, less the opening stock
        ("due_fraction", np.float64),
        ("finished", np.int64),
        ("release_residue", np.float64),
        ("backlog_sum", np.float64),
        ("start_backlog_sum", np.float64),  # of lots on their way, until it first caught up
        ("caught_up", np.bool_),
    ]
)
ALLOWANCE = record_type([("residue", np.float64), ("wip_sum", np.float64)])


@inline_routine
def release_target(action: Any, demand: Any, unit: Any, action_range: float) -> Any:
    """Lots to release: the shift's demand at action 0, with fine steps near it. May be below 0."""
    square = action * action
    return demand + unit * action * (1.0 + (action_range - 1.0) * square * square)


@inline_routine
def quota_unit(unit: Any, action_range: float) -> Any:
    """The quota at action 0. It is 0 at action -1."""
    return unit * action_range * (4.0 / 3.0)


@inline_routine
def _next_row(row: int, rules: Record, demand: FloatArray) -> int:
    return row + 1 if row + 1 < len(demand) else row + 1 - rules.cycle


@inline_routine
def signal(value: float) -> float:
    # asinh, at a third of the cost of the C library's; float32 hides the difference.
    size = abs(value)
    return math.copysign(min(math.log(size + math.sqrt(size * size + 1.0)), SIGNAL_LIMIT), value)


@kernel
def set_targets(
    first: int,
    last: int,
    rules: Records,
    products: Records,
    stages: Records,
    periods: Records,
    ledgers: Records,
    accounts: Records,
    allowances: Records,
    actions: FloatArray,
    releases: IntArray,
    quota: FloatArray,
    reports: Records,
) -> None:
    """Turn actions into the engine's whole-lot releases and its quotas."""
    rule = rules[0]
    for plant in range(first, last):
        released = 0
        for index in range(len(products)):
            account = accounts[plant, index]
            # The demand as observed, so that a controller can work out the release exactly.
            unit = products[index].unit
            demand = (periods[ledgers[plant].row, index].signal + 1.0) * unit
            target = release_target(actions[plant, index], demand, unit, rule.action_range)
            account.release_residue += max(target, 0.0)
            lots = int(account.release_residue + TOLERANCE)
            account.release_residue -= lots
            releases[plant, index] = lots
            released += lots
        reports[plant].released = released
        if rule.quotas:
            for stage in range(len(stages)):
                action = actions[plant, len(products) + stage]
                granted = (1.0 + action) * quota_unit(stages[stage].unit, rule.action_range)
                quota[plant, stage] = (
                    allowances[plant, stage].residue + granted if action < 1.0 else math.inf
                )


@routine
def _observe(
    rule: Record,
    products: Records,
    stages: Records,
    periods: Records,
    row: int,
    accounts: Records,
    allowances: Records,
    wip: IntArray,
    out: FloatArray,
) -> None:
    count = len(products)
    demand_start = rule.groups + count
    residue_start = demand_start + count * rule.lookahead
    quota_start = residue_start + count
    window_start = quota_start + (len(stages) if rule.quotas else 0)
    for index in range(count):
        product, account = products[index], accounts[index]
        span = product.unit * rule.period
        position = account.finished - account.due - account.due_fraction
        out[rule.groups + index] = signal(position / (4.0 * span))
        lots = 0
        for stage in range(product.first_stage, product.last_stage):
            lots += wip[stage]
            group = stages[stage].group
            if stage + 1 == product.last_stage or stages[stage + 1].group != group:
                out[group] = product.wip_signals[lots] if lots < FEW_LOTS else signal(lots / span)
                position += lots
                lots = 0
        out[residue_start + index] = account.release_residue
        ahead, period = row, 0
        outlook = out[demand_start + index * rule.lookahead :]
        for window in range(WINDOWS + 1):
            while period < (rule.windows[window] if window < WINDOWS else rule.lookahead):
                upcoming = periods[np.uint64(ahead), index]
                outlook[np.uint64(period)] = upcoming.signal
                position -= upcoming.lots
                ahead, period = upcoming.following, period + 1
            if window < WINDOWS:
                out[window_start + index * WINDOWS + window] = signal(position / (2.0 * span))
    if rule.quotas:
        for stage in range(len(stages)):
            share = allowances[stage].residue / (4.0 * stages[stage].unit)
            out[quota_start + stage] = min(max(share, 0.0), 1.0) - 1.0


@kernel
def observe_start(
    plant: int,
    rules: Records,
    products: Records,
    stages: Records,
    periods: Records,
    accounts: Records,
    allowances: Records,
    wip: IntArray,
    observations: FloatArray,
) -> None:
    _observe(
        rules[0], products, stages, periods, 0,
        accounts[plant], allowances[plant], wip[plant], observations[plant],
    )  # fmt: skip


@kernel
def settle(
    first: int,
    last: int,
    rules: Records,
    products: Records,
    stages: Records,
    periods: Records,
    ledgers: Records,
    accounts: Records,
    allowances: Records,
    demand: FloatArray,
    halted: BoolArray,
    wip: IntArray,
    quota: FloatArray,
    totals: Records,
    observations: FloatArray,
    reports: Records,
) -> None:
    """Close the shift: meet its demand, price the closing state and observe it."""
    rule = rules[0]
    for plant in range(first, last):
        if halted[plant]:
            continue
        ledger, report = ledgers[plant], reports[plant]
        lots, wip_cost = 0, 0.0
        for stage in range(len(stages)):
            allowance = allowances[plant, stage]
            if quota[plant, stage] < math.inf:
                allowance.residue = quota[plant, stage]
            allowance.wip_sum += wip[plant, stage]
            lots += wip[plant, stage]
            wip_cost += stages[stage].wip_cost * wip[plant, stage]
        stock, backlog, finished, demanded, stock_cost = 0, 0, 0, 0.0, 0.0
        for index in range(len(products)):
            account = accounts[plant, index]
            demanded += demand[ledger.row, index]
            account.due_fraction += demand[ledger.row, index]
            whole = int(account.due_fraction + 1e-9)  # ten times 0.1 makes a lot
            account.due += whole
            account.due_fraction -= whole
            finished += totals[plant, index].finished - account.finished
            account.finished = totals[plant, index].finished
            net = account.finished - account.due
            stock += max(net, 0)
            stock_cost += products[index].stock_cost * max(net, 0)
            backlog += max(-net, 0)
            account.backlog_sum += max(-net, 0)
            if not account.caught_up:
                account.start_backlog_sum += min(max(-net, 0), totals[plant, index].wip)
                untested = account.finished == 0 and demand[ledger.row, index] > 0
                account.caught_up = net >= 0 and not untested

        report.wip, report.stock, report.backlog = lots, stock, backlog
        report.finished, report.demand = finished, demanded
        report.wip_cost, report.stock_cost = wip_cost, stock_cost
        report.backlog_cost = rule.backlog_cost * backlog
        report.cost = wip_cost + stock_cost + report.backlog_cost
        report.reward = (rule.reward_offset - report.cost) / rule.reward_scale
        ledger.shift += 1
        report.truncated = ledger.shift >= rule.shifts
        ledger.row = _next_row(ledger.row, rule, demand)
        ledger.wip_cost_sum += wip_cost
        ledger.stock_cost_sum += stock_cost
        ledger.stock_sum += stock
        ledger.backlog_sum += backlog
        ledger.squared_backlog_sum += float(backlog) * backlog
        if backlog == 0:
            ledger.served_sum += 1
        _observe(
            rule, products, stages, periods, ledger.row,
            accounts[plant], allowances[plant], wip[plant], observations[plant],
        )  # fmt: skip
