"""Reversion, sensitivity, the threads' own disturbances and measurement noise."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
import fabgym
from fabgym import FabgymWarning, InputError
from fabgym.run_to_run import CyclicScenario, HighMixScenario, RunToRunScenario
from tests.run_to_run.reference import NAMES, POLICIES, idle, play
from tests.run_to_run.test_high_mix import STILL

# The recipe is held at 0, so the output is the disturbance.
HELD = {"intercept": 0, "model_intercept": 0, "recipe_min": 0, "recipe_max": 0, "drift": 0}
pytestmark = pytest.mark.filterwarnings("ignore:The recipe limits")


def autocovariances(series, lags):
    return [np.mean(series[lag:] * series[: len(series) - lag]) for lag in lags]


def test_a_reverting_tool_has_the_autocovariances_of_arma_1_1():
    plant = {**HELD, "tools": 1, "noise": 2, "theta": 0.5, "reversion": 0.2, "runs": 500}
    output = play("RunToRun", idle, 400, **plant)["output"][50:]
    ar, ma = 0.8, -0.8 * 0.5  # Box and Jenkins, section 3.4.3
    variance = 4 * (1 + ma**2 + 2 * ar * ma) / (1 - ar**2)
    first = 4 * (1 + ar * ma) * (ar + ma) / (1 - ar**2)
    expected = [variance, first, first * ar**3]
    assert autocovariances(output, [0, 1, 4]) == pytest.approx(expected, rel=0.04)


def test_each_thread_has_its_own_ar_1_on_its_own_clock():
    plant = {**HELD, "noise": 0, "thread_noise": 3, "thread_reversion": 0.4, "campaigns": 1}
    output = play("RunToRunCyclic", idle, 400, **plant, runs=500)["output"][50:]
    variance = 9 / (1 - 0.6**2)
    expected = [variance, 0, 0.6 * variance]
    assert autocovariances(output, [0, 1, 2]) == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize("name", NAMES)
def test_sensitivity_scales_the_same_disturbance(name):
    plant = {**STILL} if name == "RunToRunHighMix" else {}
    plant |= {**HELD, "tools": 2, "products": 2, "noise": 1, "drift": 0.1, "runs": 60}
    table = np.array([[1, 2], [0.5, -3]])
    plain, scaled = (play(name, idle, 3, **plant, sensitivity=each) for each in (1, table))
    factors = table[plain["tool"], plain["product"]]
    assert scaled["output"] == pytest.approx(factors * plain["output"])


def test_measurement_noise_reaches_the_controller_and_not_the_cost():
    env = gym.make_vec("fabgym/RunToRun-v0", 4000, measurement_noise=[0.5, 2])
    env.reset(seed=0)
    observations, _, _, _, info = env.step(np.zeros((4000, 1)))
    errors = env.codec.decode(observations).measured.output - info["output"]
    spreads = [errors[info["tool"] == tool].std() for tool in (0, 1)]
    assert spreads == pytest.approx([0.5, 2], rel=0.05)
    assert info["cost"] == pytest.approx(play("RunToRun", idle, 4000, runs=1)["cost"][0])


def test_maintenance_clears_the_wander_and_a_launch_the_threads_disturbance():
    plant = {**STILL, **HELD, "tools": 1, "products": 1, "theta": 0, "runs": 200}
    tool = {**plant, "noise": 1, "maintenance_interval": 1}  # after every run
    white = play("RunToRunHighMix", idle, 3, **tool)["output"]
    assert play("RunToRunHighMix", idle, 3, **tool, reversion=0.5)["output"] == pytest.approx(white)
    own = play("RunToRunHighMix", idle, 200, **plant | {"product_life": 1e-6}, thread_noise=1)
    assert own["output"].var() == pytest.approx(1, rel=0.03)


def test_an_episode_does_not_depend_on_the_one_before():
    terms = {"reversion": 0.1, "thread_noise": 1, "measurement_noise": 1}
    env = gym.make("fabgym/RunToRun-v0", **terms)
    episodes = []
    for _ in range(2):
        env.reset(seed=5)
        episodes.append([env.step([0.0])[4]["output"] for _ in range(30)])
    assert episodes[0] == episodes[1]


def test_the_floor_is_what_no_control_leaves_when_all_shocks_fade_at_once():
    plant = {**STILL, **HELD, "tools": 2, "products": 2, "thread_mix": [[3, 1], [0, 4]]}
    plant |= {"noise": [1, 2], "sensitivity": [2, 0.5], "thread_noise": [1, 0.5], "runs": 300}
    plant |= {"reversion": 1, "thread_reversion": 1, "measurement_noise": 5}
    by_hand = (3 * (4 + 1) + 1 * (0.25 + 1) + 4 * (1 + 0.25)) / 8
    assert HighMixScenario(**plant).bound().cost == pytest.approx(by_hand)
    cost = play("RunToRunHighMix", idle, 300, **plant)["cost"].mean()
    assert cost == pytest.approx(by_hand, rel=0.02)
    # This episode ends before the sensitive product runs.
    assert CyclicScenario(sensitivity=[0.5, 9], runs=5).bound().cost == 0.25


@pytest.mark.parametrize("term", ["reversion", "sensitivity", "thread_noise", "measurement_noise"])
def test_theory_gives_no_error_where_its_formulas_do_not_hold(term):
    env = gym.make("fabgym/RunToRun-v0", **{term: 0.5})
    for name in POLICIES:
        assert baselines.make(name, env).analyse(env.unwrapped.scenario).cost is None


def test_tool_ewma_is_not_called_unstable_on_a_tool_that_reverts():
    policy = baselines.make("tool-ewma", gym.make("fabgym/RunToRun-v0"))
    assert "unstable" in policy.analyse(RunToRunScenario(drift=0)).warning
    assert policy.analyse(RunToRunScenario(drift=0, reversion=0.1)).warning is None


@pytest.mark.filterwarnings("ignore:Mind the gap")
def test_a_caveat_is_a_warning_and_stands_under_the_table():
    with pytest.warns(FabgymWarning, match="Mind the gap"):
        env = gym.make("fabgym/RunToRun-v0", caveat="Mind the gap.", runs=5)
    assert "Mind the gap." in str(fabgym.compare([baselines.recipe("jade")], env, episodes=2))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("reversion", 1.1),
        ("thread_noise", -1),
        ("thread_noise", [1, 1, 1]),
        ("sensitivity", [1, 2]),
        ("sensitivity", [[1] * 5]),
        ("sensitivity", [[1] * 5, 1]),
        ("caveat", "\x1b[2J"),
    ],
)
def test_bad_terms_are_refused_by_name(field, value):
    with pytest.raises(InputError, match=field):
        gym.make("fabgym/RunToRun-v0", **{field: value})


def test_kalman_gains_from_knowing_that_a_threads_disturbance_reverts():
    plant = {"theta": 1, "drift": 0, "noise": 0.5, "thread_noise": 1, "thread_reversion": 0.6}
    plant |= {"tools": 1, "products": 2, "gain": 1, "model_gain": 1, "runs": 600}
    costs = []
    for reversion in (0, 0.6):
        beliefs = {"thread_walk": 0.9, "thread_reversion": reversion, "gain_spread": 0}
        costs.append(play("RunToRun", "kalman", 40, parameters=beliefs, **plant)["cost"][200:])
    # The steady Kalman filter of AR(1) in white noise: p = 1 + 0.4**2 * p * 0.25 / (p + 0.25).
    assert costs[1].mean() == pytest.approx(1.032 + 0.25, rel=0.05)
    assert costs[0].mean() > 1.15 * costs[1].mean()
