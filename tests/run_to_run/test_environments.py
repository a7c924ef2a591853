import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import baselines
from fabgym import ActionRangeWarning, InputError
from tests.run_to_run.reference import NAMES, POLICIES, idle, play

each_plant = pytest.mark.parametrize("name", NAMES)


def make(name="RunToRun", **keywords):
    return gym.make(f"fabgym/{name}-v0", **keywords).unwrapped


@each_plant
def test_gymnasium_checker_is_silent(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(name), skip_render_check=True)


def test_output_follows_the_plant_equation():
    intercept, gain, drift = np.array([1, -2, 3]), np.array([2, -1, 0.5]), np.array([0.1, -0.3])
    plant = {"intercept": intercept, "gain": gain, "model_intercept": 1, "model_gain": [1, -1, 1]}
    actions = np.random.default_rng(0).uniform
    info = play("RunToRun", lambda _: actions(-1, 1, (1, 1)), noise=0, drift=drift, **plant)
    tool, product, recipe = (info[key][:, 0] for key in ("tool", "product", "recipe"))
    made = np.where(tool, np.cumsum(tool == 1), np.cumsum(tool == 0))
    expected = intercept[product] + gain[product] * recipe + drift[tool] * made
    assert info["output"][:, 0] == pytest.approx(expected, abs=1e-8)
    assert np.array_equal(info["cost"], info["output"] ** 2)


def test_disturbance_is_ima_with_drift():
    plant = {"intercept": 0, "gain": 1, "drift": 0.3, "theta": 0.6, "noise": 2}
    info = play("RunToRunCyclic", idle, 100, **plant)
    steps = np.diff(info["output"] - info["recipe"], axis=0) - 0.3
    covariances = [np.mean(steps[2:] * steps[2 - lag : len(steps) - lag]) for lag in range(3)]
    assert steps.mean() == pytest.approx(0, abs=0.01)
    assert covariances == pytest.approx([4 * 1.36, -4 * 0.6, 0], abs=0.08)


def test_random_schedule_is_uniform():
    info = play("RunToRun", idle, 50, tools=3, products=7)
    counts = np.bincount((7 * info["tool"] + info["product"]).ravel())
    assert counts == pytest.approx(np.full(21, 50_000 / 21), rel=0.08)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=6).filter(any), st.integers(1, 3))
def test_each_tool_makes_its_campaigns_in_turn(campaigns, tools):
    info = play("RunToRunCyclic", idle, campaigns=campaigns, gain=1, tools=tools, runs=80)
    for tool in range(tools):
        made = info["product"][info["tool"] == tool]
        cycle = np.repeat(np.arange(len(campaigns)), campaigns)
        assert made.tolist() == np.resize(cycle, len(made)).tolist()


@each_plant
@pytest.mark.parametrize("threads", [1, 2])
def test_vector_equals_single_across_episodes(name, threads):
    batch = gym.make_vec(f"fabgym/{name}-v0", 140, runs=20, threads=threads)
    single = make(name, runs=20)
    assert np.array_equal(batch.reset(seed=5)[0][136], single.reset(seed=141)[0])
    ended = False
    for actions in np.random.default_rng(0).uniform(-1, 1, (45, 140, 1)):
        observations, rewards, _, truncated, infos = batch.step(actions)
        if ended:
            (observation, info), reward, ended = single.reset(), 0, False
        else:
            observation, reward, _, ended, info = single.step(actions[136])
        assert np.array_equal(observations[136], observation)
        assert (rewards[136], truncated[136]) == (reward, ended)
        assert all(infos[key][136] == value for key, value in info.items())


@each_plant
def test_pickled_plant_and_policy_continue_alike(name):
    env = make(name)
    policy, (observation, _) = baselines.make("kalman", env), env.reset(seed=1)

    def go(env, policy, observation):
        for _ in range(60):
            observation = env.step(policy.act(observation))[0]
        return observation

    observation = go(env, policy, observation)
    twins = pickle.loads(pickle.dumps((env, policy)))
    assert np.array_equal(go(env, policy, observation), go(*twins, observation))


@each_plant
def test_policies_meet_the_same_chance(name):
    plant = {"gain": 2, "intercept": 0, "runs": 300}
    if name == "RunToRunHighMix":
        plant["gain_spread"] = 0
    first, second = (play(name, policy, 3, **plant) for policy in ("jade", idle))
    assert np.array_equal(first["product"], second["product"])
    assert first["output"] - 2 * first["recipe"] == pytest.approx(
        second["output"] - 2 * second["recipe"]
    )


@each_plant
@pytest.mark.parametrize("policy", POLICIES)
def test_other_units_and_negative_gains_change_nothing(name, policy):
    usual = make(name).scenario
    changed = {key: 1e-9 * usual.array(key) for key in ("intercept", "model_intercept")}
    changed |= {key: 1e-9 * usual.array(key) for key in ("drift", "noise")}
    changed |= {key: -3e4 * usual.array(key) for key in ("gain", "model_gain")}
    before, after = (play(name, policy, 2, runs=150, **plant) for plant in ({}, changed))
    assert after["output"] * 1e9 == pytest.approx(before["output"], abs=1e-3)


sizes = st.sampled_from([0, 1e-30, 1e-6, 0.5, 1, 7, 1e9, 1e30])
signed = st.builds(lambda size, sign: size * sign, sizes, st.sampled_from([1, -1]))
FIELDS = dict.fromkeys(("intercept", "gain", "model_intercept", "model_gain", "drift"), signed)
FIELDS |= dict.fromkeys(("noise", "scale", "action_range", "theta"), sizes)
FIELDS |= {"recipe_min": signed, "tools": st.integers(1, 4), "products": st.integers(1, 9)}
MIX_FIELDS = dict.fromkeys(("metrology_delay", "maintenance_interval"), st.integers(0, 3))
MIX_FIELDS |= dict.fromkeys(("product_life", "sampling", "mix_skew", "drift_spread"), sizes)


