from collections import defaultdict

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import baselines.control_wafers
from fabgym import ActionRangeWarning, Controller
from fabgym.control_wafers import Orders
from fabgym.control_wafers.counts import binomial, poisson
from fabgym.core.compiler import kernel
from fabgym.core.streams import STREAM

ID = "fabgym/ControlWafers-v0"
PARTS = ("purchase_cost", "recycle_cost", "downgrade_cost", "holding_cost", "shortage_cost")


def run(env, policy, seed=0):
    observation, _ = env.reset(seed=seed)
    infos = []
    for _ in range(env.unwrapped.scenario.days):
        observation, _, _, truncated, info = env.step(policy(observation))
        infos.append(info)
    assert np.all(truncated)
    return {name: np.array([info[name] for info in infos]) for name in infos[0]}


@pytest.mark.parametrize(
    ("strategy", "cost"), [("I", 51200), ("II", 37056), ("III", 34734), ("IV", 34734)]
)
def test_deterministic_limit(strategy, cost):
    tenfold = {"demand": [1230, 1290, 1650, 950], "initial_stock": 0, "days": 50}
    env = gym.make(ID, strategy=strategy, deterministic=True, **tenfold)
    for policy in (baselines.make("lp", env).act, lambda _: np.zeros(env.action_space.shape)):
        days = run(env, policy)
        assert (days["cost"] == 10 * cost).all()
        assert not days["shortage"].any()
    env = gym.make(ID, strategy=strategy, deterministic=True, holding_cost=0, days=1000)
    assert run(env, baselines.make("lp", env).act)["cost"].mean() == pytest.approx(cost, abs=1e-9)


def random_orders(random, model, state):
    flows = np.zeros((model.grades, model.grades), int)
    for i, j in np.argwhere(model.allowed):
        back = state.recyclable[0, i] + state.downgrade_only[0, i] * (i != j)
        flows[i, j] = random.integers(back - flows[i].sum() + 1)
    return Orders(random.integers(model.purchase_cap + 1)[None], flows[None])


@pytest.mark.parametrize("strategy", ["I", "II", "III", "IV"])
@pytest.mark.parametrize("leads", [(5, 2, 1, 1), (0, 0, 0, 1), (0, 3, 0, 4), (2, 0, 0, 2)])
def test_against_a_naive_ledger(strategy, leads):
    """Every feasible decision is carried out exactly, on the right day and at the right price."""
    names = "delivery_days", "reconditioning_days", "preparation_days", "use_days"
    demand, prices = np.array([40, 20, 300]), np.array([[7, 5, 3], [0, 6, 2], [0, 0, 4]])
    env = gym.make(
        ID,
        **dict(zip(names, leads, strict=True)),
        demand=demand,
        new_cost=[9, 10, 11],
        transfer_cost=prices,
        holding_cost=[1, 2, 3],
        max_recycle=0.5,
        min_discard=0,
        purchase_cap=1.2,
        strategy=strategy,
        deterministic=True,
    )
    codec, random = env.unwrapped.codec, np.random.default_rng(0)
    state = codec.decode(env.reset(seed=0)[0][None])
    stock = demand.copy()
    arriving = defaultdict(int, enumerate(state.pipeline[0].T))
    returning = defaultdict(lambda: demand)
    for day in range(40):
        assert (state.ready[0] == stock).all()
        assert (state.recyclable[0] + state.downgrade_only[0] == returning[day]).all()
        orders = random_orders(random, codec.model, state)
        action, fitted = codec.encode(orders, state)
        observation, _, _, _, info = env.step(action[0])

        bought, flows = orders.purchases[0], orders.flows[0]
        for lead, wafers in ((leads[0], bought), (leads[1], flows.sum(axis=0))):
            arriving[day + lead + leads[2]] = arriving[day + lead + leads[2]] + wafers
        stock = stock + arriving[day]
        used = returning[day + leads[3]] = np.minimum(stock, demand)
        stock = stock - used
        paid = bought @ [9, 10, 11] + (prices * flows).sum()
        assert fitted.all()
        assert info["cost"] == paid + stock @ [1, 2, 3] + 400 * (demand - used).sum()
        assert info["discards"] == returning[day].sum() - flows.sum()
        lowest = codec.model.lowest_price @ (bought + flows.sum(axis=0) + demand - used)
        assert info["avoidable_cost"] == info["cost"] - lowest
        state = codec.decode(observation[None])


def wafers(state):
    counts = (state.ready, state.pipeline, state.in_use, state.recyclable, state.downgrade_only)
    return sum(count.reshape(len(count), -1).sum(axis=1) for count in counts)


