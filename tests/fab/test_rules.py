import math
import pickle
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

import fabgym
from fabgym.fab import LOT_FIELDS, NAMED_RULES, RULES, load_fab, rule, simulate
from fabgym.fab.rules import as_rule
from tests.fab.random_fabs import random_fabs

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")


def events(fab, days, rule):
    return simulate(fab, days, seed=3, rule=rule, events=True).events


def one_machine(*lots, **station):
    """Lots of their own products, all waiting at time 0: (process time, due date)."""
    return {
        "time_unit": "day",
        "stations": {"x": station},
        "products": {
            f"P{n}": {"route": [{"station": "x", "time": time}], "lead_time": time}
            for n, (time, _) in enumerate(lots)
        },
        "initial": [{"product": f"P{n}", "due": due} for n, (_, due) in enumerate(lots)],
    }


def of_every_lot(name):
    """A built-in rule's key, asked about every lot. test_classic_rules.py checks the keys."""
    key = NAMED_RULES[name].key
    return lambda lot: key(lot)


@pytest.mark.parametrize("name", RULES)
def test_a_look_at_one_lot_per_lane_gives_the_run_of_a_look_at_every_lot(name):
    for fab, days in (load_fab("intel").with_load(0.8), 30), (load_fab("foundry"), 2):
        assert events(fab, days, of_every_lot(name)).equals(events(fab, days, name))


@settings(max_examples=40, deadline=None)
@given(random_fabs())
def test_the_same_holds_on_random_fabs(description):
    for station in description["stations"].values():
        station["buffer"] = None
    description["wip_limit"] = None
    name = description["rule"]
    assert events(description, 0.3, of_every_lot(name)).equals(events(description, 0.3, name))


def test_the_same_holds_on_smt2020(reference_data):
    fab = load_fab(reference_data / "smt2020" / "HVLM_Model.asd")
    assert events(fab, 3, of_every_lot("critical-ratio")).equals(events(fab, 3, "critical-ratio"))


def test_learned_loses_nothing_by_not_being_asked_about_later_lots():
    learned = NAMED_RULES["learned"]
    asked_about_all = learned.with_parameters(weights=learned.parameters["weights"])
    assert learned.prefers_earlier
    assert not asked_about_all.prefers_earlier
    fab = load_fab("foundry-limits").with_load(1.1)
    assert events(fab, 20, learned).equals(events(fab, 20, asked_about_all))


def test_a_rule_ranks_every_waiting_lot():
    """Lots of one type at one step, of which neither the first nor the most urgent is wanted."""
    fab = one_machine((1, 0))
    dues = np.random.default_rng(0).permutation(40).tolist()
    fab["initial"] = [{"product": "P0", "due": due} for due in dues]
    order = events(fab, 50, lambda lot: abs(lot.due - 17.2))["due"].tolist()
    assert order == sorted(dues, key=lambda due: abs(due - 17.2))


def test_parameters_change_the_run_and_globals_are_read_afresh():
    sign = 1.0

    def helper(lot):
        return sign * lot.process_time

    @rule
    def mine(lot, factor=1.0, *, offsets=(0.0, 0.0, 0.0)):
        return factor * helper(lot) + offsets[int(lot.lot_type)]

    def order(chosen):
        return "".join(events(one_machine((2, 9), (1, 9), (3, 9)), 9, chosen)["product"])

    assert order(mine) == "P1P0P2"
    assert order(mine.with_parameters(factor=-1)) == "P2P0P1"
    assert order(mine.with_parameters(offsets=[5, 0, 0])) == "P1P2P0"
    sign = -1.0
    assert order(mine) == "P2P0P1"
    with pytest.raises(fabgym.InputError, match="Did you mean 'factor'"):
        mine.with_parameters(factr=2)
    with pytest.raises(fabgym.InputError, match="takes 3 number"):
        mine.with_parameters(offsets=[1])


SIGN = 1.0


def signed(lot):
    return SIGN * lot.process_time


def test_a_changed_global_of_a_module_is_read_afresh(monkeypatch):
    fab = one_machine((2, 9), (1, 9))
    assert list(events(fab, 9, signed)["product"]) == ["P1", "P0"]
    monkeypatch.setitem(globals(), "SIGN", -1.0)
    assert list(events(fab, 9, signed)["product"]) == ["P0", "P1"]


def test_rules_by_station_pattern_equal_the_same_rules_in_the_fab_file():
    fab = load_fab("intel").with_load(0.8)
    stations = {
        name: station.load(station, rule="winq" if name == "lithography" else "edd")
        for name, station in fab.stations.items()
    }
    in_file = events(fab.load(fab, stations=stations), 30, None)
    assert events(fab, 30, {"*": "edd", "lith*": lambda lot: lot.next_work}).equals(in_file)
    assert not events(fab, 30, "edd").equals(in_file)
    with pytest.raises(fabgym.InputError, match="unknown station 'Etch\\*'"):
        simulate(fab, 1, rule={"Etch*": "edd"})
    with pytest.raises(fabgym.InputError, match="Put it first"):
        simulate(fab, 1, rule={"l*": "edd", "lithography": "spt"})


