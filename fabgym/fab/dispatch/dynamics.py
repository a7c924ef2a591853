"""Between two runs of the engine: pass on the agent's choice, then price and show the next."""

import math

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray, Record, Records, record_type
from fabgym.core.compiler import call_back, inline_routine, kernel, routine, separate_routine
from fabgym.core.time_average import time_average_cost
from fabgym.fab.dispatch import features as f
from fabgym.fab.engine import tables as t
from fabgym.fab.engine.chains import earlier
from fabgym.fab.engine.handle import Handle, open_plant
from fabgym.fab.engine.ranking import own_pick, show_lane, show_lot, show_station
from fabgym.fab.engine.rules import best_lot
from fabgym.fab.engine.setups import setup_time
from fabgym.fab.engine.urgency import most_urgent
from fabgym.fab.rules import RULES

# A plant's episode as of its latest step.
ACCOUNT = record_type(
    [
        ("steps", np.int64),  # so far
        ("time", np.float64),  # the clock
        ("mean_cost", np.float64),  # the time average
        ("limits_checked", np.int64),  # queue-time limits kept or missed
        ("limits_missed", np.int64),  # those missed
    ]
)
_RULE_COUNT = len(RULES)


@kernel
def pass_choices(
    first: int, last: int, handles: IntArray, offered: IntArray, actions: IntArray
) -> None:
    for plant in range(first, last):
        lot = offered[plant, actions[plant]]
        open_plant(handles[plant]).status.choice = offered[plant, 0] if lot == t.NONE else lot


@kernel
def close_steps(
    first: int,
    last: int,
    handles: IntArray,
    offered: IntArray,
    observations: FloatArray,
    accounts: Records,
    reports: Records,
    constants: Records,
    readers: Records,
    views: FloatArray,
    stepped: bool,
) -> None:
    """Show each plant's next choice, and if it `stepped`, report on the time since the last.

    `readers[0]` asks for the further features, and `views` is the table `shown` as plain numbers.
    """
    scales = constants[0]
    for plant in range(first, last):
        fab = open_plant(handles[plant])
        if fab.status.halted:
            continue
        _observe(fab, scales, offered[plant], observations[plant])
        if scales.field_count and fab.status.outcome == t.DECISION:
            _add_fields(fab, scales, readers[0], views[plant], offered[plant], observations[plant])
        if stepped:
            _report(fab, scales, accounts[plant], reports[plant])
        elif fab.status.outcome == t.FINISHED:
            fab.status.outcome = t.INTERRUPTED  # no choice came: the one step must add no time


@kernel
def price_plants(
    first: int, last: int, handles: IntArray, constants: Records, costs: FloatArray
) -> None:
    for plant in range(first, last):
        costs[plant] = _mean_cost(open_plant(handles[plant]), constants[0])


@kernel
def pick_candidates(handles: IntArray, offered: IntArray, rules: Records, picks: IntArray) -> None:
    """The best lot on offer by the station's row of `rules`, or NONE at a NaN."""
    for plant in range(len(handles)):
        fab, best = open_plant(handles[plant]), (math.inf, math.inf, math.inf, 0)
        for slot in range(offered.shape[1]):
            if offered[plant, slot] == t.NONE:
                break
            rule, view = rules[fab.status.settling], fab.shown[0]
            _show(fab, rule, offered[plant, slot])
            key, lot = call_back(rule.address, view, rule), fab.lots[offered[plant, slot]]
            if math.isnan(key):
                picks[plant] = t.NONE
                break
            setup = view.setup_time if fab.stations[fab.status.settling].avoids_setups else 0.0
            if (setup, key, lot.since, lot.serial) < best:
                picks[plant], best = slot, (setup, key, lot.since, lot.serial)
        if offered[plant, 0] != t.NONE and picks[plant] != t.NONE and best[1] == math.inf:
            picks[plant] = _fallback(fab, rules[fab.status.settling], offered[plant], picks[plant])


@inline_routine
def _fallback(fab: Handle, rule: Record, offered: IntArray, slot: int) -> int:
    """The candidate to take if the best one, in `slot`, has an infinite key."""
    if not rule.falls_back:
        return slot
    machine = fab.machines[fab.status.forming_machine]
    lot = best_lot(fab, machine, fab.stations[machine.station].own_rule)
    return _slot_of(offered, len(offered), lot)  # each built-in rule's pick is on offer


