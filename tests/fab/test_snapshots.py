"""Dated outages, named machines, and the start from a snapshot, in the engine."""

import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fabgym import InputError
from fabgym.fab import load_fab, save_fab, simulate, with_changes
from fabgym.fab.engine import Engine
from tests.fab.naive_fab import NaiveFab
from tests.fab.random_fabs import (
    fabs_like_smt2020,
    fixed_time_fabs,
    random_fabs,
    with_outages,
    with_snapshot,
)

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.fab.DeadlockWarning")

RANDOM = {"distribution": "exponential", "mean": 3}


def line(*initial, x=None, time=4, **keys):
    """A lot takes `time` days at x, which has the machines X1 and X2, and then one day at y."""
    route = [{"station": "x", "time": time}, {"station": "y", "time": 1}]
    return {
        "time_unit": "day",
        "stations": {"x": {"machines": 2, "machine_names": ["X1", "X2"], **(x or {})}, "y": {}},
        "products": {"A": {"route": route}},
        "initial": [{"product": "A", "name": str(k), **lot} for k, lot in enumerate(initial)],
        **keys,
    }


def run(description, duration=100, seed=0, **options):
    engine = Engine(load_fab(description), record_events=True, **options)
    engine.restart(0, seed)
    engine.run(duration)
    engine.close_accounts()
    return engine


def outs(description):
    return np.sort(run(description).snapshot[0], order="entry")["left"].tolist()


def test_running_waiting_held_and_planned_lots_by_hand():
    lots = [{"machine": "X2", "start": -3}, {}, {}, {"hold_until": 7}, {"released": 20}]
    assert outs(line(*lots)) == [2, 5, 6, 12, 25]


def test_the_earlier_arrival_goes_first():
    assert outs(line({"step": 1, "arrival": -1}, {"step": 1, "arrival": -2})) == [2, 1]


def test_a_job_that_has_outlasted_its_fixed_time_ends_at_once():
    assert outs(line({"machine": "X1", "start": -9})) == [1]


def test_lots_that_share_machine_and_start_are_one_batch():
    batch = [{"machine": "X1", "start": -1}] * 2
    assert outs(line(*batch, x={"batch": 2, "load_time": 1, "unload_time": 2})) == [7, 8]


def test_a_cascading_machine_holds_two_running_jobs():
    lots = [{"machine": "0", "start": -3}, {"machine": "0", "start": -1}, {}]
    fab = line(*lots, x={"machines": 1, "machine_names": [], "cascade": True})
    fab["products"]["A"]["route"][0]["interval"] = 3
    assert outs(fab) == [2, 4, 7]  # the third starts 3 days after the second


def test_a_running_job_lasts_as_its_law_says_given_its_age():
    time = {"distribution": "uniform", "low": 0, "high": 10}
    engine = Engine(load_fab(line({"machine": "X1", "start": -6}, time=time)))
    rest = []
    for seed in range(1000):
        engine.restart(0, seed)
        engine.run(10)
        rest.append(engine.snapshot["left"][0, 0] - 1)
    assert np.quantile(rest, [0, 0.25, 0.5, 1]) == pytest.approx([0, 1, 2, 4], abs=0.2)


def test_a_lot_is_dedicated_to_a_machine_that_the_snapshot_does_not_name():
    fab = line({"step": 1}, {"step": 1})
    fab["products"]["A"]["route"][1] = {"station": "x", "time": 1, "same_machine_as": 0}
    engine, last_outs = Engine(load_fab(fab)), []
    for seed in range(400):
        engine.restart(0, seed)
        engine.run(5)
        last_outs.append(engine.snapshot["left"].max())
    assert np.mean(last_outs) == pytest.approx(1.5, abs=0.08)  # half of the time they share one


@pytest.mark.parametrize(("deadline", "missed"), [(0.5, True), (1.5, False)])
def test_a_lots_deadline_is_checked(deadline, missed):
    fab = line({"step": 1}, {"step": 1, "deadline": deadline})
    fab["products"]["A"]["route"][0]["queue_limit"] = {"step": 1, "time": 2, "missed": "scrap"}
    lot = run(fab).snapshot[0, 1]
    assert (lot["limit_stage"], lot["limit_missed"], lot["scrapped"]) == (1, missed, missed)


@pytest.mark.parametrize(
    ("outages", "expected"),
    [
        ([{"machine": "X1", "start": 0, "end": 5}], [8, 5]),
        ([{"machine": "X2", "start": 0, "end": 5}], [3, 7]),
        ([{"start": 1, "end": 3}], [5, 7]),
        ([{"start": 1, "end": 3}, {"start": 2, "end": 4}, {"start": 2, "end": 3}], [6, 8]),
    ],
)
def test_an_outage_pauses_the_job_until_its_end(outages, expected):
    outages = [{"station": "x", **each} for each in outages]
    assert outs(line({"machine": "X1", "start": -2}, {}, outages=outages)) == expected


