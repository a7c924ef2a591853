import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

import baselines
import fabgym
from fabgym.fab import RULES, load_fab, simulate
from tests.fab.random_fabs import random_fabs


def play(env, choose, seed=3):
    """The costs of one episode, and the observations at which it chose."""
    observation, _ = env.reset(seed=seed)
    costs, observations, over = [], [], False
    while not over:
        observations.append(observation)
        observation, _, _, over, info = env.step(choose(observation))
        costs.append(info["cost"])
    return np.array(costs), np.array(observations)


def assert_same_run(env, compiled):
    metrics = env.unwrapped.metrics()
    assert metrics["wip"] == pytest.approx(compiled.wip, rel=1e-12)
    for name, lots in compiled.lots.items():
        np.testing.assert_equal(metrics[f"cycle_time_days[{name}]"], lots.cycle_time_days)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("fab", ["intel", "II"])
def test_a_rule_through_the_environment_equals_the_compiled_rule(fab, rule):
    env = gym.make("fabgym/FabDispatch-v0", fab=fab, days=30, release_factor=0.8)
    costs, _ = play(env, baselines.make(rule, env).act)
    compiled = simulate(load_fab(fab).with_load(0.8), 30, seed=3, rule=rule)
    assert_same_run(env, compiled)
    assert costs.mean() == pytest.approx(compiled.wip, rel=1e-9)


@pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
@settings(max_examples=60)
@given(random_fabs())
def test_the_same_holds_on_random_fabs(description):
    for station in description["stations"].values():
        station["buffer"] = None
    description["wip_limit"] = None
    env = gym.make("fabgym/FabDispatch-v0", fab=description, days=0.3, rule="srpt")
    _, observations = play(env, baselines.make(description["rule"], env).act)
    assert all(observation in env.observation_space for observation in observations)
    assert_same_run(env, simulate(description, 0.3, seed=3))


@pytest.mark.parametrize("rule", ["fifo", "critical-ratio", "fluctuation-smoothing"])
def test_the_same_holds_on_smt2020(reference_data, rule):
    fab = load_fab(reference_data / "smt2020-hvlm")
    env = gym.make("fabgym/FabDispatch-v0", fab=fab, days=1)
    costs, _ = play(env, baselines.make(rule, env).act)
    assert costs.mean() == pytest.approx(simulate(fab, 1, seed=3, rule=rule).wip, rel=1e-9)


@pytest.mark.parametrize(
    ("rule", "key"),
    [
        ("fifo", lambda state: -state.waited),
        ("edd", lambda state: state.time_to_due),
        ("critical-ratio", lambda state: state.time_to_due / (state.remaining_time + 1e-30)),
        ("least-slack", lambda state: state.time_to_due - state.remaining_time),
        ("spt", lambda state: state.process_time),
        ("srpt", lambda state: state.remaining_time),
        ("setup-avoidance", lambda state: state.setup_time),
    ],
)
def test_each_rules_flag_marks_the_best_candidate_by_its_features(rule, key):
    env = gym.make("fabgym/MiniFabDispatch-v0", days=20)
    _, observations = play(env, baselines.make("random", env).act)
    codec = env.unwrapped.codec
    state = codec.decode(observations)
    keys = np.where(state.present, key(state), np.inf)
    picked = keys[np.arange(len(keys)), codec.pick(rule, observations)]
    assert picked == pytest.approx(keys.min(axis=1), rel=1e-4, abs=1e-3)
    assert (state.present.sum(axis=1) >= 2).all()
    assert set(np.round(state.setup_time[state.present], 3)) == {0, 5, 10, 12}


def test_a_masked_action_means_the_stations_own_rule():
    env = gym.make("fabgym/MiniFabDispatch-v0", days=20, rule="edd")

    def masked(observation):
        return int(np.flatnonzero(~env.unwrapped.action_masks())[-1])

    assert np.array_equal(play(env, masked)[0], play(env, baselines.make("edd", env).act)[0])


def test_the_agent_chooses_only_at_its_stations():
    env = gym.make("fabgym/MiniFabDispatch-v0", days=20, stations="lithography")
    _, observations = play(env, baselines.make("random", env).act)
    assert set(env.unwrapped.codec.decode(observations).station) == {2}
    with pytest.raises(fabgym.InputError, match="Did you mean 'lithography'"):
        gym.make("fabgym/MiniFabDispatch-v0", stations=["litography"])


def test_late_lots_cost_extra_for_as_long_as_they_are_late():
    fab = {
        "time_unit": "day",
        "stations": {"x": {}},
        "products": {
            name: {"route": [{"station": "x", "time": time}]} for name, time in [("A", 4), ("B", 1)]
        },
        "initial": [{"product": "A", "due": 3}, {"product": "B", "due": 2}],
    }
    env = gym.make("fabgym/FabDispatch-v0", fab=fab, days=10, late_cost=10)
    assert play(env, lambda _: 0)[0].mean() == pytest.approx((4 + 5 + 10 * (1 + 3)) / 10)
    assert play(env, lambda _: 1)[0].mean() == pytest.approx((1 + 5 + 10 * 2) / 10)


def test_a_fab_without_choices_says_so_and_ends_in_one_step():
    route = [{"station": "x", "time": 1}]
    fab = {"time_unit": "day", "stations": {"x": {}}, "products": {"A": {"route": route}}}
    fab["release"] = {"arrivals": "constant", "rate": 0.5}
    env = gym.make("fabgym/FabDispatch-v0", fab=fab, days=10)
    with pytest.warns(fabgym.FabgymWarning, match="no machine had a real choice"):
        assert play(env, lambda _: 0)[0].tolist() == [0.5]


@pytest.mark.filterwarnings("ignore::fabgym.fab.OverloadWarning")
def test_a_copy_goes_on_alike_after_the_tables_have_grown():
    env = gym.make("fabgym/FabDispatch-v0", days=200, release_factor=3)
    env.reset(seed=0)
    for _ in range(1000):
        *_, info = env.step(1)
    assert info["wip"] > 300
    copy = pickle.loads(pickle.dumps(env))
    for _ in range(2000):
        assert np.array_equal(env.step(1)[0], copy.step(1)[0])
