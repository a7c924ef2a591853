"""Between two runs of the engine: pass on the agent's choice, then price and show the next."""

import math

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray, Record, Records, record_type
from fabgym.core.compiler import inline_routine, kernel, routine
from fabgym.fab.dispatch import features as f
from fabgym.fab.engine import tables as t
from fabgym.fab.engine.chains import earlier
from fabgym.fab.engine.handle import Handle, open_plant
from fabgym.fab.engine.rules import best_lot, setup_time
from fabgym.fab.engine.urgency import most_urgent
from fabgym.fab.parts import RULES

ACCOUNT = record_type([("steps", np.int64), ("time", np.float64), ("mean_cost", np.float64)])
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
    stepped: bool,
) -> None:
    """Show each plant's next choice, and if it `stepped`, report on the time since the last."""
    scales = constants[0]
    for plant in range(first, last):
        fab = open_plant(handles[plant])
        if fab.status.halted:
            continue
        _observe(fab, scales, offered[plant], observations[plant])
        if stepped:
            _report(fab, scales, accounts[plant], reports[plant])
        elif fab.status.outcome == t.FINISHED:
            fab.status.outcome = t.INTERRUPTED  # no choice came: the one step must add no time


@inline_routine
def _report(fab: Handle, scales: Record, account: Record, report: Record) -> None:
    status = fab.status
    if status.now > 0:
        mean_cost = (status.wip_time + scales.late_cost * status.late_time) / status.now
    else:
        mean_cost = status.wip + scales.late_cost * status.late
    # Steps differ in length, and policies in their number of steps. This cost makes the mean
    # over the steps so far equal the mean over time, so that neither can tilt a comparison.
    report.cost = mean_cost + account.steps * (mean_cost - account.mean_cost)
    report.reward = 0.1 * (1 - report.cost / scales.wip)
    report.mean_cost = mean_cost
    report.day = status.now / scales.day
    report.elapsed_days = (status.now - account.time) / scales.day
    report.wip, report.deadlocked = status.wip, status.deadlocked
    report.truncated = status.outcome == t.FINISHED or status.now > scales.horizon
    account.steps, account.time, account.mean_cost = account.steps + 1, status.now, mean_cost


@routine
def _squash(value: float) -> float:
    """asinh, within the observation's bounds."""
    size = abs(value)
    return math.copysign(min(math.log(size + math.sqrt(size * size + 1)), f.LIMIT), value)


@inline_routine
def _observe(fab: Handle, scales: Record, offered: IntArray, observation: FloatArray) -> None:
    for index in range(len(observation)):
        observation[index] = 0
    for slot in range(len(offered)):
        offered[slot] = t.NONE
    if fab.status.outcome == t.DECISION:
        machine = fab.machines[fab.status.forming_machine]
        for slot in range(_offer(fab, machine, offered, observation)):
            row = observation[slot * f.CANDIDATE_FEATURES :]
            _describe_lot(fab, scales, machine, fab.lots[offered[slot]], row)
    else:
        observation[f.PRESENT] = 1  # a mask must allow something, also at the episode's end
    _describe_fab(fab, scales, observation[len(offered) * f.CANDIDATE_FEATURES :])


@inline_routine
def _offer(fab: Handle, machine: Record, offered: IntArray, observation: FloatArray) -> int:
    """The station's own pick, the other rules' picks, then the lanes' heads by arrival."""
    lots, count = fab.lots, 0
    own = fab.stations[machine.station].rule
    for turn in range(_RULE_COUNT):
        rule = own if turn == 0 else turn - (turn <= own)
        lot = best_lot(fab, machine, rule)
        slot = _slot_of(offered, count, lot)
        offered[slot], count = lot, max(count, slot + 1)
        observation[slot * f.CANDIDATE_FEATURES + f.FIRST_RULE + rule] = 1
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
