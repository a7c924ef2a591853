"""The nine rules that the dispatching observation flags. New rules go into `named.py`.

Each prefers either the longest waiting or the earliest due of the lots of one type at one step.
So the engine has them built in, and looks at no other lot.
"""

from fabgym.fab.rules.record import Rule, rule
from fabgym.fab.rules.view import Lot


@rule
def fifo(lot: Lot) -> float:
    """The lot that has waited longest here."""
    return 0.0  # all lots tie, and under every rule a tie goes to the earlier arrival


@rule
def edd(lot: Lot) -> float:
    """The earliest due date."""
    return lot.due


@rule
def critical_ratio(lot: Lot) -> float:
    """The least time to the due date per unit of remaining process time."""
    return lot.due_in / max(lot.remaining_time, 1e-12)


@rule
def least_slack(lot: Lot) -> float:
    """The least time to the due date less the remaining process time."""
    return lot.due_in - lot.remaining_time


@rule
def slack_per_step(lot: Lot) -> float:
    """The least slack per remaining step (LS/n)."""
    return (lot.due_in - lot.remaining_time) / lot.remaining_steps


@rule
def spt(lot: Lot) -> float:
    """The shortest process time of this step."""
    return lot.process_time


@rule
def srpt(lot: Lot) -> float:
    """The shortest remaining process time."""
    return lot.remaining_time


@rule
def setup_avoidance(lot: Lot) -> float:
    """The shortest setup, and then the longest wait."""
    return lot.setup_time


@rule
def fluctuation_smoothing(lot: Lot) -> float:
    """The earliest release less the measured delay still to come (FSVCT)."""
    return lot.due - lot.lead_time - lot.remaining_delay  # Lu, Ramaswamy and Kumar (1994)


CLASSIC = (
    fifo,
    edd,
    critical_ratio,
    least_slack,
    slack_per_step,
    spt,
    srpt,
    setup_avoidance,
    fluctuation_smoothing,
)
RULES: tuple[str, ...] = tuple(each.name.replace("_", "-") for each in CLASSIC)
"""The names of the nine rules whose picks a dispatching observation flags."""


def built_in(chosen: Rule) -> int | None:
    """The rule's place in `RULES`, if it is one of them."""
    return _PLACES.get((chosen.key.__module__, chosen.key.__qualname__))


# By name, since a rule that comes from another process has a copy of its function.
_PLACES = {(__name__, each.name): place for place, each in enumerate(CLASSIC)}