def test_every_field_has_its_value_in_a_case_worked_by_hand():
    limit, later = {"step": 2, "time": 9}, {"step": 4, "time": 30}
    route = [
        {"station": "start", "time": 1, "queue_limit": limit},
        {"station": "here", "time": 2, "setup": "a", "setup_time": 0.5, "queue_limit": later},
        {"station": "next", "time": 3, "setup": "b"},
        {"station": "start", "time": 4, "probability": 0.5},
        {"station": "oven", "time": 12},
        {"station": "next", "time": 5},
    ]
    fab = {
        "time_unit": "hour",
        "stations": {
            "start": {},
            "here": {"load_time": 0.25},
            "next": {"machines": 2},
            "oven": {"batch": {"min": 3, "max": 4}},
        },
        "products": {
            "A": {"route": route, "lead_time": 70, "wafers": 20, "priority": 2},
            "B": {"route": [{"station": "here", "time": 1.5}], "priority": 2},
            "first": {"route": [{"station": "here", "time": 1.5}], "priority": 3},
        },
        "orders": {"A": {"product": "A", "every": 100}},
        "initial": [
            {"product": "first"},
            {"product": "B"},
            {"product": "A", "step": 2, "count": 5},
            {"product": "A", "step": 4, "count": 2},
        ],
    }
    env = gym.make(
        "fabgym/FabDispatch-v0",
        fab=fab,
        stations="here",
        features=list(LOT_FIELDS),
        wip_weights={"A": 3},
        late_weights={"A": 4},
        late_cost=1,
    )
    observation, _ = env.reset(seed=0)
    seen = {k: v[0, 1] for k, v in env.unwrapped.codec.fields(observation[None]).items()}
    raw_time = 1 + 2.25 + 3 + 2 + 12 + 5
    expected = {
        "waited": 0.75,
        "age": 1.75,
        "due": 70,
        "due_in": 68.25,
        "queue_time_slack": 8.25,
        "process_time": 2,
        "machine_time": 2.25,
        "setup_time": 0.5,
        "remaining_time": 26,
        "remaining_steps": 5,
        "remaining_delay": 24 * 70 / raw_time,
        "raw_time": raw_time,
        "lead_time": 70,
        "priority": 2,
        "size": 20,
        "weight": 3,
        "late_weight": 4,
        "lot_type": 0,
        "step": 1,
        "alike": 1,
        "batch_fill": 1,
        "now": 1.75,
        "day": 24,
        "station": 1,
        "machines": 1,
        "load": 0.0225,
        "queue": 2,
        "work": 4,
        "mean_process_time": 1.75,
        "mean_setup_time": 0.25,
        "next_queue": 3,
        "next_work": 4.5,
        "next_free": 0,
        "next_load": 0.04,
        "next_alike": 5,
        "next_setup": 1,
        "second_work": 6,
        "third_work": 4.5,
        "second_load": 0.03,
        "tied_queue": math.inf,
        "dedicated": 0,
        "wait_ahead": 2.5,
        "bottleneck_in": 2,
        "bottleneck_work": 4.5,
        "batch_in": 7,
        "batch_min": 3,
        "batch_waiting": 2,
        "batch_coming": 5,
        "batch_work": 6,
        "step_wip": 1,
        "queue_index": 1,
        "queue_count": 8,
        "limit_steps": 2,
        "limit_work": 2,
        "limit_last_time": 3,
        "limit_wait": 3 * (70 / raw_time - 1),  # no lot has done that step, so as planned
        "limit_backlog": 4.5,
        "limit_reserve": 9 * 3 * (70 / raw_time - 1) / (5 * 70 / raw_time - 3),
        "new_limit": 30,
        "new_limit_steps": 3,
        "new_limit_work": 3 + 0.5 * 4,
        "new_limit_wait": (3 + 0.5 * 4 + 12) * (70 / raw_time - 1),
        "new_limit_backlog": 4.5 + 0 + 6,
    }
    assert seen == pytest.approx(expected, rel=1e-5)


