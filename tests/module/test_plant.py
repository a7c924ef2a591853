"""The module against its equations, through a plain EWMA loop whose error has a known law."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_lyapunov

import baselines
import fabgym

ID = "fabgym/RunToRunModule-v0"
SPREADS = "gain_spread", "drift_spread", "product_spread", "thread_spread", "maintenance_step"
# One thread that is measured at once, with no curvature, no cost of moves and no limits.
LINEAR = {
    **dict.fromkeys((*SPREADS, "curvature", "move_cost", "feed_forward", "target", "recipe"), 0),
    **dict.fromkeys(("recipe_min", "recipe_max", "sensor_gain")),
    "tools": 1,
    "products": 1,
    "sampling": 1,
    "metrology_delay": 0,
    "maintenance_interval": 0,
    "tolerance": 4,
}


def columns(info, name):
    return np.stack([values for key, values in info.items() if key.startswith(name)], axis=-1)


def outputs_of(env, policy, runs):
    """(runs, plants, outputs)"""
    observations, outputs = env.reset(seed=0)[0], []
    for _ in range(runs):
        observations, *_, info = env.step(policy.act(observations))
        outputs.append(columns(info, "output_"))
    return np.array(outputs)


def random_plant(seed):
    random = np.random.default_rng(seed)
    outputs = 1 + seed % 3
    model = random.normal(size=(outputs, outputs + seed % 2)) + 3 * np.eye(
        outputs, outputs + seed % 2
    )
    return LINEAR | {
        "model_gain": model,
        "gain": model * random.uniform(0.8, 1.25, model.shape),
        "noise": random.uniform(0.5, 2, outputs),
        "theta": random.uniform(0, 1, outputs),
        "drift": random.choice([-1, 1], outputs) * random.uniform(0.3, 1, outputs),
        "correlation": 0.4,
    }


def loop_gain(plant, env):
    return plant["gain"] @ env.unwrapped.codec.model.right_inverse


@pytest.mark.parametrize("seed", range(6))
def test_ewma_has_the_mean_and_covariance_of_its_equation(seed):
    plant = random_plant(seed)
    env = gym.make_vec(ID, 500, **plant)
    size = len(plant["noise"])
    weights = np.random.default_rng(seed).uniform(0.3, 0.8, size)
    errors = outputs_of(env, baselines.make("ewma", env, weight=weights), 500)[100:].reshape(
        -1, size
    )

    # e[k+1] = A e[k] + drift + shock[k+1] - theta shock[k], with the shock as more state.
    corrected = loop_gain(plant, env) * weights
    one, zero = np.eye(size), np.zeros((size, size))
    step = np.block([[one - corrected, -np.diag(plant["theta"])], [zero, zero]])
    shocks = np.outer(plant["noise"], plant["noise"]) * np.where(one, 1, 0.4)
    covariance = solve_discrete_lyapunov(step, np.tile(shocks, (2, 2)))[:size, :size]
    np.testing.assert_allclose(
        errors.mean(axis=0), np.linalg.solve(corrected, plant["drift"]), 0.03
    )
    np.testing.assert_allclose(np.atleast_2d(np.cov(errors.T)), covariance, 0.03)


@pytest.mark.parametrize("seed", range(6))
def test_ewma_is_stable_up_to_a_spectral_radius_of_one(seed):
    plant = random_plant(seed)
    plant["gain"] *= 3
    env = gym.make_vec(ID, 4, **plant)
    roots = np.linalg.eigvals(loop_gain(plant, env))
    limit = np.min(2 * roots.real / np.abs(roots) ** 2)  # where |1 - weight root| = 1
    inside, outside = (
        np.abs(outputs_of(env, baselines.make("ewma", env, weight=share * limit), 400)).max()
        for share in (0.97, 1.03)
    )
    assert inside < 50 < 500 < outside


def test_one_knob_and_one_output_give_the_papers_error():
    tool = {"drift": 0.2, "theta": 0.6, "noise": 1.0}
    env = gym.make_vec(ID, 500, **LINEAR, gain=[[1.3]], model_gain=[[1.0]], **tool)
    errors = outputs_of(env, baselines.make("ewma", env, weight=0.4), 400)[50:]
    paper = gym.make(
        "fabgym/RunToRun-v0", tools=1, products=1, gain=1.3, model_gain=1.0, **tool
    ).unwrapped
    expected = baselines.make("product-ewma", paper, weight=0.4).analyse(paper.scenario).cost
    assert np.mean(errors**2) == pytest.approx(expected, rel=0.02)


def test_a_run_worked_by_hand():
    plant = LINEAR | {"gain": [[2, 1]], "model_gain": [[1, 1]], "noise": 0, "drift": 0.5}
    plant |= {"curvature": [[[1, 0.5], [0.5, 0]]], "move_cost": [0.1, 0.2], "feed_forward": 3}
    plant |= {"target": 100, "recipe": [10, 20], "recipe_max": [30, 22], "sensor_gain": [[8]]}
    env = gym.make(ID, **plant, sensor_noise=0)
    codec = env.unwrapped.codec
    state = codec.decode(env.reset(seed=0)[0][None])
    incoming = state.upcoming.incoming.item()
    observation, *_, info = env.step(codec.encode(np.array([[11.0, 25.0]]), state)[0][0])

    # The second knob stops at 22, so the recipe is (1, 2) from the nominal one.
    error = (2 + 2) + (1 + 2 * 0.5 * 2) + 3 * incoming + 0.5
    assert (info["recipe_0"], info["recipe_1"]) == pytest.approx((11, 22), abs=1e-4)
    assert info["output_0"] == pytest.approx(100 + error, abs=1e-4)
    assert info["cost"] == pytest.approx((error / 4) ** 2 + 0.1 + 0.8, rel=1e-4)
    state = codec.decode(observation[None])
    assert state.measured.residual.item() == pytest.approx(4.5, abs=1e-4)
    assert state.previous.sensors.item() == pytest.approx(8 * 4.5 / 4, abs=1e-3)
    assert env.unwrapped.metrics()["share_at_recipe_limit"] == 1


@given(st.integers(0, 5), st.floats(0.2, 1), st.integers(0, 1000))
def test_a_sample_of_the_runs_is_measured_late(delay, sampling, seed):
    env = gym.make(ID, metrology_delay=delay, sampling=sampling)
    codec, made, arrived = env.unwrapped.codec, [], 0
    model = codec.model
    env.reset(seed=seed), env.action_space.seed(seed)
    for run in range(40):
        observation, *_, info = env.step(env.action_space.sample() / 4)
        made.append(info)
        state = codec.decode(observation[None])
        np.testing.assert_allclose(state.previous.recipe[0], columns(info, "recipe_"), 1e-5)
        if state.has_measured[0]:
            assert run >= delay
            then, measured, arrived = made[run - delay], state.measured, arrived + 1
            assert (measured.tool[0], measured.product[0]) == (then["tool"], then["product"])
            predicted = model.gain @ (measured.recipe[0] - model.recipe) + model.target
            predicted += model.feed_forward @ measured.incoming[0]
            np.testing.assert_allclose(
                predicted + measured.residual[0], columns(then, "output_"), atol=1e-3
            )
    assert 0 <= round(40 * env.unwrapped.metrics()["share_measured"]) - arrived <= delay


def test_nothing_shows_a_measurement_before_it_arrives():
    rarely, always = (gym.make(ID, sampling=share, metrology_delay=8) for share in (0, 1))
    np.testing.assert_equal(rarely.reset(seed=0), always.reset(seed=0))
    same = [
        np.array_equal(*(env.step(np.zeros(4))[0] for env in (rarely, always))) for _ in range(9)
    ]
    assert same == [True] * 8 + [False]


def test_maintenance_resets_the_drift_and_cpk_follows_its_formula():
    plant = LINEAR | {"gain": [[1]], "noise": 0, "drift": 0.1, "maintenance_interval": 20}
    env = gym.make(ID, **plant | {"sampling": 0, "tolerance": 2})
    observation, outputs = env.reset(seed=0)[0], []
    for _ in range(200):
        state = env.unwrapped.codec.decode(observation[None])
        observation, *_, info = env.step([0.0])
        outputs.append(info["output_0"])
        assert info["output_0"] == pytest.approx(0.1 * state.upcoming.wear.item(), rel=1e-5)
        assert state.maintained.item() == (info["output_0"] < 0.15)
    assert 1 <= max(outputs) <= 3.01
    figures = env.unwrapped.metrics()
    assert figures["cpk"] == pytest.approx((2 - np.mean(outputs)) / (3 * np.std(outputs, ddof=1)))
    assert figures["share_out_of_spec"] == np.mean(np.array(outputs) > 2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"gain": 2}, "a row for each output"),
        ({"gain": [[1, 2], [3]]}, "a row for each output"),
        ({"gain": [[1, 0]]}, "no effect"),
        ({"gain": [[1.0] * 51]}, "limit is 50"),
        ({"noise": [1, 2, 3]}, "noise .* 2 outputs"),
        ({"noise": "loud"}, "noise"),
        ({"feed_forward": [[1], [1, 2]]}, "feed_forward"),
        ({"recipe_max": 3}, "knob 0 .* holds the recipe"),
        ({"correlation": [[1, 0.5], [0.2, 1]]}, "symmetric"),
        ({"move_cost": -1}, "move_cost .* negative"),
        ({"tools": 1000, "products": 1000}, "pairs of tool and product"),
    ],
)
def test_a_bad_scenario_is_refused(keywords, message):
    with pytest.raises(fabgym.InputError, match=message):
        gym.make(ID, **keywords)
