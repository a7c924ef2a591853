"""How long a study's runs are, if the user does not say."""

import math

from fabgym.fab.model import Fab

OPERATIONS_PER_RUN = 200_000  # at a load of up to 0.75
MOST_STRETCH = 10
RAW_TIMES_PER_RUN = 20


def operations_per_day(fab: Fab) -> float:
    rates = fab.release_rates()
    return fab.day * float(sum(rate * fab.visits(name).sum() for name, rate in rates.items()))


def default_days(fab: Fab, warmup: float | None, load: float | None = None) -> float:
    """A round length that holds many operations and many whole routes, while releases last.

    `load` is the highest that a station will have, by default the fab's nominal one.
    """
    rates = fab.release_rates()
    longest = max(fab.raw_process_time(name) for name in rates if rates[name])
    spare = 1 - (load or max(fab.loads().values()))
    stretch = 1.0
    if spare > 1e-9:  # a queue settles in a time of 1 / spare^2
        stretch = min(max((0.25 / spare) ** 2, 1), MOST_STRETCH)
    days = max(
        stretch * OPERATIONS_PER_RUN / operations_per_day(fab),
        RAW_TIMES_PER_RUN * longest / fab.day,
        3 * (warmup or 0),
    )
    days = float(f"{days:.2g}")
    end = _last_release(fab) / fab.day
    return end if (warmup or 0) < end < days else days


def _last_release(fab: Fab) -> float:
    if fab.release:
        return math.inf
    ends = [max(lots.release) for lots in fab.lot_lists.values()]
    for order in fab.orders.values():
        repeats = math.inf if order.repeats is None else order.repeats
        ends.append(order.first + (repeats - 1) * order.every.average)
    return max(ends)
