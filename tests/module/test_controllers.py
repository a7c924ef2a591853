import copy

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import baselines
import fabgym
from baselines.module import POLICIES
from baselines.module.quadratic import minimise
from tests.module.test_plant import ID, LINEAR, columns, outputs_of


def cost(name, plant=None, runs=400, **parameters):
    env = gym.make(ID, runs=runs, **plant or {})
    return fabgym.evaluate(baselines.recipe(name, **parameters), env, episodes=16).cost


@given(st.integers(1, 6), st.integers(0, 10_000))
def test_the_bounded_minimum_is_scipys(size, seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(size + 1, size)), 2 * random.normal(size=size + 1)
    lowest, highest = -random.uniform(size=size), random.uniform(size=size)
    lowest[0] = 0
    found, scratch = np.zeros((1, size)), (np.empty((size, size + 1)), np.empty(size, np.int64))
    problem = matrix.T @ matrix, -target @ matrix, lowest, highest
    minimise(*(each[None] for each in problem), found, *scratch)
    expected = lsq_linear(matrix, target, (lowest, highest), method="bvls").x
    np.testing.assert_allclose(found[0], expected, atol=1e-8)


def test_with_known_gains_kalman_leaves_only_the_shocks():
    theta, plant = 0.6, LINEAR | {"gain": [[2, 1, 0], [0, 1, 3]], "noise": 1, "correlation": 0}
    env = gym.make_vec(ID, 200, **plant, theta=theta, drift=0.1)
    # A random walk under white noise with these deviations is that IMA(1,1).
    policy = baselines.make(
        "kalman", env, noise=theta**0.5, wander=1 - theta, drift=0.2, gain_spread=0
    )
    errors = outputs_of(env, policy, 500)[200:].reshape(-1, 2)
    np.testing.assert_allclose(errors.T @ errors / len(errors), np.eye(2), atol=0.03)


def test_a_late_measurement_counts_as_it_would_have_on_time():
    """Two filters that have the same measurements agree on everything that lasts."""
    means = []
    for delay in 0, 4:
        env = gym.make(ID, metrology_delay=delay, sampling=0.5, sensor_noise=0)
        policy, codec = baselines.make("kalman", env), env.unwrapped.codec
        observation = env.reset(seed=3)[0]
        for _ in range(60 + delay):
            policy.act(observation)
            state = codec.decode(observation[None])
            observation = env.step(codec.encode(codec.model.recipe[None] * 1.02, state)[0][0])[0]
        lasting = policy.mean.reshape(2, -1)[:, policy._terms.slopes : policy._terms.pending]
        means.append(lasting)
    assert np.abs(means[0]).max() > 0.3
    np.testing.assert_allclose(*means, atol=1e-4)


def test_virtual_metrology_learns_the_sensors():
    env = gym.make_vec(ID, 8, gain_spread=0, sampling=1)
    policy = baselines.make("kalman-vm", env)
    outputs_of(env, policy, 500)
    per_tolerance = 4 * policy.sensor_gain.mean(axis=0)
    np.testing.assert_allclose(per_tolerance, env.unwrapped.scenario.sensor_gain, atol=0.1)
    assert np.sqrt(policy.sensor_squares[..., 0].mean() / 500) == pytest.approx(0.6, rel=0.03)


def test_each_step_up_in_knowledge_lowers_the_cost():
    costs = [cost(name) for name in POLICIES]
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] > gym.make(ID).unwrapped.scenario.bound().cost


def test_sensors_that_say_nothing_do_no_harm():
    deaf = {"sensor_gain": 0}
    assert cost("kalman-vm", deaf) == pytest.approx(cost("kalman", deaf), rel=0.05)
    none = {"sensor_gain": [], "feed_forward": [[], []]}
    assert cost("kalman-vm", none, 50) == cost("kalman", none, 50)


