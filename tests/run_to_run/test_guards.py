"""The guards of the controllers, and the flyers, limits and figures of the plants."""

import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.run_to_run import POLICIES, ProductEwma
from fabgym import FabgymWarning, InputError
from tests.run_to_run.reference import NAMES, idle, play

each_policy = pytest.mark.parametrize("policy", POLICIES)
each_plant = pytest.mark.parametrize("name", NAMES)
GUARDS = {"deadband": 0.2, "max_move": 3, "flyer_limit": 4}


def episode(name, policy, parameters=None, **scenario):
    env = gym.make(f"fabgym/{name}-v0", **scenario).unwrapped
    act, (observation, _) = baselines.make(policy, env, **parameters or {}).act, env.reset(seed=2)
    infos = []
    for _ in range(env.scenario.runs):
        observation, _, _, _, info = env.step(act(observation))
        infos.append(info)
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}, env.metrics()


def moves_of(info):
    threads = 100 * info["tool"] + info["product"]
    return np.abs(np.concatenate([np.diff(info["recipe"][threads == t]) for t in set(threads)]))


@each_policy
def test_moves_are_none_or_between_the_deadband_and_the_largest(policy):
    info, metrics = episode("RunToRun", policy, {"deadband": 0.3, "max_move": 0.8})
    moves = moves_of(info)
    made = moves[moves > 1e-4]
    assert (made.min(), made.max()) == pytest.approx((0.3, 0.8), abs=0.01)
    assert made.min() > 0.3 - 1e-4
    assert metrics["share_of_recipes_moved"] == len(made) / len(moves) < 0.9
    assert metrics["mean_recipe_move"] == pytest.approx(moves.mean(), rel=1e-4)


@each_policy
def test_the_filter_takes_the_harm_out_of_flyers_and_does_little_itself(policy):
    def cost(rate, **guards):
        plant = {"flyer_rate": rate, "flyer_size": 100, "gain": 1, "model_gain": 1}
        return play("RunToRun", policy, 20, parameters=guards, **plant)["cost"].mean()

    clean = cost(0)
    assert cost(0.02) > 5 * clean
    assert cost(0.02, flyer_limit=5) < 1.15 * clean
    assert cost(0, flyer_limit=5) < 1.03 * clean


@each_policy
@pytest.mark.parametrize("guards", [{}, GUARDS])
def test_a_subclass_that_overrides_a_method_is_obeyed_and_decides_alike(policy, guards):
    class Counting(POLICIES[policy]):
        calls = 0

        def learn(self, run):
            type(self).calls += 1
            super().learn(run)

    plant = {"runs": 200, "product_life": 40, "flyer_rate": 0.05, "maintenance_interval": 10}
    own = Counting(gym.make("fabgym/RunToRunHighMix-v0", **plant), **guards)
    expected = play("RunToRunHighMix", policy, 3, parameters=guards, **plant)["recipe"]
    assert play("RunToRunHighMix", own.act, 3, **plant)["recipe"] == pytest.approx(
        expected, abs=1e-4
    )
    assert Counting.calls > 150


def test_a_changed_attribute_acts_at_once_and_a_copy_goes_its_own_way():
    env = gym.make("fabgym/RunToRunCyclic-v0", campaigns=[1, 0])
    policy, (observation, _) = ProductEwma(env), env.reset(seed=0)
    for _ in range(5):
        observation = env.step(policy.act(observation))[0]
    twin, before = copy.deepcopy(policy), policy.offset.copy()
    twin.weight = 1.0
    assert twin.act(observation) == pytest.approx([0], abs=1e-6)  # the last residual itself
    assert np.array_equal(policy.offset, before)


def test_what_is_no_observation_is_refused():
    env = gym.make("fabgym/RunToRun-v0")
    for value in (np.nan, -1, 7):
        with pytest.raises(InputError, match="no observation"):
            ProductEwma(env).act(np.full(env.observation_space.shape, value))


@pytest.mark.parametrize("guard", ["deadband", "max_move", "flyer_limit", "flyer_runs"])
def test_bad_guards_are_refused(guard):
    with pytest.raises(InputError, match=guard):
        baselines.make("jade", gym.make("fabgym/RunToRun-v0"), **{guard: -1})


def test_no_formula_is_claimed_under_a_guard_or_with_flyers():
    env = gym.make("fabgym/RunToRun-v0").unwrapped
    assert ProductEwma(env, deadband=1).analyse(env.scenario).cost is None
    assert ProductEwma(env).analyse(env.scenario.load(flyer_rate=0.01)).cost is None