@inline_routine
def _mean_cost(fab: Handle, scales: Record) -> float:
    """The time average since the episode began."""
    status, elapsed = fab.status, fab.status.now - scales.start
    rate = status.wip + scales.late_cost * status.late
    total = status.wip_time + scales.late_cost * status.late_time
    if scales.weighted:
        rate = total = 0.0
        for index in range(len(fab.types)):
            kind, lots = fab.types[index], fab.totals[index]
            late_cost = scales.late_cost * kind.late_weight
            rate += kind.weight * lots.wip + late_cost * lots.late
            total += kind.weight * (lots.wip_time + lots.wip * (status.now - lots.wip_changed))
            total += late_cost * (lots.late_time + lots.late * (status.now - lots.late_changed))
    total += scales.queue_limit_cost * scales.day * status.limits_missed
    return total / elapsed if elapsed > 0 else rate


@inline_routine
def _report(fab: Handle, scales: Record, account: Record, report: Record) -> None:
    status, mean_cost = fab.status, _mean_cost(fab, scales)
    report.cost = time_average_cost(account.steps, account.mean_cost, mean_cost)
    report.reward = 0.1 * (1 - report.cost / scales.wip)
    report.mean_cost = mean_cost
    report.day = (status.now - scales.start) / scales.day
    report.elapsed_days = (status.now - account.time) / scales.day
    report.wip, report.deadlocked = status.wip, status.deadlocked
    checked = status.limits_kept + status.limits_missed
    report.queue_limits_checked = checked - account.limits_checked
    report.queue_limits_missed = status.limits_missed - account.limits_missed
    account.limits_checked, account.limits_missed = checked, status.limits_missed
    report.truncated = status.outcome == t.FINISHED or status.now > scales.end
    account.steps, account.time, account.mean_cost = account.steps + 1, status.now, mean_cost


@routine
def _squash(value: float) -> float:
    """asinh, within the observation's bounds."""
    size = abs(value)
    return math.copysign(min(math.log(size + math.sqrt(size * size + 1)), f.LIMIT), value)


@inline_routine
def _observe(fab: Handle, scales: Record, offered: IntArray, observation: FloatArray) -> None:
    width = f.CANDIDATE_FEATURES + scales.field_count
    for index in range(len(observation)):
        observation[index] = 0
    for slot in range(len(offered)):
        offered[slot] = t.NONE
    if fab.status.outcome == t.DECISION:
        machine = fab.machines[fab.status.forming_machine]
        for slot in range(_offer(fab, machine, offered, observation, width)):
            row = observation[slot * width :]
            _describe_lot(fab, scales, machine, fab.lots[offered[slot]], row)
    else:
        observation[f.PRESENT] = 1  # a mask must allow something, also at the episode's end
    _describe_fab(fab, scales, observation[len(offered) * width :])


@inline_routine
def _offer(
    fab: Handle, machine: Record, offered: IntArray, observation: FloatArray, width: int
) -> int:
    """The station's own pick, the other rules' picks, then the lanes' heads by arrival."""
    lots, station, count = fab.lots, fab.stations[machine.station], 1
    offered[0] = own_pick(fab, station, machine)
    for rule in range(_RULE_COUNT):
        own = station.key == t.NONE and rule == station.rule
        lot = offered[0] if own else best_lot(fab, machine, rule)
        slot = _slot_of(offered, count, lot)
        offered[slot], count = lot, max(count, slot + 1)
        observation[slot * width + f.FIRST_RULE + rule] = 1
    picks = count
    for position in range(fab.status.eligible):
        lane = fab.lanes[fab.eligible[position]]
        for lot in (lane.lots.first, most_urgent(lane, lots)):
            if _slot_of(offered, count, lot) < count:
                continue
            slot = count
            count = min(count + 1, len(offered))
            while slot > picks and earlier(lots[lot], lots[offered[slot - 1]]):
                if slot < count:
                    offered[slot] = offered[slot - 1]
                slot -= 1
            if slot < count:
                offered[slot] = lot
    return count


