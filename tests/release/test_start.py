"""How an episode of FabRelease begins: the warm-up, the stock, and the cost of starting empty."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
import fabgym

# Lots released together at the start of a 12-hour shift finish in the third shift.
DELAY = {
    "time_unit": "hour",
    "stations": {"oven": {"machines": 100}},
    "products": {name: {"route": [{"station": "oven", "time": 30}]} for name in "AB"},
}


def make(**keywords):
    keywords = {"fab": DELAY, "demand": {"A": 2, "B": 1}, "shifts": 10, **keywords}
    return gym.make("fabgym/FabRelease-v0", **keywords).unwrapped


def release_the_demand(env, seed=0):
    env.reset(seed=seed)
    nothing = np.zeros(env.action_space.shape, np.float32)
    return [env.step(nothing)[4] for _ in range(env.scenario.shifts)]


def test_an_empty_start_is_late_by_what_the_fab_must_hold():
    env = make()
    assert [info["backlog"] for info in release_the_demand(env)] == [3] + [6] * 9
    assert env.metrics()["start_cost"] == env.metrics()["backlog_cost"] == 10_000 * 5.7


def test_after_a_warm_up_the_fab_is_running_and_nothing_of_it_counts():
    env = make(warmup=5)
    state = env.codec.decode(env.reset(seed=0)[0][None])
    assert (state.product_wip.tolist(), state.net_stock.tolist()) == ([[4, 2]], [[0, 0]])
    infos = release_the_demand(env)
    assert {(i["finished"], i["wip"], i["stock"], i["backlog"]) for i in infos} == {(3, 6, 0, 0)}
    metrics = env.metrics()
    assert (metrics["throughput"], metrics["flow_time"], metrics["start_cost"]) == (3, 30, 0)


def test_stock_covers_the_first_demand():
    infos = release_the_demand(make(initial_stock={"A": 5}))
    assert [(info["stock"], info["backlog"]) for info in infos[:3]] == [(3, 1), (1, 2), (1, 2)]
    assert release_the_demand(make(initial_stock=4))[-1]["stock"] == 2


def test_backlog_of_lots_that_were_never_released_is_not_the_starts():
    env = make()
    env.reset(seed=0)
    info = env.step(-np.ones(2, np.float32))[4]
    assert (info["backlog"], env.metrics()["start_cost"]) == (3, 0)


def test_a_comparison_says_when_the_start_dominates():
    def table(**keywords):
        return str(fabgym.compare({"push": baselines.recipe("push")}, make(**keywords), episodes=2))

    assert "backlog from the empty start" in " ".join(table().split())
    assert "start" not in table(warmup=5).replace("start_cost", "")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("policy", ["push", "base-stock", "conwip", "mpc"])
def test_a_fab_whose_steps_take_no_time(policy):
    instant = {**DELAY, "products": {"A": {"route": [{"station": "oven", "time": 0}]}}}
    env = make(fab=instant, demand=6, warmup=1)
    assert fabgym.evaluate(baselines.recipe(policy), env, episodes=1).metrics["backlog"] == 0


def test_a_batch_warms_up_as_single_plants_do():
    keywords = {"fab": "intel", "warmup": 10, "initial_stock": 2}
    batch = gym.make_vec("fabgym/FabRelease-v0", 3, **keywords).reset(seed=5)[0]
    single = gym.make("fabgym/FabRelease-v0", **keywords)
    assert np.array_equal(batch, [single.reset(seed=seed)[0] for seed in (5, 6, 7)])
    assert len(np.unique(batch, axis=0)) > 1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"initial_stock": -1}, "initial_stock: .*at least 0"),
        ({"initial_stock": [1, 2]}, "table by product"),
        ({"initial_stock": {"A": 0.5}}, "stock of A must be a whole number"),
        ({"initial_stock": {"C": 1}}, "initial_stock: unknown product 'C'"),
        ({"warmup": -1}, "warmup"),
        ({"warmup": 1e6}, "warmup is in days"),
    ],
)
def test_bad_starts(keywords, message):
    with pytest.raises(fabgym.InputError, match=message):
        make(**keywords)