def test_wafers_are_conserved_and_metrics_add_up():
    env = gym.make_vec(ID, 8, use_days=3, days=100)
    env.action_space.seed(0)
    start = wafers(env.codec.decode(env.reset(seed=0)[0]))
    steps = [env.step(env.action_space.sample()) for _ in range(100)]
    days = {name: np.array([step[-1][name] for step in steps]) for name in steps[0][-1]}
    change = days["purchase_cost"].sum(axis=0) / 100 - days["discards"].sum(axis=0)
    assert (wafers(env.codec.decode(steps[-1][0])) == start + change).all()
    metrics = env.metrics()
    np.testing.assert_allclose(sum(metrics[part] for part in PARTS), days["cost"].mean(axis=0))
    fill_rate = 1 - days["shortage"].sum(axis=0) / days["demand"].sum(axis=0)
    np.testing.assert_allclose(metrics["fill_rate"], fill_rate)


def test_demand_does_not_depend_on_the_policy():
    env = gym.make(ID, days=60)
    first, second = (run(env, baselines.make(name, env).act) for name in ("random", "feedback"))
    assert (first["demand"] == second["demand"]).all()
    assert first["demand"].std() > 0


def test_the_load_follows_its_law():
    env = gym.make_vec(ID, 4000, load_spread=0.3, load_persistence=0.6)
    env.reset(seed=0)
    for _ in range(12):
        before = env.codec.decode(env.step(np.zeros((4000, 14)))[0]).load
    observations, _, _, _, info = env.step(np.zeros((4000, 14)))
    load = env.codec.decode(observations).load
    assert load.std() == pytest.approx(0.3, rel=0.03)
    assert np.corrcoef(load[:, 0], before[:, 0])[0, 1] == pytest.approx(0.6, abs=0.04)
    assert np.corrcoef(load[:, 0], load[:, 3])[0, 1] == pytest.approx(0.5, abs=0.04)
    expected = np.exp(before - 0.3**2 / 2) @ [123, 129, 165, 95]
    residuals = (info["demand"] - expected) / np.sqrt(expected)
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.05)


@kernel
def _draw(streams, counts, trials, parameter):
    for index in range(len(counts)):
        stream = streams[0]
        counts[index] = (
            binomial(stream, trials, parameter) if trials else poisson(stream, parameter)
        )


@pytest.mark.parametrize(
    ("trials", "parameter"),
    [(0, 0.3), (0, 4.0), (0, 129.5), (0, 1e5), (1, 0.5), (7, 0.95), (120, 0.1), (10**5, 0.889)],
)
def test_counts_follow_their_laws(trials, parameter):
    counts = np.zeros(100_000, np.int64)
    _draw(np.zeros(1, STREAM), counts, trials, parameter)
    law = stats.binom(trials, parameter) if trials else stats.poisson(parameter)
    values, times = np.unique(counts, return_counts=True)
    assert np.abs(times.cumsum() / len(counts) - law.cdf(values)).max() < 1.95 / len(counts) ** 0.5


def test_an_infeasible_decision_is_reported():
    class Greedy(Controller):
        def decide(self, state):
            return Orders(purchases=1000, flows=0)

    env = gym.make(ID)
    with pytest.warns(ActionRangeWarning, match="purchase_cap"):
        info = env.step(Greedy(env).act(env.reset(seed=0)[0]))[-1]
    assert info["purchase_cost"] == 100 * 2 * 512


def _each(grades, high):
    number = st.sampled_from([0, 1e-9, high]) | st.floats(0, high)
    return number | st.lists(number, min_size=grades, max_size=grades)


def _scenarios(grades):
    return st.fixed_dictionaries(
        {"demand": st.lists(_each(1, 1e6).map(np.sum), min_size=grades, max_size=grades)},
        optional={
            **dict.fromkeys(["new_cost", "transfer_cost"], _each(grades, 1e12)),
            **dict.fromkeys(["holding_cost", "shortage_cost"], _each(grades, 1e12)),
            **dict.fromkeys(["max_recycle", "min_discard"], _each(grades, 1)),
            **dict.fromkeys(["load_spread", "load_persistence"], st.floats(0, 1)),
            **dict.fromkeys(["delivery_days", "preparation_days"], st.sampled_from([0, 1, 365])),
            "reconditioning_days": st.integers(0, 9),
            "use_days": st.integers(1, 9),
            "initial_stock": _each(grades, 1000),
            "strategy": st.sampled_from(["I", "II", "III", "IV"]),
            "deterministic": st.booleans(),
        },
    )


@pytest.mark.filterwarnings("error")
@given(st.integers(1, 5).flatmap(_scenarios))
def test_every_valid_scenario_runs_under_every_policy(scenario):
    env = gym.make_vec(ID, 2, **scenario)
    for name in ("random", *baselines.control_wafers.POLICIES):
        policy = baselines.make(name, env)
        observations, _ = env.reset(seed=0)
        for _ in range(8):
            observations, rewards, *_ = env.step(policy.act(observations))
            assert env.observation_space.contains(observations)
            assert np.isfinite(rewards).all()