def test_a_rule_sees_the_machine_that_a_lot_is_dedicated_to():
    tied = {"station": "lens", "time": 9, "same_machine_as": 0}
    route = [{"station": "lens", "time": 1}, {"station": "x", "time": 1}, tied]
    fab = one_machine((1.5, 9), (1, 9))
    fab["stations"]["lens"] = {"machines": 2}
    fab["products"]["A"] = {"route": route}
    fab["products"]["B"] = {"route": [{"station": "lens", "time": 30}]}
    fab["initial"].append({"product": "A"})
    fab["orders"] = {"B": {"product": "B", "first": 1.2, "every": 0.1, "repeats": 4}}
    env = gym.make("fabgym/FabDispatch-v0", fab=fab, days=50, features=["tied_queue", "dedicated"])
    env.reset(seed=0)
    seen = [env.unwrapped.codec.fields(env.step(0)[0][None]) for _ in range(2)]
    assert seen[0]["tied_queue"][0, :2] == pytest.approx([math.inf, 1])  # P1, and then A
    assert env.unwrapped.choosing_station() == "lens"
    assert seen[1]["dedicated"][0, :2] == pytest.approx([0, 1])  # the fourth B, and then A


def test_atcs_ranks_as_its_published_index():
    draws = np.random.default_rng(1).uniform(1, 9, (200, 4))
    lots = [
        SimpleNamespace(
            late_weight=w,
            process_time=p,
            setup_time=s,
            due_in=3 * d,
            remaining_time=p,
            lead_time=7,
            raw_time=2,
            mean_process_time=5,
            mean_setup_time=4,
        )
        for w, p, s, d in draws
    ]
    w, p, s, d = draws.T
    atc = w / p * np.exp(-np.maximum(3 * d - p, 0) / (2 * 5))
    for name, index in ("atc:k=2", atc), ("atcs:k1=2,k2=0.5", atc * np.exp(-s / (0.5 * 4))):
        assert np.exp([-as_rule(name)(lot) for lot in lots]) == pytest.approx(index)


def test_the_queue_time_rule_keeps_a_limit_that_fifo_misses():
    fab = one_machine((2, 9), (2, 9))
    fab["stations"]["before"] = {}
    first = {"station": "before", "time": 1, "queue_limit": {"step": 1, "time": 2}}
    fab["products"]["limited"] = {"route": [first, {"station": "x", "time": 2}]}
    fab["initial"].append({"product": "limited"})
    for name, missed in ("fifo", 1), ("queue-time", 0), ("queue-time:margin=0.4", 1):
        assert simulate(fab, 9, rule=name).stations["x"].queue_limits_missed == missed


def test_named_rules_leave_the_released_observation_alone():
    assert set(RULES) < set(NAMED_RULES)
    assert all(each.summary and each.name == name for name, each in NAMED_RULES.items())
    assert gym.make("fabgym/FabDispatch-v0", rule="atcs").observation_space.shape == (307,)


def test_the_docs_list_every_field_and_rule():
    page = (Path(__file__).parents[2] / "docs/reference/dispatching.md").read_text(encoding="utf-8")
    assert [name for name in (*LOT_FIELDS, *NAMED_RULES) if f"| `{name}` |" not in page] == []


def _line_of(mark):
    with open(__file__, encoding="utf-8") as file:
        return next(n for n, line in enumerate(file, 1) if line.rstrip().endswith(f"# {mark}"))


def _first_step(env):
    env.reset()
    env.step(0)


@rule
def misspelt(lot):
    return lot.proces_time  # misspelt


@rule
def uncompilable(lot):
    key = lot.waited
    return key + "one"  # uncompilable


@rule
def rootless(lot):
    root = math.sqrt(lot.process_time - 2)  # rootless
    return root + 1


@rule
def undefined(lot):
    if lot.process_time < 2:
        return math.nan  # undefined
    return 1.0


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (misspelt, "Did you mean 'process_time'"),
        (uncompilable, "does not compile|TypeError"),
        (rootless, "NaN.* at station 'x' for a lot with process_time=1"),
        (undefined, "returned NaN"),
    ],
)
def test_a_faulty_rule_is_refused_with_its_line(function, cause):
    place = re.escape(f"test_rules.py, line {_line_of(function.__name__)}:")
    fab, sent = one_machine((2, 9), (1, 9), (3, 9)), pickle.loads(pickle.dumps(function))
    with pytest.raises(fabgym.InputError, match=f"(?s){place}.*({cause})"):
        simulate(fab, 9, rule=function)
    with pytest.raises(fabgym.InputError, match=place):
        _first_step(gym.make("fabgym/FabDispatch-v0", fab=fab, rule=sent))


def test_an_environment_with_a_rule_goes_on_alike_in_another_process():
    env = gym.make("fabgym/MiniFabDispatch-v0", rule=rule(lambda lot: lot.age % 7)).unwrapped
    env.reset(seed=0)
    program = (
        "import pickle, sys; env = pickle.load(sys.stdin.buffer);"
        "print([env.step(0)[4]['cost'] for _ in range(300)])"
    )
    there = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(env), capture_output=True, check=True
    )
    assert there.stdout.decode().strip() == str([env.step(0)[4]["cost"] for _ in range(300)])
