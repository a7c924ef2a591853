import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import baselines
from baselines.run_to_run import POLICIES, Live, ProductEwma
from fabgym import FabgymWarning, InputError

SAMPLE = Path(__file__).parents[1] / "samples" / "live-1.json"
A = {"intercept": 470.0, "gain": -5.0, "target": 120.0}
GUARDS = {"deadband": 0.1, "max_move": 4, "flyer_limit": 4}


def small(policy="product-ewma", model=A, **parameters):
    return Live(policy, tools=["CMP1", "CMP2"], products={"A": model, "B": A}, **parameters)


def state(loop, folder):
    loop.save(folder / "state.json")
    return (folder / "state.json").read_text()


@pytest.mark.parametrize("name", ["RunToRun", "RunToRunHighMix"])
@pytest.mark.parametrize(
    ("policy", "parameters"),
    [*((name, {}) for name in POLICIES), ("jade", {"window": 4}), ("kalman", GUARDS)],
)
def test_it_gives_the_recipes_of_the_environment_across_saves(name, policy, parameters, tmp_path):
    plant = {"intercept": 30, "model_intercept": 31, "gain": -2.2, "model_gain": -2, "noise": 1.5}
    if name == "RunToRunHighMix":
        plant |= {"tools": 3, "products": 6, "product_life": 80, "maintenance_interval": 20}
    env = gym.make(f"fabgym/{name}-v0", **plant).unwrapped
    model, delay = env.codec.model, getattr(env.scenario, "metrology_delay", 0)
    limits = {"recipe_min": model.recipe_min[0], "recipe_max": model.recipe_max[0]}
    products = {
        p: {"intercept": 131, "gain": -2, "target": 100, **limits} for p in range(model.products)
    }
    told = {key: getattr(model, key) for key in ("scale", "maintenance_interval", "high_mix")}
    loop = Live(policy, range(model.tools), products, **told, **parameters)
    controller, (observation, _) = baselines.make(policy, env, **parameters), env.reset(seed=4)
    outputs = []
    for run in range(300):
        upcoming, measured = env.codec.decode(observation[None])
        if upcoming.new_product[0]:
            loop.replace_product(upcoming.product[0])
        if upcoming.wear[0] == 1:
            loop.maintenance(upcoming.tool[0])
        if len(measured.plants):
            loop.measure(run - 1 - delay, 100 + outputs[run - 1 - delay])
        if run % 70 == 0:
            loop.save(tmp_path / "state.json")
            loop = Live.load(tmp_path / "state.json")
        observation, _, _, _, info = env.step(controller.act(observation))
        outputs.append(info["output"])
        recipe = loop.recipe(run, upcoming.tool[0], upcoming.product[0])
        assert recipe == pytest.approx(info["recipe"], abs=1e-4)


def test_runs_worked_by_hand():
    loop = small(model={**A, "incoming_gain": 0.5, "recipe_max": 90}, weight=0.4)
    assert loop.recipe("lot 1", tool="CMP1", product="A", incoming=10) == 71
    assert loop.recipe("lot 2", "CMP1", "A", incoming=0) == 70
    assert loop.measure("lot 2", 130)  # 10 too thick
    assert loop.recipe("lot 3", "CMP1", "A", incoming=0) == pytest.approx(70 + 4 / 5)
    loop.measure("lot 1", 119, recipe=72)  # 4 too thick for the recipe that was applied
    assert loop.recipe("lot 4", "CMP1", "A", incoming=20) == pytest.approx(72 + 4 / 5)
    assert loop.recipe("lot 5", "CMP2", "A", incoming=1000) == 90
    assert type(loop.recipe("lot 6", "CMP1", "B")) is float


