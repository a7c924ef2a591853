"""The limit at which a release rule just carries the fab's throughput."""

import math
from dataclasses import replace
from functools import cache

from fabgym.core.errors import InputError
from fabgym.core.seeds import CALIBRATION_SEEDS
from fabgym.fab.changes import with_changes
from fabgym.fab.model import Fab
from fabgym.fab.workloads import settled, workloads
from fabgym.planning.cases import Case
from fabgym.planning.runs import Study

SEEDS = CALIBRATION_SEEDS[:3]
USUAL_RUNS = 9 * len(SEEDS)
MOST_HEADROOM, HEADROOM_FACTOR = 0.05, 0.25
_SURPLUS = 1.2  # on the releases, so that a lot is always waiting outside
_DOUBLINGS = 7
_RESOLUTION = 1.015


def with_chosen_limit(case: Case, study: Study) -> Case:
    """`case` with the lowest limit at which the fab can make a little more than is released."""
    fab = case.fab
    assert fab.release_rule is not None
    rule = settled(fab, fab.release_rule)
    released = fab.day * sum(fab.release_rates().values())
    start = max(study.warmup or 0, study.days / 5)

    def limited(limit: float) -> Case:
        changed = with_changes(fab, {"release_rule": {**dict(rule), "limit": limit}})
        return replace(case, fab=changed, needs_limit=False)

    @cache
    def spare(limit: float) -> float:
        """By what share the fab can make more than is released."""
        runs = study.run([limited(limit).with_load(_SURPLUS)], SEEDS)[0]
        if runs.deadlock:
            return -1.0
        return runs.departures_per_day(runs.nearest_stop(start)) / released - 1

    def rounded(limit: float) -> float:
        return max(round(limit), 1) if rule.name == "conwip" else float(f"{limit:.3g}")

    least = _unqueued_workload(fab)
    if not least > 0:
        raise InputError(f"{case.label}: the fab's lots bring no work that this rule could limit.")
    wanted = _headroom(case)
    ladder = [rounded(least * 2**power) for power in range(1, _DOUBLINGS + 1)]
    high = next((limit for limit in ladder if spare(limit) >= wanted > 0), None)
    if high is None:  # setups or people take what the loads leave
        best = max(ladder, key=spare)
        if spare(best) <= 0:
            return limited(best)
        wanted = spare(best) / 2
        high = next(limit for limit in ladder if spare(limit) >= wanted)
    for _ in range(_DOUBLINGS):
        low = rounded(high / 2)
        if low == high or spare(low) < wanted:
            break
        high = low
    while high > _RESOLUTION * low:
        middle = rounded(math.sqrt(low * high))
        if not low < middle < high:
            break
        if spare(middle) >= wanted:
            high = middle
        else:
            low = middle
    return limited(high)


def _headroom(case: Case) -> float:
    """The share by which the fab should be able to make more than is released.

    Without any, the queue outside would never drain. With much, the limit would never bind.
    A fab of many lots is like a queue of many servers, which needs a share of 1 / sqrt(servers).
    """
    fab = case.fab
    lots = sum(rate * fab.raw_process_time(name) for name, rate in fab.release_rates().items())
    spare = 1 / case.highest_nominal_load() - 1
    return min(MOST_HEADROOM, HEADROOM_FACTOR / math.sqrt(lots), spare / 2)


def _unqueued_workload(fab: Fab) -> float:
    """The rule's mean count if no lot ever waited, by Little's law."""
    assert fab.release_rule is not None
    rule, total = settled(fab, fab.release_rule), 0.0
    for name, rate in fab.release_rates().items():
        times = [fab.step_time(name, index) for index in range(len(fab.products[name].route))]
        total += rate * float((fab.visits(name) * times) @ workloads(fab, rule, name))
    return total
