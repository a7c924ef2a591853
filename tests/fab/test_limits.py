"""Queue-time limits: what a miss does, the rules that keep limits, and what agents are told."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import baselines
from fabgym import InputError, compare
from fabgym.fab import generate_fab, load_fab, save_fab, simulate
from fabgym.fab.dispatch import DispatchScenario
from fabgym.fab.engine import Engine
from tests.fab.naive_fab import NaiveFab
from tests.fab.random_fabs import fabs_with_limits

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")


def line(missed, time=2, **limit):
    """Lots are cleaned at times 1, 2 and 3, and the oven is free at 1, 4 and 7."""
    limit = {"step": 1, "time": time, "missed": missed, **limit}
    route = [{"station": "clean", "time": 1, "queue_limit": limit}, {"station": "oven", "time": 3}]
    return {
        "time_unit": "day",
        "stations": {"clean": {}, "oven": {}},
        "products": {"A": {"route": route}},
        "orders": {"A": {"product": "A", "every": 99, "lots": 3}},
    }


def history(run, lot):
    rows = run.events[run.events["lot"] == lot]
    return list(zip(rows["station"], rows["start"], strict=True))


def share_missed(run):
    stations = run.stations.values()
    missed = sum(each.queue_limits_missed for each in stations)
    return missed / sum(each.queue_limits_checked for each in stations)


@pytest.mark.parametrize(
    ("missed", "third_lot", "checked", "finished"),
    [
        ("count", [("clean", 2), ("oven", 7)], 3, 3),
        ("rework", [("clean", 2), ("clean", 7), ("oven", 8)], 4, 3),
        ("scrap", [("clean", 2)], 3, 2),
    ],
)
def test_a_miss_by_hand(missed, third_lot, checked, finished):
    run = simulate(line(missed), 20, events=True)
    assert history(run, 1) == [("clean", 1), ("oven", 4)]  # at its very deadline, and so in time
    assert history(run, 2) == third_lot
    oven = run.stations["oven"]
    assert (oven.queue_limits_checked, oven.queue_limits_missed) == (checked, 1)
    assert (run.all_lots.finished, run.all_lots.scrapped) == (finished, 3 - finished)
    assert run.events["scrapped"].sum() == 3 - finished


@pytest.mark.parametrize(
    ("missed", "after"), [("rework", [("clean", 9), ("oven", 10)]), ("scrap", [])]
)
def test_a_lot_that_only_the_setup_makes_late_is_run_first(missed, after):
    fab = line(missed, counts_handling=True)
    fab["orders"]["A"]["lots"] = 1
    fab["products"]["A"]["route"][1] |= {"setup": "hot", "setup_time": 5}
    assert history(simulate(fab, 20, events=True), 0) == [("clean", 0), ("oven", 1), *after]


@settings(max_examples=80)
@given(fabs_with_limits(), st.sampled_from([1, 64]))
def test_a_naive_simulator_gives_the_same_events_and_misses(description, pieces):
    engine, naive = Engine(load_fab(description), record_events=True), NaiveFab(description)
    for _ in range(pieces):
        engine.run(200.5 / pieces)
    events = engine.events()[["lot", "step", "station", "machine", "arrival", "start", "end"]]
    assert sorted(events.itertuples(index=False, name=None)) == naive.run(200)
    assert engine.status[["limits_kept", "limits_missed"]][0].item() == (naive.kept, naive.missed)
    totals = engine.totals[0]
    assert totals["scrapped"].sum() == naive.scrapped == engine.events()["scrapped"].sum()
    assert (totals["released"] == totals["finished"] + totals["scrapped"] + totals["wip"]).all()


def test_a_late_lot_is_found_when_a_job_could_start_and_not_where_a_run_is_cut():
    """Lot 0 waits from time 1 for a second lot to batch with, which comes at 11."""
    fab = line("scrap")
    fab["stations"] = {"clean": {}, "oven": {"batch": 2}}
    fab["products"]["B"] = {"route": [{"station": "oven", "time": 3}]}
    fab["orders"] = {"A": {"product": "A", "every": 10}, "B": {"product": "B", "every": 99}}
    engine = Engine(load_fab(fab))
    scrapped = []
    for _ in range(4):
        engine.run(3)
        scrapped.append(engine.totals["scrapped"].sum())
    assert scrapped == [0, 0, 0, 1]


def test_scrap_in_a_single_queue_follows_barrers_formula():
    """M/M/1 in which a customer who would wait over a fixed time is lost (Barrer, 1957)."""
    fab = line("scrap", time=2)
    clean, oven = fab["products"]["A"]["route"]
    clean["time"], oven["time"] = 0, {"distribution": "exponential", "mean": 1}
    fab |= {"orders": {}, "release": {"rate": 0.9}}
    decay = np.exp(-(1 - 0.9) * 2)
    lost = (1 - 0.9) * 0.9 * decay / (1 - 0.9**2 * decay)
    assert share_missed(simulate(fab, 300_000)) == pytest.approx(lost, rel=0.02)


@pytest.mark.parametrize("suffix", ["toml", "xlsx"])
def test_files_keep_what_a_miss_does(tmp_path, suffix):
    save_fab(line("rework"), tmp_path / f"line.{suffix}")
    assert (
        load_fab(tmp_path / f"line.{suffix}") == load_fab(line("rework")) != load_fab(line("count"))
    )


def test_a_limit_that_cannot_be_enforced_is_refused():
    fab = line("rework", time=2, step=2)
    route = fab["products"]["A"]["route"]
    route.append({"station": "clean", "time": 1})
    with pytest.raises(InputError, match=r"route\[0\].queue_limit.time: .* at least 3 days"):
        load_fab(fab)
    route[1]["queue_limit"] = {"step": 2, "time": 9}
    with pytest.raises(InputError, match="the limit of step 1 also ends at step 2"):
        load_fab(fab)


@pytest.mark.parametrize("missed", ["count", "rework", "scrap"])
def test_info_counts_each_miss_once_and_a_fork_keeps_the_deadlines(missed):
    fab = line(missed, time=5)
    fab["products"]["B"] = {"route": [{"station": "oven", "time": 2}]}
    fab["orders"] = {
        "A": {"product": "A", "every": 7},
        "B": {"product": "B", "every": 11, "lots": 3},
    }

    def misses(env):
        infos, truncated = [], False
        while not truncated:
            *_, truncated, info = env.step(1)
            infos.append((info["queue_limits_checked"], info["queue_limits_missed"]))
        return infos

    env = gym.make("fabgym/FabDispatch-v0", fab=fab, warmup=30, days=200).unwrapped
    env.reset(seed=0)
    forked, own = misses(env.fork(1)), misses(env)
    assert forked == own  # no time is random
    metrics = env.metrics()
    assert tuple(np.sum(own, axis=0)) == (
        metrics["queue_limits_checked"],
        metrics["queue_limits_missed"],
    )
    assert 0 < metrics["queue_limits_missed"] < metrics["queue_limits_checked"]


def contest(own_rule="fifo"):
    """At time 10 the machine x comes free. By then lots wait with these limits and later steps."""
    lots = {
        "free": (None, [1]),
        "free and due": (None, [1]),
        "one step": (13, [1]),  # 4 left, for 1 of work
        "three steps": (21, [2, 3, 5]),  # 12 left, for 10 of work
        "two steps": (19, [1, 1]),  # 10 left, for 2 of work
        "missed": (8, [1]),  # by 1, with 1 of work
        "missed with work": (8.5, [4]),  # by 0.5, with 4 of work
    }
    products = {"blocker": {"route": [{"station": "x", "time": 10}], "priority": 1}}
    for name, (limit, times) in lots.items():
        first = {"station": "before", "time": 1}
        if limit:
            first["queue_limit"] = {"step": len(times), "time": limit}
        later = [{"station": "after", "time": time} for time in times[1:]]
        route = [first, {"station": "x", "time": times[0]}, *later]
        products[name] = {"route": route, "lead_time": 2 * (1 + sum(times))}
    return {
        "time_unit": "day",
        "rule": own_rule,
        "stations": {"before": {"machines": 9}, "x": {}, "after": {"machines": 9}},
        "products": products,
        "initial": [{"product": name, "due": 1 if "due" in name else 99} for name in products],
    }


def order_at_x(run):
    return list(run.events.query("station == 'x'")["product"])[1:]


def test_qtcr_by_hand():
    # At 10 the keys of the missed lots are -2 and -1. At 15, "one step" has -1; then 6/10 and 4/2.
    limited = ["missed with work", "missed", "one step", "three steps", "two steps"]
    run = simulate(contest(), 50, rule="qtcr", events=True)
    assert order_at_x(run) == [*limited, "free", "free and due"]
    run = simulate(contest("edd"), 50, rule="qtcr", events=True)
    assert order_at_x(run) == [*limited, "free and due", "free"]


def test_qts_by_hand():
    # Every step is planned at twice its process time. "three steps" shares its 21 as 4 : 6 : 5, so
    # x is to start at 1 + 5.6 - 2. "two steps" shares 19 as 2 : 1, which gives 1 + 12.67 - 1.
    run = simulate(contest("edd"), 50, rule="qts", events=True)
    limited = ["three steps", "missed", "missed with work", "two steps", "one step"]
    assert order_at_x(run) == [*limited, "free and due", "free"]


def test_as_a_policy_qtcr_leaves_the_other_lots_to_the_fabs_rule():
    fab = contest("edd")
    fab["initial"] = fab["initial"][:3]
    env = gym.make("fabgym/FabDispatch-v0", fab=fab, stations="x", rule="fifo", days=50)
    observation, _ = env.reset(seed=0)
    codec, action = env.unwrapped.codec, baselines.make("qtcr", env).act(observation)
    assert codec.lot_types[codec.decode(observation[None]).lot_type[0, action]] == "free and due"


def test_a_rule_can_defer_a_lot_that_would_start_a_limit():
    fab = line("count")
    fab["products"]["B"] = {"route": [{"station": "clean", "time": 2}]}
    fab["orders"]["B"] = {"product": "B", "every": 99, "lots": 2}

    def wary(lot):
        return lot.new_limit_backlog + (lot.new_limit_steps > 0) * (0.5 - lot.next_free)

    assert share_missed(simulate(fab, 20)) == pytest.approx(1 / 3)
    assert share_missed(simulate(fab, 20, rule=wary)) == 0


def test_foundry_limits_is_the_foundry_with_limits_that_fifo_misses():
    fab = load_fab("foundry-limits")
    assert fab == generate_fab(limit_factor=1)
    spans = [
        (step.queue_limit.step - index, step.queue_limit.time)
        for product in fab.products.values()
        for index, step in enumerate(product.route)
        if step.queue_limit
    ]
    assert {steps for steps, _ in spans} >= {1, 2, 3, 7}
    fifo, qtcr = (simulate(fab, 200, warmup=60, rule=each) for each in ("fifo", "qtcr"))
    assert fifo.wip == simulate("foundry", 200, warmup=60).wip
    assert 0.12 < share_missed(fifo) < 0.18
    assert share_missed(qtcr) < share_missed(fifo) / 2


def test_a_cost_that_rewards_scrap_comes_with_a_note():
    assert "rewards misses" in DispatchScenario.load(fab=line("scrap")).notes({})[0]
    assert DispatchScenario.load(fab=line("scrap"), queue_limit_cost=50).notes({}) == []


def test_release_control_counts_the_misses_of_each_shift_and_tables_show_the_share():
    """Each shift of 12 hours releases the three lots of `line`, of which the third is late."""
    fab = line("count") | {"time_unit": "hour", "orders": {}, "release": {"rate": 0.25}}
    env = gym.make("fabgym/FabRelease-v0", fab=fab, shifts=5, warmup=2)
    observation, _ = env.reset(seed=0)
    push = baselines.make("push", env)
    for _ in range(5):
        observation, *_, info = env.step(push.act(observation))
        assert (info["queue_limits_checked"], info["queue_limits_missed"]) == (3, 1)
    assert env.unwrapped.metrics()["queue_limits_missed"] == 5

    dispatching = gym.make("fabgym/FabDispatch-v0", fab=line("count"))
    for each, policy in (env, "push"), (dispatching, "fifo"):
        table = str(compare([baselines.recipe(policy)], each, episodes=2, jobs=1))
        assert "limits missed" in table
        assert "33.3%" in table