@each_plant
def test_flyers_spoil_the_measurement_and_not_the_wafer(name):
    at_once = {"metrology_delay": 0, "sampling": 1, "product_life": 0} if "Mix" in name else {}
    env = gym.make_vec(f"fabgym/{name}-v0", 50, flyer_rate=0.1, flyer_size=8, scale=2, **at_once)
    env.reset(seed=0)
    errors = []
    for _ in range(100):
        observations, _, _, _, info = env.step(np.zeros((50, 1)))
        errors.append(env.codec.decode(observations).measured.output - info["output"])
        assert np.array_equal(info["cost"], info["output"] ** 2)
    flyers = np.array(errors)[np.abs(errors) > 0.01]
    assert len(flyers) == pytest.approx(500, abs=70)
    assert (abs(flyers).min(), abs(flyers).max(), flyers.mean()) == pytest.approx((8, 24, 0), abs=2)
    with_them, without = (play(name, idle, runs=50, flyer_rate=rate) for rate in (0.5, 0))
    assert np.array_equal(with_them["product"], without["product"])


@each_plant
@pytest.mark.parametrize(("lower", "upper"), [(-2, 5), (None, 3), (-4, None)])
def test_cpk_and_the_share_out_of_spec(name, lower, upper):
    info, metrics = episode(name, "product-ewma", runs=400, lower_spec=lower, upper_spec=upper)
    y, lower, upper = info["output"], lower or -np.inf, upper or np.inf
    assert metrics["cpk"] == pytest.approx(
        min(upper - y.mean(), y.mean() - lower) / 3 / y.std(ddof=1)
    )
    assert metrics["share_out_of_spec"] == np.mean((y < lower) | (y > upper))
    assert "cpk" not in episode(name, "product-ewma", runs=5)[1]


def test_the_schedule_follows_a_mix_by_thread():
    mix = np.array([[0, 1, 2], [5, 0, 2]])
    info = play("RunToRunHighMix", idle, 20, tools=2, products=3, thread_mix=mix, runs=500)
    shares = np.bincount((3 * info["tool"] + info["product"]).ravel()) / 10_000
    assert shares == pytest.approx(mix.ravel() / 10, abs=0.015)
    assert shares[[0, 4]].tolist() == [0, 0]


WIDE = {"intercept": 200, "model_intercept": 200, "gain": -4, "model_gain": -4, "product_life": 0}


@pytest.mark.parametrize(
    ("name", "plant"),
    [
        ("RunToRunHighMix", WIDE),
        ("RunToRunHighMix", {"intercept": 40}),
        ("RunToRunHighMix", {"maintenance_interval": 0, "tools": 2}),
        ("RunToRun", {"recipe_min": -10}),
    ],
)
def test_limits_that_cannot_reach_the_target_are_warned_of(name, plant):
    with pytest.warns(FabgymWarning, match="recipe limits cannot reach the target"):
        assert play(name, "kalman", 10, **plant)["cost"].mean() > 20


def test_the_warning_states_the_cost_of_the_limits():
    plant = {"intercept": [0, 8], "gain": 2, "model_intercept": 0, "model_gain": 2, "drift": 0}
    with pytest.warns(FabgymWarning, match=r"about (49|50|51)% of the runs.*about (17|18)"):
        gym.make("fabgym/RunToRun-v0", recipe_min=-1, theta=1, **plant)  # half are 6 short


@each_plant
def test_the_default_plants_and_wider_limits_give_no_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gym.make(f"fabgym/{name}-v0")
        gym.make(f"fabgym/{name}-v0", intercept=200, recipe_min=-1e4, recipe_max=1e4)


@pytest.mark.filterwarnings("ignore:The recipe limits")
def test_a_recipe_that_a_controller_puts_on_a_limit_is_counted():
    info, metrics = episode("RunToRun", "product-ewma", recipe_min=-10)
    assert metrics["share_at_recipe_limit"] == np.mean(info["recipe"] < -9.9999) > 0.5


def test_kalman_refuses_a_huge_plant_and_asks_for_small_batches_of_a_large_one():
    with pytest.raises(InputError, match="limit is 16000"):
        baselines.make("kalman", gym.make("fabgym/RunToRun-v0", tools=100, products=10_000))
    assert baselines.make("kalman", gym.make("fabgym/RunToRun-v0", products=2000)).max_plants == 2
    huge = gym.make("fabgym/RunToRun-v0", tools=100, products=10_000)
    assert baselines.make("double-ewma", huge).max_plants == 2


def test_a_huge_plant_lists_only_the_threads_that_ran():
    info, metrics = episode("RunToRun", "jade", tools=100, products=1000, runs=20)
    threads = {f"mse[{t},{p}]" for t, p in zip(info["tool"], info["product"], strict=True)}
    assert {name for name in metrics if "[" in name} == threads
