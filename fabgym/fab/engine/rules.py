"""The engine's pick under each of the nine built-in rules, from one lot per lane."""

from typing import NamedTuple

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
from fabgym.fab.rules import NAMED_RULES, RULES, classic
from fabgym.fab.rules.choice import known_rule

(
    FIFO,
    EDD,
    CRITICAL_RATIO,
    LEAST_SLACK,
    SLACK_PER_STEP,
    SPT,
    SRPT,
    SETUP_AVOIDANCE,
    FLUCTUATION_SMOOTHING,
) = range(len(RULES))

DELAY_WEIGHT = 0.02  # of each new lot in a stage's moving mean delay

_edd = inline_routine(classic.edd.key)
_critical_ratio = inline_routine(classic.critical_ratio.key)
_least_slack = inline_routine(classic.least_slack.key)
_slack_per_step = inline_routine(classic.slack_per_step.key)
_spt = inline_routine(classic.spt.key)
_srpt = inline_routine(classic.srpt.key)
_fluctuation_smoothing = inline_routine(classic.fluctuation_smoothing.key)


class _Head(NamedTuple):
    """The fields that these rules read."""

    due: float
    due_in: float
    remaining_time: float
    remaining_steps: int
    process_time: float = 0.0
    lead_time: float = 0.0
    remaining_delay: float = 0.0


@inline_routine
def ranks_by_due_date(rule: int) -> bool:
    return EDD <= rule <= SLACK_PER_STEP or rule == FLUCTUATION_SMOOTHING


@inline_routine
def _key(fab: Handle, rule: int, lot: Record, stage: Record) -> float:
    if rule in (FIFO, SETUP_AVOIDANCE):  # `best_lot` ranks by setup and by arrival itself
        return 0.0
    head = _Head(
        lot.due,
        lot.due - fab.status.now,
        stage.remaining_time,
        stage.remaining_steps,
        stage.mean_time,
        fab.types[stage.type].lead_time,
        fab.delays[lot.stage].remaining,
    )
    if rule == EDD:
        return _edd(head)
    if rule == CRITICAL_RATIO:
        return _critical_ratio(head)
    if rule == LEAST_SLACK:
        return _least_slack(head)
    if rule == SLACK_PER_STEP:
        return _slack_per_step(head)
    if rule == SPT:
        return _spt(head)
    return _srpt(head) if rule == SRPT else _fluctuation_smoothing(head)


@routine
def best_lot(fab: Handle, machine: Record, rule: int) -> int:
    """The rule's pick from the eligible lanes. Ties go to the earlier arrival."""
    lots = fab.lots
    by_due = ranks_by_due_date(rule)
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
    """The keys that a due-date rule gives to these lots. The least goes first.

    Parameters
    ----------
    rule : str
        "edd", "critical-ratio", "least-slack" or "slack-per-step".
    now : float
        The clock, in the unit of the other times.
    due, remaining_time, remaining_steps : array_like
        Each lot's due date, the process time of its steps left, and their number.

    Returns
    -------
    ndarray
        One key for each lot.

    Examples
    --------
    The first lot is due later, but has only as much time left as it needs.

    >>> from fabgym.fab import rank_lots
    >>> rank_lots("critical-ratio", 10, due=[30, 20], remaining_time=[20, 4], remaining_steps=2)
    array([1. , 2.5])
    """
    name, allowed = known_rule(rule), RULES[EDD : SLACK_PER_STEP + 1]
    if name not in allowed:
        raise unknown("due-date rule", rule, allowed)

    def key(now: float, due: float, time: float, steps: int) -> float:
        return NAMED_RULES[name](_Head(due, due - now, time, steps))

    keys: FloatArray = np.vectorize(key, otypes=[float])(now, due, remaining_time, remaining_steps)
    return keys
