import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fabgym.fab import load_fab
from fabgym.fab.engine import Engine
from tests.fab.naive_fab import NaiveFab
from tests.fab.random_fabs import fabs_like_smt2020, fixed_time_fabs, random_fabs, random_times

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.fab.DeadlockWarning")


def run(description, minutes, seed=0, pieces=1):
    engine = Engine(load_fab(description), record_events=True)
    engine.restart(0, seed)
    for _ in range(pieces):
        engine.run(minutes / pieces)
    engine.close_accounts()
    return engine


def most_at_once(starts, ends):
    """The peak number of intervals [start, end) that overlap."""
    changes = sorted([(time, 1) for time in starts] + [(time, -1) for time in ends])
    return max(np.cumsum([change for _, change in changes]), default=0)


@pytest.mark.parametrize("fabs", [fixed_time_fabs, fabs_like_smt2020])
@settings(max_examples=120)
@given(data=st.data())
def test_a_naive_simulator_gives_the_same_events(fabs, data):
    description = data.draw(fabs())
    columns = ["lot", "step", "station", "machine", "arrival", "start", "end"]
    events = run(description, 200).events()[columns]
    assert sorted(events.itertuples(index=False, name=None)) == NaiveFab(description).run(200)


@settings(max_examples=120)
@given(random_fabs(), st.integers(0, 99))
def test_lots_are_conserved_and_limits_are_kept(description, seed):
    engine = run(description, 1000, seed)
    fab, events, totals = engine.fab, engine.events(), engine.totals[0]
    left = totals["finished"] + totals["scrapped"]
    assert (totals["released"] == left + totals["wip"]).all()
    assert totals["scrapped"].sum() == events["scrapped"].sum()
    assert engine.wip.min() >= 0
    assert engine.wip.sum() <= totals["wip"].sum()  # the rest are on their way out
    assert engine.status["inside"][0] <= (fab.wip_limit or np.inf)
    machines = [station.machines for station in fab.stations.values()]
    assert engine.stations["account"][0].sum(axis=1) == pytest.approx(np.multiply(machines, 1000))
    assert (events["arrival"] <= events["start"]).all()
    by_lot = events.groupby("lot")
    assert not (by_lot["departure"].shift() > events["arrival"] + 1e-9).any()

    is_test = events["product"].map(lambda name: fab.products[name].test).astype(bool)
    for name, station in fab.stations.items():
        here = events[events["station"] == name]
        if station.buffer:
            assert most_at_once(here["arrival"], here["start"]) <= station.buffer
        sizes = here.groupby("job").size()
        least, most = (station.batch.min, station.batch.max) if station.batch else (1, 1)
        assert sizes.between(least, most).all()
        assert (is_test[here.index].groupby(here["job"]).sum() <= 1).all()
        held_until = "end" if station.cascade else "departure"
        jobs = here.fillna({"departure": np.inf}).groupby(["machine", "job"])
        for _, own in jobs[["start", held_until]].max().groupby("machine"):
            assert most_at_once(own["start"], own[held_until]) <= 1 + station.cascade


@settings(max_examples=60)
@given(random_fabs(), st.integers(0, 99))
def test_littles_law_holds_exactly_once_the_fab_has_drained(description, seed):
    description |= {"release": None, "wip_limit": None}
    for order in description["orders"].values():
        order["repeats"] = 6
    for station in description["stations"].values():
        station["buffer"] = None
        station["batch"] = station["batch"] and {"min": 1, "max": 3}
        for breakdown in station["breakdowns"]:
            breakdown |= {"scrap": False, "between": 500}
        for service in station["maintenance"]:
            service["every"] *= 200
    engine = run(description, 20_000, seed)
    totals = engine.totals[0]
    assert (totals["finished"] == totals["released"]).all()
    assert totals["wip_time"] == pytest.approx(totals["cycle_time"])
    events, stations = engine.events(), engine.stations[0]
    for integral, start, end in (
        ("queue_time", "arrival", "start"),
        ("machine_time", "start", "end"),
    ):
        stays = (events[end] - events[start]).groupby(events["station"], observed=False).sum()
        assert stations[integral] == pytest.approx(stays.to_numpy(), abs=1e-6)


@given(random_fabs() | fabs_like_smt2020())
def test_stopping_and_going_on_changes_nothing(description):
    assert run(description, 512).events().equals(run(description, 512, pieces=64).events())


@given(fixed_time_fabs(), st.lists(st.integers(0, 3), min_size=8, max_size=8))
def test_each_quota_is_used_at_once_and_never_exceeded(description, quotas):
    description |= {"wip_limit": None}
    for station in description["stations"].values():
        station |= {"buffer": None, "batch": station["batch"] and {"max": 3}}
    engine = Engine(load_fab(description), external_release=True)
    engine.releases[0], engine.quota[0] = 30, 0
    engine.run(10)
    for quota in quotas:
        engine.quota[0] += quota + 0.25
        engine.run(100_000)
    assert (engine.totals["finished"] == sum(quotas) + 2).all()


@given(fixed_time_fabs(), st.integers(0, 99), st.data())
def test_the_build_for_plain_lines_equals_the_full_one(description, seed, data):
    description |= {"transport": None}
    for station in description["stations"].values():
        station |= {"buffer": None, "breakdowns": [], "maintenance": []}
    for product in description["products"].values():
        product["priority"] = 0
        for step in product["route"]:
            step |= {"time": data.draw(random_times), "same_machine_as": None}
    engines = [Engine(load_fab(description), station_statistics=flag) for flag in (False, True)]
    for engine in engines:
        engine.restart(0, seed)
        engine.run(2000)
    assert [engine.plain for engine in engines] == [True, False]
    assert engines[0].totals.tolist() == engines[1].totals.tolist()
    assert engines[0].wip.tolist() == engines[1].wip.tolist()


@given(random_fabs())
def test_leaving_out_station_statistics_changes_no_fab(description):
    engine = Engine(load_fab(description), station_statistics=False)
    engine.run(500)
    engine.close_accounts()
    assert engine.totals.tolist() == run(description, 500).totals.tolist()


@pytest.mark.parametrize("rule", ["edd", "fifo"])
def test_a_long_queue_of_shuffled_due_dates_keeps_both_orders(rule):
    due = np.random.default_rng(0).integers(300, size=500)
    description = {
        "time_unit": "day",
        "stations": {"x": {}},
        "products": {"A": {"route": [{"station": "x", "time": 1}]}},
        "initial": [{"product": "A", "due": int(day)} for day in due],
    }
    env = gym.make("fabgym/FabDispatch-v0", fab=description, days=600).unwrapped
    observation, _ = env.reset(seed=0)
    waiting = list(range(500))
    while len(waiting) > 20:
        if waiting[0] != min(waiting, key=due.__getitem__):
            state, now = env.codec.decode(observation[None]), 500 - len(waiting)
            offered = state.time_to_due[state.present] + now
            assert offered == pytest.approx([due[waiting[0]], due[waiting].min()], abs=0.01)
            observation, *_ = env.step(env.codec.pick(rule, observation))
        waiting.remove(waiting[0] if rule == "fifo" else min(waiting, key=due.__getitem__))
