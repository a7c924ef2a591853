"""The rules that have a name. A function under `@rule` in this file gains one.

The defaults of parameters are those that `fabgym.optimise` found on FoundryDispatch.
"""

import math
from dataclasses import replace
from pathlib import Path

from fabgym.core.policy import Tunable
from fabgym.fab.rules.classic import CLASSIC
from fabgym.fab.rules.record import Rule, rule
from fabgym.fab.rules.trained import load_rule
from fabgym.fab.rules.view import Lot

_TINY = 1e-12


def _step_slack(lot: Lot) -> float:
    """The time to this step's own due date, if every step has its share of the lead time."""
    later = (lot.remaining_time - lot.process_time) * lot.lead_time / lot.raw_time
    return lot.due_in - later - lot.process_time


def _tardiness_key(lot: Lot, k: float) -> float:
    """Minus the logarithm of the apparent tardiness cost, which itself would round to 0."""
    slack = max(_step_slack(lot), 0.0) / max(k * lot.mean_process_time, _TINY)
    return math.log(max(lot.process_time, _TINY) / max(lot.late_weight, _TINY)) + slack


def _composite_key(lot: Lot, setup: float, ahead: float, slack: float) -> float:
    return (
        lot.machine_time + setup * lot.setup_time + ahead * lot.next_work + slack * _step_slack(lot)
    )


@rule
def wspt(lot: Lot) -> float:
    """The shortest process time per unit of weight."""
    return lot.process_time / max(lot.weight, _TINY)


@rule
def process_plus_setup(lot: Lot) -> float:
    """The shortest process time plus setup time."""
    return lot.process_time + lot.setup_time


@rule
def winq(lot: Lot) -> float:
    """The least work in the next queue."""
    return lot.next_work


@rule(k=Tunable(0.1, 1000, log=True))
def atc(lot: Lot, k: float = 2.0) -> float:
    """The largest apparent tardiness cost, with slack to the step's own due date."""
    return _tardiness_key(lot, k)


@rule(k1=Tunable(0.1, 1000, log=True), k2=Tunable(0.001, 100, log=True))
def atcs(lot: Lot, k1: float = 7.0, k2: float = 0.06) -> float:
    """The largest apparent tardiness cost with setups."""
    return _tardiness_key(lot, k1) + lot.setup_time / max(k2 * lot.mean_setup_time, _TINY)


@rule(margin=Tunable(0.1, 1000, log=True))
def queue_time(lot: Lot, margin: float = 25.0) -> float:
    """A lot within `margin` process times of a queue-time limit, and else the longest waiting."""
    urgent = 0 <= lot.queue_time_slack < margin * lot.mean_process_time
    return lot.queue_time_slack if urgent else math.inf


@rule(
    setup=Tunable(0.1, 300, log=True),
    ahead=Tunable(0.001, 10, log=True),
    slack=Tunable(0.0001, 1, log=True),
)
def composite(lot: Lot, setup: float = 31.0, ahead: float = 1.3, slack: float = 0.011) -> float:
    """The least sum of machine time, setup time, work in the next queue and slack."""
    return _composite_key(lot, setup, ahead, slack)


@rule(**composite.ranges, fill=Tunable(0.1, 3000, log=True), tie=Tunable(0.1, 3000, log=True))
def composite_plus(
    lot: Lot,
    setup: float = 79.28,
    ahead: float = 2.157,
    slack: float = 0.01006,
    fill: float = 17.68,
    tie: float = 17.39,
) -> float:
    """As `composite`, and prefers a lot that fills a batch or is dedicated to this machine."""
    preference = lot.mean_process_time * (fill * lot.batch_fill + tie * lot.dedicated)
    return _composite_key(lot, setup, ahead, slack) - preference


@rule
def qtcr(lot: Lot) -> float:
    """The least time to a queue-time limit per unit of work in it; else the fab's own rule."""
    if lot.limit_steps == 0:
        return math.inf
    work = max(lot.limit_work + lot.limit_last_time, _TINY)
    if lot.queue_time_slack >= 0:
        return lot.queue_time_slack / work
    return lot.queue_time_slack * work


@rule
def qts(lot: Lot) -> float:
    """The least time to this step's share of a queue-time limit; else the fab's own rule."""
    if lot.limit_steps <= 1:  # the slack is infinite if no limit runs
        return lot.queue_time_slack
    return lot.queue_time_slack - lot.limit_reserve - lot.process_time


# Kopp, Hassoun, Kalir and Mönch (2020) rank these two ahead of a fab's own order.
qtcr = replace(qtcr, falls_back=True)
qts = replace(qts, falls_back=True)


@rule
def lbfs(lot: Lot) -> float:
    """Last buffer first: the fewest steps left, and then the fewest steps done."""
    return lot.remaining_steps + lot.step / (lot.step + 1)  # the fraction is below 1


@rule
def max_weight(lot: Lot) -> float:
    """The most lots at this step, times their weight and the rate at which they are served."""
    return -lot.weight * lot.step_wip / max(lot.machine_time, _TINY)


@rule
def max_pressure(lot: Lot) -> float:
    """As `max-weight`, with the lots at this step less those at the next."""
    return -lot.weight * (lot.step_wip - lot.next_alike) / max(lot.machine_time, _TINY)


learned = replace(
    load_rule(Path(__file__).with_name("learned.npz")),
    name="learned",
    prefers_earlier=True,  # by the signs of its first four weights
    summary="The least weighted sum of features that are free of units, as trained by CMA-ES.",
)
learned_2 = replace(
    load_rule(Path(__file__).with_name("learned-2.npz")),
    name="learned-2",
    summary="As `learned`, trained on many fabs to keep queue-time limits too, and on lines.",
)


def _by_name() -> dict[str, Rule]:
    named = {}
    for each in (*CLASSIC, *globals().values()):
        if isinstance(each, Rule):
            name = each.name.replace("_", "-")
            named[name] = replace(each, name=name)
    return named


NAMED_RULES: dict[str, Rule] = _by_name()
"""Every rule that comes with fabgym, by its name."""
