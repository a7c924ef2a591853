"""Release rules, against cases worked on paper and the M/M/1 queue."""

from pathlib import Path

import pytest

from fabgym import InputError
from fabgym.fab import DeadlockError, load_fab, simulate
from fabgym.fab.changes import with_changes
from fabgym.fab.workloads import settled, workloads

LINE = load_fab(Path(__file__).parents[2] / "examples/data/line.toml")


def reentrant(rule, lots=4, **neck):
    """Two days to the bottleneck, one on it, five away, and three on it again."""
    times = [("wait", 2), ("neck", 1), ("wait", 5), ("neck", 3)]
    return {
        "time_unit": "day",
        "stations": {"wait": {"machines": 50}, "neck": neck},
        "products": {"A": {"route": [{"station": name, "time": time} for name, time in times]}},
        "orders": {"A": {"product": "A", "every": 100, "repeats": 1, "lots": lots}},
        "release_rule": rule,
    }


def entries(fab):
    events = simulate(fab, 200, events=True).events
    return events[events["step"] == 0].sort_values("lot")["arrival"].tolist()


def weights(rule, **neck):
    fab = load_fab(reentrant({"limit": 1, **rule}, **neck))
    return workloads(fab, settled(fab, fab.release_rule), "A").tolist()


def test_what_each_rule_counts():
    assert weights({"name": "conwip"}) == [1, 1, 1, 1]
    assert weights({"name": "workload-regulation"}) == [4, 4, 3, 3]
    assert weights({"name": "workload-regulation"}, machines=2, batch=2) == [1, 1, 0.75, 0.75]
    assert weights({"name": "starvation-avoidance"}) == [1, 1, 0, 3]
    assert weights({"name": "starvation-avoidance", "lead_time": 5}) == [1, 1, 3, 3]
    assert weights({"name": "workload-regulation", "station": "wait"}) == [0.14, 0.1, 0.1, 0]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        # The first two lots finish on days 11 and 14.
        ({"name": "conwip", "limit": 2}, [0, 0, 11, 14]),
        # Two lots are 8 days of work. It falls to 7 on day 3 and to 6 on day 4. With the third
        # it is 10, then 9 on day 7, and 6 when the first lot leaves.
        ({"name": "workload-regulation", "limit": 7}, [0, 0, 4, 11]),
        # A lot stops counting when it leaves the bottleneck: on days 3 and 4.
        ({"name": "starvation-avoidance", "limit": 2}, [0, 0, 3, 4]),
    ],
)
def test_when_lots_enter(rule, expected):
    assert entries(reentrant(rule)) == expected
    assert simulate(reentrant(rule), 200).lots["A"].wait_outside_days == sum(expected) / 4


def test_starvation_avoidance_counts_a_repair_as_work():
    rule = {"name": "starvation-avoidance", "limit": 2}
    fab = reentrant(rule, lots=1, breakdowns=[{"first": 1, "between": 1000, "repair": 6}])
    fab["orders"]["A"]["first"] = 2
    assert entries(fab) == [7]


def test_a_hot_lot_enters_first():
    fab = reentrant({"name": "conwip", "limit": 1}, lots=2)
    fab["orders"]["hot"] = {"product": "A", "every": 9, "repeats": 1, "first": 1, "priority": 1}
    assert entries(fab) == [0, 22, 11]


def test_conwip_on_one_machine_moves_the_queue_outside():
    route = [{"station": "x", "time": {"distribution": "exponential", "mean": 1}}]
    fab = {
        "time_unit": "day",
        "stations": {"x": {}},
        "products": {"A": {"route": route}},
        "release": {"rate": 0.7},
    }
    free = simulate(fab, 100_000).lots["A"]
    held = simulate(fab | {"release_rule": {"name": "conwip", "limit": 3}}, 100_000).lots["A"]
    assert (free.wait_outside_days, held.cycle_time_days) == (0, free.cycle_time_days)
    # By Little's law, from the mean of min(N, 3) for a geometric N.
    inside = (1 - 0.7**3) / (1 - 0.7)
    assert held.cycle_time_days - held.wait_outside_days == pytest.approx(inside, rel=0.02)


def test_conwip_is_the_wip_limit_where_no_lot_is_hot():
    plain = with_changes(LINE, {"orders.hot": None, "initial": [{"product": "logic", "count": 3}]})
    limited, ruled = (
        simulate(with_changes(plain, change), 50, events=True)
        for change in ({"wip_limit": 14}, {"release_rule": {"name": "conwip", "limit": 14}})
    )
    assert limited.events.equals(ruled.events)
    assert limited.lots["logic"].wait_outside_days == ruled.lots["logic"].wait_outside_days > 0


@pytest.mark.parametrize("name", ["workload-regulation", "starvation-avoidance"])
def test_the_workload_returns_to_nothing(name):
    from fabgym.fab.engine import Engine

    changes = {
        "release": None,
        "orders.hot": {"product": "logic", "every": 1, "repeats": 2000},
        "stations.etch.breakdowns.0.scrap": True,
        "products.logic.route.2.probability": 0.7,
        "release_rule": {"name": name, "limit": 3, "station": "etch"},
    }
    engine = Engine(with_changes(LINE, changes))
    engine.run(1000)
    assert engine.status["workload"][0] > 0
    engine.run(10_000)
    assert engine.totals["scrapped"].sum() > 0
    assert (engine.status["wip"][0], engine.status["workload"][0]) == (0, 0)


def test_a_limit_below_a_batch_is_a_deadlock():
    with pytest.raises(DeadlockError, match="release rule"):
        simulate(reentrant({"name": "workload-regulation", "limit": 1}, batch=3), 100)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"name": "kanban", "limit": 1}, "unknown release rule"),
        ({"name": "conwip"}, "release_rule.limit: this key is required"),
        ({"name": "conwip", "limit": 2.5}, "whole number"),
        ({"name": "workload-regulation", "limit": 1, "station": "nek"}, "Did you mean 'neck'"),
        ({"name": "workload-regulation", "limit": 1, "lead_time": 1}, "only starvation"),
    ],
)
def test_bad_rules(rule, message):
    with pytest.raises(InputError, match=message):
        load_fab(reentrant(rule))
