"""Every choice of the nine built-in rules, judged from the event log and the fab file alone.

The twins share no code and no field with the engine. Each says whether one waiting lot goes before
another, in the words of the rule's textbook definition.
"""

from functools import cache
from types import SimpleNamespace

import pytest

from fabgym.fab import RULES, simulate

# By product: lead time, and each step's station and mean time.
PRODUCTS = {
    "A": (90, [("x", 1.1), ("y", 2.3), ("x", 3.2), ("y", 0.7), ("x", 0.9)]),
    "B": (40, [("y", 1.9), ("x", 2.6), ("y", 2.9)]),
    "C": (65, [("x", 0.6), ("y", 1.3)]),
}
SETUPS = {"product": 0.3, "step": 0.1, "both": 0.4}


def finish(lot):
    """When the lot would be out if it never waited again."""
    return lot.now + sum(lot.times_left)


def tighter_ratio(a, b):
    return (a.due - a.now) * sum(b.times_left) < (b.due - b.now) * sum(a.times_left)


def less_slack_per_step(a, b):
    return (a.due - finish(a)) * len(b.times_left) < (b.due - finish(b)) * len(a.times_left)


TWINS = {
    "fifo": lambda a, b: a.arrival < b.arrival,
    "edd": lambda a, b: a.due < b.due,
    "critical-ratio": tighter_ratio,
    "least-slack": lambda a, b: finish(a) - a.due > finish(b) - b.due,
    "slack-per-step": less_slack_per_step,
    "spt": lambda a, b: a.times_left[0] < b.times_left[0],
    "srpt": lambda a, b: finish(a) < finish(b),
    "setup-avoidance": lambda a, b: a.setup < b.setup,
    "fluctuation-smoothing": lambda a, b: a.age_at_exit > b.age_at_exit,
}


def description():
    products = {}
    for name, (lead_time, steps) in PRODUCTS.items():
        route = [
            {"station": station, "time": {"distribution": "exponential", "mean": mean}}
            for station, mean in steps
        ]
        products[name] = {"route": route, "lead_time": lead_time}
    return {
        "time_unit": "day",
        "stations": {"x": {"setup": SETUPS}, "y": {"setup": SETUPS}},
        "products": products,
        "release": {"rate": 0.28},
    }


def setup_between(before, after):
    if before is None or (before.product, before.step) == (after.product, after.step):
        return 0
    if before.product == after.product:
        return SETUPS["step"]
    return SETUPS["product" if before.step == after.step else "both"]


def estimates_by_job(rows):
    """Each step's moving mean delay, as of the product's latest exit before each job's start."""
    moving = {}
    for name, (lead_time, steps) in PRODUCTS.items():
        raw_time = sum(mean for _, mean in steps)
        moving[name] = [lead_time * mean / raw_time for _, mean in steps]
    known, estimates = {name: list(delays) for name, delays in moving.items()}, {}
    ends = [(row.end, "end", row) for row in rows]
    for _, moment, row in sorted(ends + [(row.start, "start", row) for row in rows]):
        delays = moving[row.product]
        if moment == "start":
            estimates[row.job] = known
        else:
            delays[row.step] = 0.98 * delays[row.step] + 0.02 * (row.end - row.arrival)
            if row.step == len(delays) - 1:
                known = known | {row.product: list(delays)}
    return estimates


@cache
def choices(rule):
    """(the lot taken, a lot passed over) for all choices in a run."""
    rows = list(simulate(description(), 1200, seed=0, rule=rule, events=True).events.itertuples())
    released = {row.lot: row.arrival for row in rows if row.step == 0}
    estimates, previous_job, pairs = estimates_by_job(rows), {}, []

    def waiting(row, job):
        lead_time, steps = PRODUCTS[row.product]
        still_to_come = sum(estimates[job.job][row.product][row.step :])
        return SimpleNamespace(
            now=job.start,
            arrival=row.arrival,
            due=released[row.lot] + lead_time,
            times_left=[mean for _, mean in steps[row.step :]],
            setup=setup_between(previous_job.get(job.station), row),
            age_at_exit=job.start - released[row.lot] + still_to_come,
        )

    for job in rows:
        for other in rows:
            if other.arrival <= job.start < other.start and other.station == job.station:
                pairs.append((waiting(job, job), waiting(other, job)))
        previous_job[job.station] = job
    return pairs


def follows(run, twin):
    """Whether no lot was passed over that should have gone first. Ties go by arrival."""
    return not any(
        twin(other, taken) or (not twin(taken, other) and other.arrival < taken.arrival)
        for taken, other in choices(run)
    )


@pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
@pytest.mark.parametrize("rule", RULES)
def test_a_rules_run_satisfies_its_own_twin_and_no_other(rule):
    assert len(choices(rule)) > 1000
    assert [name for name, twin in TWINS.items() if follows(rule, twin)] == [rule]