def test_an_outage_needs_no_technician_and_counts_as_a_breakdown():
    crew = {"people": {"maintains": ["y"], "breaks": [{"every": 99, "first": 0, "time": 50}]}}
    fab = line({"step": 1}, outages=[{"station": "y", "start": 0, "end": 2}], crew=crew)
    assert outs(fab) == [3]
    assert simulate(fab, 10).stations["y"].breakdown == pytest.approx(0.2)


def test_an_outage_leaves_the_other_machines_their_luck():
    fab = line(*[{"step": 1}] * 20)
    for station in fab["stations"].values():
        station["breakdowns"] = [{"between": RANDOM, "repair": RANDOM}]
    assert outs(fab | {"outages": [{"station": "x", "start": 1, "end": 9}]}) == outs(fab)


def test_a_fork_keeps_the_dates():
    outage = {"station": "y", "start": 0, "end": 30}
    lots = [{"due": 9}, {"due": 8}, {"due": 7}, {"hold_until": 40}, {"released": 50}]
    env = gym.make("fabgym/FabDispatch-v0", fab=line(*lots, outages=[outage]), days=60).unwrapped
    env.reset(seed=0)
    fork = env.fork(1)
    while not fork.step(0)[3]:
        pass
    assert sorted(fork._plants.engine.snapshot["left"][0]) == [31, 32, 33, 45, 55]


def test_files_keep_the_new_keys(tmp_path):
    outage = {"station": "x", "machine": "X2", "start": 1, "end": 2}
    lots = {"machine": "X1", "start": -2, "released": -5}, {"hold_until": 3, "arrival": -1}
    fab = load_fab(line(*lots, outages=[outage]))
    for name in "fab.xlsx", "fab.toml":
        save_fab(fab, tmp_path / name)
        assert load_fab(tmp_path / name) == fab


def test_a_station_with_named_machines_can_gain_and_lose_some():
    stations = [
        with_changes(load_fab(line()), {"stations.x.machines": count}).stations["x"]
        for count in (1, 3)
    ]
    assert [list(each.machines_by_name()) for each in stations] == [["X1"], ["X1", "X2", "2"]]


@pytest.mark.parametrize(
    ("fab", "message"),
    [
        (line(outages=[{"station": "z", "start": 0, "end": 1}]), r"outages\[0\].station"),
        (line(outages=[{"station": "x", "machine": 0, "start": 0, "end": 1}]), "from: X1, X2"),
        (line(outages=[{"station": "x", "start": 1, "end": 1}]), "after start"),
        (line({"name": "a"}, {"name": "a"}), r"initial\[1\].name"),
        (line({"machine": "X1"}), "both machine and start"),
        (line({"machine": "X3", "start": 0}), "unknown machine"),
        (line(*[{"machine": "X1", "start": 0}] * 2), "no place for another job"),
        (line({"step": 1, "released": 2}), "first step"),
        (line({"deadline": 2}), "no queue-time limit"),
    ],
)
def test_bad_keys_are_refused(fab, message):
    with pytest.raises(InputError, match=message):
        load_fab(fab)


@settings(max_examples=30)
@given(with_outages(fixed_time_fabs() | fabs_like_smt2020()))
def test_a_naive_simulator_gives_the_same_events_under_outages(description):
    columns = ["lot", "step", "station", "machine", "arrival", "start", "end"]
    events = run(description, 200).events()[columns]
    assert sorted(events.itertuples(index=False, name=None)) == NaiveFab(description).run(200)


@settings(max_examples=30)
@given(with_snapshot(with_outages(random_fabs())), st.integers(0, 99))
def test_the_lots_of_a_snapshot_are_conserved(description, seed):
    description |= {"release": None, "orders": {}}
    engine = run(description, 300, seed)
    lots, stations = engine.snapshot[0], engine.stations[0]
    assert (lots["left"] == math.inf).sum() == engine.status["wip"][0]
    assert (lots["left"] < math.inf).sum() - lots["scrapped"].sum() == engine.totals[
        "finished"
    ].sum()
    assert (lots["left"] >= np.maximum(lots["hold_until"], lots["released"])).all()
    machines = stations["end_machine"] - stations["first_machine"]
    assert stations["account"].sum(axis=1) == pytest.approx(300 * machines)
    assert stations["on_machines"].min() >= 0
    assert stations["inbound"].min() >= 0