def test_feed_forward_cancels_the_incoming_error():
    quiet = LINEAR | {"gain": [[2, 1]], "noise": 0, "drift": 0, "feed_forward": [[1, -2]]}
    assert cost("ewma", quiet, 50) < 1e-8 < 1 < cost("ewma", quiet | {"model_feed_forward": 0}, 50)


@pytest.mark.parametrize("name", POLICIES)
def test_the_flyer_filter_recovers_most_of_what_flyers_cost(name):
    flying = {"flyer_rate": 0.01}
    clean, filtered = cost(name), cost(name, flying, flyer_limit=5)
    assert filtered - clean < 0.5 * (cost(name, flying) - clean)


@pytest.mark.parametrize("name", POLICIES)
def test_a_recipe_stays_or_moves_between_the_deadband_and_the_largest_move(name):
    env = gym.make(ID, tools=1, products=1)
    policy, unit = (
        baselines.make(name, env, deadband=0.3, max_move=0.5),
        env.unwrapped.codec.model.knob_unit,
    )
    observation, recipes = env.reset(seed=0)[0], []
    for _ in range(200):
        observation, *_, info = env.step(policy.act(observation))
        recipes.append(columns(info, "recipe_"))
    moves = np.abs(np.diff(recipes, axis=0) / unit).max(axis=1)
    assert (moves < 1e-4).any()
    assert moves.max() == pytest.approx(0.5, abs=1e-4)
    assert moves[moves > 1e-4].min() > 0.3 - 1e-4


@pytest.mark.parametrize("name", POLICIES)
def test_a_controller_starts_anew_with_each_plant(name):
    batch, alone = gym.make_vec(ID, 2, runs=30), gym.make(ID, runs=30)
    policy, observations = baselines.make(name, batch), batch.reset(seed=0)[0]
    for _ in range(31):
        observations = batch.step(policy.act(observations))[0]
    alone.reset(seed=1)
    fresh, observation = baselines.make(name, alone), alone.reset()[0]
    for _ in range(25):
        actions, action = policy.act(observations), fresh.act(observation)
        np.testing.assert_allclose(actions[1], action, atol=1e-5)
        observations, observation = batch.step(actions)[0], alone.step(action)[0]


def test_kalman_refuses_a_plant_that_is_too_large():
    with pytest.raises(fabgym.InputError, match="double-ewma"):
        baselines.make("kalman", gym.make(ID, products=1000))


@pytest.mark.slow
def test_stock_ppo_learns():
    stable_baselines3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env

    model = stable_baselines3.PPO("MlpPolicy", make_vec_env(lambda: gym.make(ID), 8), seed=0)
    untrained = fabgym.evaluate(model, gym.make(ID), episodes=20).cost
    trained = fabgym.evaluate(model.learn(300_000), gym.make(ID), episodes=20).cost
    assert trained < 0.9 * untrained


@pytest.mark.parametrize("name", POLICIES)
def test_a_subclass_is_called_and_decides_as_the_compiled_chain_does(name):
    class Counting(POLICIES[name]):
        calls = 0

        def learn(self, run, plants):
            Counting.calls += 1
            super().learn(run, plants)

    env = gym.make_vec(ID, 3, runs=40, sampling=0.6)
    compiled, subclass = POLICIES[name](env, max_move=2), Counting(env, max_move=2)
    observations = env.reset(seed=0)[0]
    for step in range(60):
        if step == 20:
            compiled = copy.deepcopy(compiled)
        actions = compiled.act(observations)
        np.testing.assert_array_equal(subclass.act(observations), actions)
        observations = env.step(actions)[0]
    assert Counting.calls > 30


@pytest.mark.parametrize("feature", [9.0, -9.0, np.nan])
def test_an_observation_of_no_such_tool_is_refused(feature):
    env = gym.make(ID)
    observation = env.reset(seed=0)[0]
    observation[1] = feature
    with pytest.raises(fabgym.InputError):
        baselines.make("ewma", env).act(observation)