@each_plant
@pytest.mark.filterwarnings("ignore:The .*recipe limits")
@given(st.data())
def test_any_scenario_is_refused_or_stays_in_its_spaces(name, data):
    fields = FIELDS | (MIX_FIELDS if name == "RunToRunHighMix" else {})
    chosen = data.draw(st.sets(st.sampled_from(sorted(fields)), max_size=5))
    try:
        env = make(name, **{key: data.draw(fields[key], key) for key in sorted(chosen)})
    except InputError:
        return
    policy = baselines.make(data.draw(st.sampled_from(POLICIES)), env)
    policy.analyse(env.scenario)
    observation, _ = env.reset(seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ActionRangeWarning)
        for run in range(90):
            action = policy.act(observation) if run < 50 else [(np.inf, -1, 1)[run % 3]]
            observation, reward, _, _, info = env.step(action)
            assert observation in env.observation_space
            assert np.isfinite([reward, *info.values()]).all()


def test_a_diverging_plant_stays_finite_and_in_its_space():
    env = make(gain=-5, runs=3000)
    env.reset(seed=0)
    for _ in range(3000):
        observation, _, _, _, info = env.step([1.0])
        assert observation in env.observation_space
    assert 1e12 < info["cost"] < np.inf


def test_a_single_number_stands_for_every_entry():
    assert make(drift=0.1, theta=0.5).scenario.array("drift").tolist() == [0.1, 0.1]
    assert make(drift=[0.1, 0.2, 0.3], theta=0.5).scenario.tool_count == 3
    assert make(products=7).scenario.array("gain").tolist() == [1, 2, 3, 1.5, 2.5, 1, 2]


@each_plant
@pytest.mark.filterwarnings("error")
def test_a_scenario_survives_being_written_out(name):
    scenario = make(name, tools=3, products=7).scenario
    assert (
        type(scenario).load(scenario.model_dump(mode="json")).model_dump() == scenario.model_dump()
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"drift": [0.1, 0.2, 0.3]}, "drift has 3, theta has 2 by default.*set tools"),
        ({"products": 3, "gain": [1, 2]}, "products is 3, gain has 2"),
        ({"model_gain": [1, 1, 0, 1, 1]}, "model_gain: entry 3 must be at least 1e-30"),
        ({"theta": 1.5}, "theta: .*at most 1"),
        ({"noise": "loud"}, "noise: .*'loud'"),
        ({"drift": []}, "drift: give one number"),
        ({"runs": 10**15}, "runs: .*at most 1000000000"),
        ({"tools": 1000, "products": 10_000}, "too many"),
        ({"recipe_min": 2, "recipe_max": 1}, "above its recipe_max"),
        ({"drfit": 1}, "Did you mean 'drift'"),
    ],
)
def test_bad_scenarios_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        make(**keywords)


@pytest.mark.filterwarnings("ignore:The recipe limits")
def test_recipe_limits_hold_and_are_counted():
    env = make(recipe_min=-3, recipe_max=0.5, gain=[1, -2, 3, 1, 2], model_gain=[1, -2, 2, 1, 2])
    env.reset(seed=0)
    recipes = np.array([env.step([a])[4]["recipe"] for a in np.sin(np.arange(200)) / 4])
    assert (recipes.min(), recipes.max()) == pytest.approx((-3, 0.5))
    at_limit = np.isclose(recipes, -3) | np.isclose(recipes, 0.5)
    assert env.metrics()["share_at_recipe_limit"] == at_limit.mean()


def test_a_decision_beyond_the_range_is_reported():
    env = make(action_range=2.0, runs=300)
    policy, (observation, _) = baselines.make("tool-ewma", env), env.reset(seed=0)
    with pytest.warns(ActionRangeWarning, match="action_range"):  # noqa: PT031
        for _ in range(300):
            observation = env.step(policy.act(observation))[0]
    assert policy.clipped[0] > 0


@pytest.mark.parametrize("action", [[np.nan], [0.0, 0.0]])
def test_a_bad_action_leaves_the_state(action):
    env, twin = make(), make()
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError):
        env.step(action)
    assert env.step([0.1])[4] == twin.step([0.1])[4]


def test_metrics_and_rewards_follow_from_the_costs():
    env, plain = make(noise=3), make(noise=3, reward="cost")
    env.reset(seed=0), plain.reset(seed=0)
    costs = []
    for _ in range(200):
        _, reward, _, _, info = env.step([0.0])
        assert reward == pytest.approx(-0.1 * np.log1p(info["cost"] / 36))
        assert plain.step([0.0])[1] == -info["cost"]
        costs += [info["cost"]] * ((info["tool"], info["product"]) == (1, 3))
    assert env.metrics()["mse[1,3]"] == pytest.approx(np.mean(costs))
    assert env.scenario.bound().cost == 9


@pytest.mark.parametrize("name", ["RunToRunCyclic", "RunToRunHighMix"])
def test_rendering_shows_the_runs(name):
    frames = []
    for mode in ("rgb_array", "ansi"):
        env = make(name, render_mode=mode)
        env.reset(seed=0)
        frames.append(env.render())
        for _ in range(12):
            env.step([0.0])
        frames.append(env.render())
    assert frames[0].shape == frames[1].shape == (480, 960, 3)
    assert (frames[0] != frames[1]).any()
    assert frames[3].startswith("12 of")
