"""The dispatching rules: each is a key, and the lot with the least key goes first."""

import numpy as np
from numpy.typing import ArrayLike

from fabgym.core.arrays import FloatArray, Record
from fabgym.core.compiler import inline_routine, routine
from fabgym.core.errors import unknown
from fabgym.fab.engine.chains import earlier
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.setups import setup_time
from fabgym.fab.engine.tables import NONE
from fabgym.fab.engine.urgency import most_urgent
from fabgym.fab.parts import RULES, known_rule

EDD = RULES.index("edd")
CRITICAL_RATIO = RULES.index("critical-ratio")
LEAST_SLACK = RULES.index("least-slack")
SLACK_PER_STEP = RULES.index("slack-per-step")
SPT = RULES.index("spt")
SRPT = RULES.index("srpt")
SETUP_AVOIDANCE = RULES.index("setup-avoidance")
FLUCTUATION_SMOOTHING = RULES.index("fluctuation-smoothing")

DELAY_WEIGHT = 0.02  # of each new lot in a stage's moving mean delay


@inline_routine
def follows_due_dates(rule: int) -> bool:
    return EDD <= rule <= SLACK_PER_STEP or rule == FLUCTUATION_SMOOTHING


@inline_routine
def due_date_key(rule: int, now: float, due: float, remaining_time: float, steps: int) -> float:
    if rule == CRITICAL_RATIO:
        return (due - now) / max(remaining_time, 1e-12)
    if rule == LEAST_SLACK:
        return due - now - remaining_time
    if rule == SLACK_PER_STEP:
        return (due - now - remaining_time) / steps
    return due


@inline_routine
def _key(fab: Handle, rule: int, lot: Record, stage: Record) -> float:
    if rule == FLUCTUATION_SMOOTHING:
        # FSVCT of Lu, Ramaswamy and Kumar (1994): release time less the delay still to come.
        return lot.due - fab.types[stage.type].lead_time - fab.delays[lot.stage].remaining
    if follows_due_dates(rule):
        return due_date_key(
            rule, fab.status.now, lot.due, stage.remaining_time, stage.remaining_steps
        )
    if rule == SPT:
        return stage.mean_time
    return stage.remaining_time if rule == SRPT else 0.0


@routine
def best_lot(fab: Handle, machine: Record, rule: int) -> int:
    """The rule's pick from the eligible lanes. Ties go to the earlier arrival."""
    lots = fab.lots
    by_due = follows_due_dates(rule)
    if fab.status.eligible == 1:
        lane = fab.lanes[fab.eligible[0]]
        return most_urgent(lane, lots) if by_due else lane.lots.first
    by_setup = rule == SETUP_AVOIDANCE or fab.stations[machine.station].avoids_setups
    best, best_setup, best_key = NONE, 0.0, 0.0
    for position in range(fab.status.eligible):
        lane = fab.lanes[fab.eligible[position]]
        stage = fab.stages[lane.stage]
        index = most_urgent(lane, lots) if by_due else lane.lots.first
        setup = setup_time(fab, machine, stage) if by_setup else 0.0
        key = _key(fab, rule, lots[index], stage)
        if best == NONE or setup != best_setup:
            better = best == NONE or setup < best_setup
        else:
            better = key < best_key or (key == best_key and earlier(lots[index], lots[best]))
        if better:
            best, best_setup, best_key = index, setup, key
    return best


@routine
def sum_delays(fab: Handle, lot_type: Record) -> None:
    """Refresh the delay still to come from each stage of a route."""
    total = 0.0
    for index in range(lot_type.end_stage - 1, lot_type.first_stage - 1, -1):
        delay = fab.delays[index]
        delay.remaining = total + delay.own
        total += fab.stages[index].probability * delay.own


def rank_lots(
    rule: str, now: float, *, due: ArrayLike, remaining_time: ArrayLike, remaining_steps: ArrayLike
) -> FloatArray:
    """The keys that a due-date rule gives to these lots. The least goes first."""
    number = RULES.index(known_rule(rule))
    if not EDD <= number <= SLACK_PER_STEP:
        raise unknown("due-date rule", rule, RULES[EDD : SLACK_PER_STEP + 1])
    keys = np.vectorize(due_date_key, otypes=[float])
    return keys(number, now, due, remaining_time, remaining_steps)
