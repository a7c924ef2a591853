import warnings

import gymnasium as gym
import numpy as np
import pytest

import baselines
from fabgym import ActionRangeWarning, InputError
from fabgym.run_to_run import theory
from tests.run_to_run.reference import POLICIES, play

each_policy = pytest.mark.parametrize("policy", POLICIES)


def analyse(name, policy, parameters=None, **scenario):
    env = gym.make(f"fabgym/{name}-v0", **scenario).unwrapped
    return baselines.make(policy, env, **parameters or {}).analyse(env.scenario)


@pytest.mark.parametrize(
    ("policy", "outputs"),
    [
        ("tool-ewma", [0.3, 0.304, 0.81008, 0.147494]),
        ("product-ewma", [0.3, 0.304, 1.1, 0.40672]),
        ("jade", [0.3, 0.262857, 0.907020, 0.135375]),
    ],
)
def test_four_runs_worked_by_hand(policy, outputs):
    plant = {"campaigns": [2, 1], "noise": 0, "intercept": [1, 2], "model_intercept": 1}
    info = play("RunToRunCyclic", policy, runs=4, **plant)
    assert info["output"][:, 0] == pytest.approx(outputs, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_simulation_meets_the_formulas_on_random_plants(seed):
    draw = np.random.default_rng(seed)
    weight, ratios = draw.uniform(0.3, 0.9), draw.uniform(0.6, 1.5, 2)
    campaigns, errors = draw.integers(1, 4, 2), draw.uniform(-1, 1, 2)
    wandering = {"drift": draw.uniform(-0.2, 0.2), "theta": draw.uniform(0, 1)}
    white, cycle = {"drift": 0, "theta": 1}, campaigns.sum()
    cases = [
        (
            "tool-ewma",
            white,
            theory.tool_ewma_cyclic(weight, ratios, campaigns, errors=errors, **white),
        ),
        (
            "product-ewma",
            wandering,
            theory.product_ewma_cyclic(weight, ratios[0], campaigns[0], cycle, **wandering),
        ),
    ]
    plant = {"gain": ratios, "intercept": errors, "campaigns": campaigns, "runs": 250 * cycle}
    for policy, tool, formula in cases:
        costs = play("RunToRunCyclic", policy, 500, parameters={"weight": weight}, **plant, **tool)
        by_place = costs["cost"].reshape(250, cycle, -1)[40:].mean(axis=(0, 2))
        assert by_place[: campaigns[0]] == pytest.approx(formula, rel=0.025)


@pytest.mark.parametrize(
    ("policy", "exact"),
    [("tool-ewma", 100.09), ("jade", 13.532), ("product-ewma", 6.5934), ("double-ewma", 2.63)],
)
def test_default_plant(policy, exact):
    costs = play("RunToRun", policy, 1000)["cost"].mean(axis=0)
    assert costs.mean() == pytest.approx(exact, abs=0.005 + 3 * costs.std() / 1000**0.5)


def test_kalman_nears_the_bound():
    assert 1 < play("RunToRun", "kalman", 200)["cost"].mean() < 1.1


@pytest.mark.parametrize(
    "plant",
    [
        {"gain": [0.5, 1, 2.2, 1, 0.7], "model_gain": 1},
        {"intercept": [150, -80, 0, 30, 5]},
        {"intercept": 1000, "model_intercept": 1000},
        {"noise": [0.1, 3], "theta": [0, 1], "drift": [-0.5, 0]},
    ],
)
def test_kalman_settles_near_the_bound_on_plants_unlike_its_prior(plant):
    bound = np.mean(np.square(plant.get("noise", 1)))
    assert play("RunToRun", "kalman", 30, **plant)["cost"][500:].mean() < 1.1 * bound


def test_kalman_beats_product_ewma_at_any_weight_on_high_mix():
    def cost(policy, **parameters):
        return play("RunToRunHighMix", policy, 10, parameters=parameters)["cost"].mean()

    assert 4 * cost("kalman") < min(cost("product-ewma", weight=w) for w in (0.4, 0.7, 1))


@pytest.mark.parametrize(
    ("policy", "window"), [("tool-ewma", 1), ("product-ewma", 1), ("jade", 1), ("jade", 6)]
)
def test_late_and_missing_measurements_against_naive_rules(policy, window):
    env = gym.make("fabgym/RunToRunHighMix-v0", tools=3, products=4, product_life=60).unwrapped
    controller = baselines.make(policy, env, **{"window": window} if policy == "jade" else {})
    observation, _ = env.reset(seed=0)
    offsets, terms, recent = {}, np.zeros(7), []
    for _ in range(400):
        upcoming, measured = env.codec.decode(observation[None])
        tool, product = upcoming.tool[0], upcoming.product[0]
        if upcoming.new_product[0]:
            offsets = {key: value for key, value in offsets.items() if key[1:] != (product,)}
            terms[3 + product] = 0
            recent = [(row * (not row[3 + product]), z) for row, z in recent]
        for m, p, z in zip(measured.tool, measured.product, measured.residual, strict=True):
            for key in ((m,), (m, p)):
                offsets[key] = 0.4 * z + 0.6 * offsets.get(key, 0)
            recent = [*recent, (np.eye(7)[m] + np.eye(7)[3 + p], z)][-window:]
            rows, residuals = map(np.array, zip(*recent, strict=True))
            stacked = np.vstack([0.4**0.5 * rows, 0.6**0.5 * np.eye(7)])
            terms = np.linalg.lstsq(stacked, np.r_[0.4**0.5 * residuals, 0.6**0.5 * terms])[0]
        expected = {
            "tool-ewma": offsets.get((tool,), 0),
            "product-ewma": offsets.get((tool, product), 0),
            "jade": terms[tool] + terms[3 + product],
        }[policy]
        observation, _, _, _, info = env.step(controller.act(observation))
        assert -info["recipe"] == pytest.approx(np.clip(expected, -25, 25), abs=1e-4)


def test_double_ewma_follows_a_pure_drift_through_maintenance_and_delay():
    plant = dict.fromkeys(("noise", "gain_spread", "maintenance_step", "product_life"), 0)
    plant |= {"tools": 1, "products": 2, "maintenance_interval": 30, "runs": 3000}
    assert play("RunToRunHighMix", "double-ewma", **plant)["cost"][-500:].max() < 1e-6


@each_policy
def test_a_plant_depends_neither_on_its_batch_nor_on_earlier_episodes(policy):
    env = gym.make_vec("fabgym/RunToRunHighMix-v0", 3, runs=120, product_life=50)
    controller, (observations, _) = baselines.make(policy, env), env.reset(seed=0)
    for _ in range(50):
        observations = env.step(controller.act(observations))[0]
    observations, _ = env.reset(seed=[None, 9, None], options={"reset_mask": [0, 1, 0]})
    outputs = []
    for _ in range(120):  # the other plants end meanwhile; nobody tells the controller
        observations, _, _, _, info = env.step(controller.act(observations))
        outputs.append(info["output"][1])
    alone = play("RunToRunHighMix", policy, seed=9, runs=120, product_life=50)
    assert outputs == alone["output"][:, 0].tolist()


@each_policy
def test_both_ends_of_the_search_space_are_accepted(policy):
    env = gym.make("fabgym/RunToRunHighMix-v0")
    for name, span in baselines.make(policy, env).search_space().items():
        for value in (span.low, span.high):
            assert getattr(baselines.make(policy, env, **{name: value}), name) == value


@pytest.mark.parametrize(
    ("policy", "parameters"),
    [
        ("tool-ewma", {"weight": 0}),
        ("jade", {"weight": 1, "window": 2}),
        ("double-ewma", {"by_age": "yes"}),
        ("kalman", {"gain_spread": -1}),
    ],
)
def test_bad_parameters_are_refused(policy, parameters):
    with pytest.raises(InputError, match=next(iter(parameters))):
        baselines.make(policy, gym.make("fabgym/RunToRun-v0"), **parameters)


@pytest.mark.parametrize(
    ("name", "policy", "parameters", "plant"),
    [
        ("RunToRun", "product-ewma", {}, {}),
        ("RunToRun", "tool-ewma", {}, {"drift": 0, "theta": 1}),
        ("RunToRun", "tool-ewma", {}, {"gain": 1.2, "model_gain": 1}),
        ("RunToRun", "double-ewma", {"trend_weight": 0.03}, {}),
        ("RunToRun", "double-ewma", {"by_age": False}, {}),
        ("RunToRun", "jade", {}, {"tools": 1, "products": 1}),
        ("RunToRunCyclic", "product-ewma", {}, {"campaigns": [2, 7], "tools": 2}),
        ("RunToRunCyclic", "tool-ewma", {}, {"gain": 0.8, "intercept": [0, 2], "theta": 0.5}),
        ("RunToRunCyclic", "double-ewma", {}, {"theta": 0.5}),
    ],
)
def test_analysis_predicts_the_simulation(name, policy, parameters, plant):
    cost, warning = analyse(name, policy, parameters, **plant)
    costs = play(name, policy, 300, parameters=parameters, **plant)["cost"]
    assert warning is None
    assert cost == pytest.approx(costs[400:].mean(), rel=0.025)


@pytest.mark.parametrize(
    ("name", "policy", "parameters", "plant"),
    [
        ("RunToRun", "tool-ewma", {}, {}),
        ("RunToRunCyclic", "tool-ewma", {}, {}),
        ("RunToRun", "jade", {}, {}),
        ("RunToRunCyclic", "product-ewma", {"weight": 1}, {"gain": [1, 2.01]}),
        ("RunToRun", "double-ewma", {"trend_weight": 0.6}, {"runs": 200}),
        ("RunToRunCyclic", "kalman", {}, {"gain": -1, "runs": 30}),
    ],
)
def test_analysis_warns_of_loops_that_diverge(name, policy, parameters, plant):
    cost, warning = analyse(name, policy, parameters, **plant)
    assert cost is None
    assert warning.startswith("unstable")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ActionRangeWarning)
        costs = play(name, policy, 50, parameters=parameters, **plant)["cost"]
    assert costs[len(costs) // 2 :].mean() > 2 * costs[: len(costs) // 2].mean()


@each_policy
def test_no_formula_is_claimed_for_high_mix(policy):
    assert analyse("RunToRunHighMix", policy) == (None, None)