@inline_routine
def _slot_of(offered: IntArray, count: int, lot: int) -> int:
    slot = 0
    while slot < count and offered[slot] != lot:
        slot += 1
    return slot


@inline_routine
def _describe_lot(
    fab: Handle, scales: Record, machine: Record, lot: Record, row: FloatArray
) -> None:
    stage, lot_type, now = fab.stages[lot.stage], fab.types[lot.type], fab.status.now
    row[f.PRESENT] = 1
    row[f.WAITED] = _squash((now - lot.since) / scales.step_time)
    row[f.TIME_TO_DUE] = _squash((lot.due - now) / scales.route_time)
    row[f.SLACK] = _squash((lot.due - now - stage.remaining_time) / scales.route_time)
    row[f.PROCESS_TIME] = _squash(stage.mean_time / scales.step_time)
    row[f.SETUP_TIME] = _squash(10 * setup_time(fab, machine, stage) / scales.step_time)
    row[f.REMAINING_TIME] = _squash(stage.remaining_time / scales.route_time)
    row[f.ALIKE] = _squash(fab.lanes[lot.lane].count / 2)
    if lot.stage + 1 < lot_type.end_stage:
        following = fab.stations[fab.stages[lot.stage + 1].station]
        row[f.AT_NEXT_STEP] = _squash(fab.wip[lot.stage + 1] / 2)
        row[f.AT_NEXT_STATION] = _squash((following.queued + following.inbound) / 2)
    row[f.LOT_TYPE] = lot.type / len(fab.types)
    row[f.STEP] = stage.step / scales.steps
    row[f.TEST] = lot_type.test
    row[f.FIRST_SEGMENT + stage.segment] = 1


@separate_routine
def _show(fab: Handle, rule: Record, index: int) -> None:
    machine, view = fab.machines[fab.status.forming_machine], fab.shown[0]
    show_station(fab, rule, view, machine)
    show_lane(fab, rule, view, machine, fab.lanes[fab.lots[index].lane])
    show_lot(fab, rule, view, index)


@separate_routine
def _add_fields(
    fab: Handle,
    scales: Record,
    reader: Record,
    view: FloatArray,
    offered: IntArray,
    observation: FloatArray,
) -> None:
    for slot in range(len(offered)):
        if offered[slot] != t.NONE and fab.status.failed_station == t.NONE:
            _show(fab, reader, offered[slot])
            start = slot * (f.CANDIDATE_FEATURES + scales.field_count) + f.CANDIDATE_FEATURES
            for column in range(scales.field_count):
                amount = view[scales.fields[column]] / scales.field_scales[column]
                observation[start + column] = _squash(amount)


@inline_routine
def _describe_fab(fab: Handle, scales: Record, row: FloatArray) -> None:
    status, choosing = fab.status, fab.status.settling
    if choosing != t.NONE:
        row[f.STATION] = choosing / len(fab.stations)
        row[f.QUEUE] = _squash(fab.stations[choosing].queued / 2)
    if status.forming_group != t.NONE:
        row[f.BATCH_FILL] = status.forming_load / fab.groups[status.forming_group].most
    row[f.WIP] = _squash(status.wip / scales.wip)
    row[f.WAITING_OUTSIDE] = _squash((status.wip - status.inside) / scales.wip)
    for segment in range(t.SEGMENTS):
        row[f.FIRST_SEGMENT_WIP + segment] = _squash(
            t.SEGMENTS * fab.segments[segment] / scales.wip
        )
    for rank in range(f.KEY_STATIONS):
        index = scales.key_stations[rank]
        if index == t.NONE:
            break
        station, start = fab.stations[index], f.FIRST_KEY_STATION + rank * f.PER_KEY_STATION
        machines = station.end_machine - station.first_machine
        row[start + f.CHOOSING] = index == choosing
        row[start + f.KEY_QUEUE] = _squash(station.queued / machines / 2)
        row[start + f.KEY_IDLE] = station.census[t.IDLE] / machines
        down = station.census[t.REPAIR] + station.census[t.MAINTENANCE]
        row[start + f.KEY_DOWN] = down / machines
    for stage in range(len(row) - f.FAB_FEATURES):  # none without the keyword `queue_lengths`
        row[f.FAB_FEATURES + stage] = _squash(fab.wip[stage] / 2)