@pytest.mark.parametrize("policy", POLICIES)
@given(order=st.permutations(range(12)), lost=st.integers(0, 12))
def test_results_in_any_order_or_never_move_the_recipe_the_right_way(policy, order, lost):
    loop = small(policy)
    for run in range(12):
        loop.recipe(run, "CMP1", "A")
    for run in order[lost:]:
        loop.measure(run, 122)
    recipe = loop.recipe("next", "CMP1", "A")
    assert recipe == 70 if lost == 12 else 70.1 < recipe < 70.8


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("flyer_runs", [1, 3])
def test_the_filter_drops_a_flyer_and_accepts_a_lasting_shift(policy, flyer_runs):
    loop, draw = small(policy, flyer_limit=5, flyer_runs=flyer_runs), np.random.default_rng(0)
    errors, dropped = [], []
    for run in range(120):
        errors.append(350 - 5 * loop.recipe(run, "CMP1", "A") + draw.normal() + 40 * (run >= 60))
        if not loop.measure(run, 120 + errors[-1] + 3000 * (run in (0, 30))):
            dropped.append(run)
    assert dropped == [0, 30, *range(60, 60 + flyer_runs)]
    assert np.abs(errors[:60]).max() < 5
    assert np.abs(errors[100:]).max() < 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda loop: loop.recipe("new", "CMP3", "B"), "unknown tool 'CMP3'"),
        (lambda loop: loop.recipe("new", "CMP1", "C"), "unknown product 'C'"),
        (lambda loop: loop.recipe("open", "CMP1", "B"), "has had its recipe"),
        (lambda loop: loop.recipe("done", "CMP1", "B"), "has had its recipe"),
        (lambda loop: loop.recipe("new", "CMP1", "A"), "incoming"),
        (lambda loop: loop.recipe("new", "CMP1", "A", incoming=np.nan), "incoming"),
        (lambda loop: loop.measure("done", 120), "has been measured"),
        (lambda loop: loop.measure("other", 120), "not among"),
        (lambda loop: loop.measure("open", np.nan), "must be a number"),
        (lambda loop: loop.measure("open", "120"), "must be a number"),
        (lambda loop: loop.measure("open", 120, recipe=np.inf), "must be a number"),
        (lambda loop: loop.maintenance("cmp1"), "Did you mean 'CMP1'"),
        (lambda loop: loop.replace_product("A", "B"), "twice"),
        (lambda loop: loop.replace_product("A", "C", {**A, "gain": 0}), "gain of 0"),
    ],
)
def test_a_bad_call_is_refused_and_changes_nothing(call, message, tmp_path):
    loop = small("kalman", {**A, "incoming_gain": 1}, **GUARDS)
    loop.recipe("done", "CMP1", "B"), loop.measure("done", 121), loop.recipe("open", "CMP2", "B")
    before = state(loop, tmp_path)
    with pytest.raises(InputError, match=message):
        call(loop)
    assert state(loop, tmp_path) == before


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"policy": "ewma"}, "unknown policy"),
        ({"wieght": 1}, "Did you mean 'weight'"),
        ({"model": {"gain": 1, "target": 0}}, "intercept of product 'A'"),
        ({"model": {**A, "gian": 1}}, "Did you mean 'gain'"),
        ({"model": {**A, "recipe_min": 2, "recipe_max": 1}}, "above its recipe_max"),
        ({"scale": 0}, "scale"),
    ],
)
def test_a_bad_setup_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        small(**keywords)


def test_an_incoming_value_without_a_gain_is_said_to_do_nothing():
    with pytest.warns(FabgymWarning, match="incoming_gain"):
        assert small().recipe("lot", "CMP1", "A", incoming=3) == 70


def test_a_replaced_product_starts_afresh_and_ignores_late_results():
    loop = small()
    loop.recipe(1, "CMP1", "A"), loop.measure(1, 150), loop.recipe(2, "CMP1", "A")
    loop.replace_product("A", "C", {**A, "target": 170})
    assert not loop.measure(2, 150)
    assert loop.recipe(3, "CMP1", "C") == 60


def test_only_the_latest_runs_are_kept(tmp_path):
    loop = small(remember=5)
    for run in range(20):
        loop.recipe(run, "CMP1", "A")
    assert [run for run, _ in json.loads(state(loop, tmp_path))["runs"]] == [
        str(run) for run in range(15, 20)
    ]


def test_a_class_of_ones_own_runs_and_loads(tmp_path):
    class Bold(ProductEwma):
        def estimate(self, run):
            return 2 * super().estimate(run)

    loop = small(Bold, weight=np.float32(0.5))
    loop.recipe(1, "CMP1", "A"), loop.measure(1, 130), loop.save(tmp_path / "state.json")
    assert Live.load(tmp_path / "state.json", Bold).recipe(2, "CMP1", "A") == 72
    with pytest.raises(InputError, match="saved by 'Bold'"):
        Live.load(tmp_path / "state.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    loop = small()
    before = state(loop, tmp_path)
    loop.recipe(1, "CMP1", "A")
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.raises(OSError, match="disk full"):
        loop.save(tmp_path / "state.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 3', "Upgrade fabgym"),
        ('"kind"', '"sort"', "no state of a controller"),
        ("}\n", "", "not whole JSON"),
        ('"controller.clock"', '"clock"', "damaged"),
        ('"CMP2"]', '"CMP2", "CMP3"]', "shape"),
        ('"number": 2', '"number": 99', "number"),
    ],
)
def test_a_damaged_file_is_refused(old, new, message, tmp_path):
    assert old in SAMPLE.read_text()
    (tmp_path / "state.json").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"state\.json.*{message}"):
        Live.load(tmp_path / "state.json")


@pytest.mark.parametrize("version", [1, 2])
def test_each_format_opens_and_continues(version):
    fresh, stored = small("kalman", **GUARDS), Live.load(SAMPLE.with_stem(f"live-{version}"))
    (
        fresh.recipe("lot 1", "CMP1", "A"),
        fresh.measure("lot 1", 122),
        fresh.recipe("lot 2", "CMP1", "B"),
    )
    for loop in (fresh, stored):
        loop.measure("lot 2", 123)
    assert stored.recipe("lot 3", "CMP1", "A") == pytest.approx(fresh.recipe("lot 3", "CMP1", "A"))


def kalman_errors(spoil, runs=90, shift=0.0, **parameters):
    """`spoil(run, value, recipe)` gives what is reported. The tool shifts at run 30."""
    loop, noise = small("kalman", **parameters), np.random.default_rng(0).normal(size=runs)
    errors = []
    for run in range(runs):
        recipe = loop.recipe(run, "CMP1", "A")
        errors.append(352 - 5 * recipe + noise[run] + (shift if run >= 30 else 0))
        value, applied = spoil(run, 120 + errors[-1], recipe)
        loop.measure(run, value, recipe=applied)
    return np.array(errors)


@pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
@pytest.mark.parametrize("guards", [{}, {"flyer_limit": 1000}])
@given(
    at=st.sampled_from([0, 1, 2, 5, 40]),
    power=st.floats(0, 2.5) | st.floats(0, 25),
    sign=st.sampled_from([-1, 1]),
    in_recipe=st.booleans(),
)
def test_kalman_survives_any_single_bad_value(guards, at, power, sign, in_recipe):
    def spoil(run, value, recipe):
        wrong = sign * 10**power if run == at else 0
        return (value, recipe + wrong) if in_recipe else (value + wrong, recipe)

    assert np.mean(kalman_errors(spoil, **guards)[at + 20 :] ** 2) < 4  # the noise leaves 1


@pytest.mark.parametrize("shift", [40, -1000, 1e6])
def test_kalman_says_what_it_refuses_and_learns_a_shift_that_shows_again(shift):
    with pytest.warns(FabgymWarning, match="run 30: .* does not learn it"):
        errors = kalman_errors(lambda run, value, recipe: (value, recipe), shift=shift)
    assert np.abs(errors[30:32]).min() > 35
    assert np.abs(errors[50:]).max() < 10


@pytest.mark.parametrize("policy", POLICIES)
def test_moves_count_from_the_recipe_that_was_applied_last(policy):
    loop = small(policy, max_move=1, scale=10)
    loop.recipe(1, "CMP1", "A"), loop.measure(1, 120, recipe=78)
    assert 77 <= loop.recipe(2, "CMP1", "A") <= 79
    loop.applied(2, 60)
    assert loop.recipe(3, "CMP1", "A") == 61
    loop.measure(2, 170, recipe=59)  # late: run 3 has been made since
    assert loop.recipe(4, "CMP1", "A") == 62


def test_the_order_of_the_keys_in_a_file_does_not_matter(tmp_path):
    loop = Live("jade", ["T2", "T1"], {"logic": A, "dram": {**A, "target": 150}}, max_move=9)
    loop.recipe(1, "T2", "logic"), loop.measure(1, 140)
    before = state(loop, tmp_path)
    (tmp_path / "sorted.json").write_text(json.dumps(json.loads(before), sort_keys=True))
    again = Live.load(tmp_path / "sorted.json")
    assert json.loads(state(again, tmp_path)) == json.loads(before)
    assert again.recipe(2, "T2", "logic") == loop.recipe(2, "T2", "logic")


def test_reordered_keys_in_the_first_format_are_warned_of(tmp_path):
    (tmp_path / "old.json").write_text(json.dumps(json.loads(SAMPLE.read_text()), sort_keys=True))
    with pytest.warns(FabgymWarning, match="reordered"):
        Live.load(tmp_path / "old.json")
