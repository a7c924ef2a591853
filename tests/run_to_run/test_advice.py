"""What `replay` recommends is followed, and must work."""

import json

import numpy as np
import pandas as pd
import pytest

from baselines.run_to_run import POLICIES, Live, replay
from baselines.run_to_run.log_tuning import errors_of
from fabgym.run_to_run import read_history, theory
from tests.run_to_run.logs import controlled, saved, simulate_log

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
GAINS = {"P00": -5.0, "P01": 2.0}


@pytest.fixture
def run(cli, tmp_path):
    def run(frame, *options):
        return cli("replay", saved(frame, tmp_path), *options)

    return run


def errors_on_the_tool(loop, runs, targets, gains=None):
    """`runs` has the measurements at recipe 0. Each is moved by the recipe that `loop` gives."""
    errors = []
    for row in runs.itertuples():
        recipe = loop.recipe(row.Index, row.tool, row.product)
        value = row.measurement + (gains[row.product] if gains else 1) * recipe
        if not np.isnan(value):
            loop.measure(row.Index, value)
        errors.append(value - targets[row.product])
    return np.array(errors)


def test_the_file_from_the_polishing_log_withstands_its_flyers(cli, reference_data, tmp_path):
    path = reference_data / "cmp-history-full.csv"
    found = cli("replay", path, "--live", "live.json", "--json").json()
    assert found["recommended"] == "product-ewma"
    assert found["centred"]["mse"] == pytest.approx(55.156, abs=5e-4)
    products = json.loads((tmp_path / "live.json").read_text())["products"]
    targets = {name: model["target"] for name, model in products.items()}
    errors = errors_on_the_tool(Live.load("live.json"), pd.read_csv(path), targets)
    others = np.delete(errors, np.array(found["outliers"]) - 2)
    assert np.mean(others**2) == pytest.approx(11.841, rel=0.05)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("sampled", [False, True])
def test_live_goes_on_as_the_replay_of_a_longer_log_would(tmp_path, policy, sampled):
    free = simulate_log(
        300, noise=[1, 2], theta=[0.5, 0.7], drift=[0.2, -0.1], thread_spread=20, interval=40
    )
    free.loc[200, "maintenance"] = 1
    logged = controlled(free, GAINS, dither=1).assign(target=7)
    if sampled:
        skipped = (free.index > 20) & (free.index % 4 != 0) & (free["maintenance"] == 0)
        free.loc[skipped, "measurement"] = logged.loc[skipped, "measurement"] = np.nan
    longer = read_history(saved(logged, tmp_path), gain=GAINS)
    history = read_history(saved(logged[:200], tmp_path), gain=GAINS)
    result = replay(history, policy, holdout=0, tune=False)
    Live.from_replay(history, result).save(tmp_path / "live.json")
    loop, errors = Live.load(tmp_path / "live.json"), []
    for place, row in enumerate(free[200:].itertuples(), 200):
        if row.maintenance:
            loop.maintenance(row.tool)
        errors += [*errors_on_the_tool(loop, free[place : place + 1], {"P00": 7, "P01": 7}, GAINS)]
    early = len(history.residual)
    expected = errors_of(longer, policy, result.live_parameters, early)[early:]
    assert np.array(errors)[~np.isnan(errors)] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("policy", POLICIES)
def test_the_printed_parameters_withstand_flyers_that_the_log_did_not_have(run, policy):
    frame = simulate_log(1000, offsets=[100])
    found = run(frame[:400], "--policy", policy, "--json").json()
    chosen = found["controllers"][1]
    start = frame["measurement"][399]
    products = {"P00": {"intercept": start, "gain": 1, "target": 0}}
    loop = Live(policy, ["T0"], products, scale=chosen["scale"], **chosen["parameters"])
    frame.loc[[500, 503, 800], "measurement"] += [3000, 3000, -40]
    errors = np.delete(errors_on_the_tool(loop, frame[400:], {"P00": 0}), [100, 103, 400])
    assert np.mean(errors**2) < 1.2 * chosen["mse"]


def test_the_flyer_limit_lets_real_steps_through_unless_flyers_would_follow(tmp_path):
    frame = simulate_log(600, offsets=[100], drift=[0])
    frame.loc[300:, "measurement"] += 22
    history = read_history(saved(frame, tmp_path))
    result = replay(history, "product-ewma")
    assert replay(history, "product-ewma", **result.live_parameters).mse == result.mse
    frame.loc[20:290:10, "measurement"] += 17
    flown = replay(read_history(saved(frame, tmp_path)), "product-ewma")
    assert flown.live_parameters["flyer_limit"] < 17 < result.live_parameters["flyer_limit"]


def test_the_largest_move_counts_from_the_last_logged_recipe(run):
    frame = controlled(simulate_log(300, offsets=[100]), GAINS)
    options = "--gain", -5, "--target", 50, "--max-move", 0.5, "--policy", "product-ewma"
    assert run(frame, *options, "--live", "live.json").status == 0
    recipe = Live.load("live.json").recipe("next", "T0", "P00")
    assert recipe == pytest.approx(frame["recipe"].iloc[-1] - 0.5)  # the log ran at a target of 0


def test_a_steady_tool_gets_a_fixed_centred_recipe(run):
    frame = simulate_log(400, theta=[1], drift=[0])
    frame.loc[frame["product"].drop_duplicates().index, "measurement"] += 3  # the first runs
    found = run(frame, "--target", 90, "--live", "live.json", "--json").json()
    means = frame.groupby("product")["measurement"].mean()
    assert found["controllers"][0]["mse"] > 4 * found["centred"]["mse"]
    assert found["recommended"] == "none"
    loop = Live.load("live.json")
    assert loop.recipe(1, "T0", "P01") == pytest.approx(90 - means["P01"])
    loop.measure(1, 95)
    assert loop.recipe(2, "T0", "P01") == pytest.approx(90 - means["P01"])
    assert "No gain from feedback" in run(frame, "--policy", "jade").out


@pytest.mark.parametrize("runs", [3, 9, 20])
def test_a_short_log_has_too_few_runs_to_tell(run, tmp_path, runs):
    frame = simulate_log(runs, offsets=[100], drift=[0.5])
    outcome = run(frame, "--policy", "jade")
    assert "too few runs to tell" in outcome.out
    assert "tied" not in outcome.out
    assert "Recommended" not in outcome.out
    assert run(frame, "--policy", "jade", "--live", "live.json").status == 2
    assert not (tmp_path / "live.json").exists()


def test_the_weights_that_are_as_good_by_theory(tmp_path):
    history = read_history(saved(simulate_log(3000, offsets=[9], drift=[0]), tmp_path))
    low, high = replay(history, "product-ewma").weight_range
    assert low < 1 - 0.6 < high  # 1 - theta is the best weight, and leaves the noise alone
    for weight in low, high:
        assert 1.002 < theory.single_product(weight, 1, drift=0, theta=0.6, noise=1) < 1.06


def test_an_incoming_value_that_explains_nothing_is_not_applied(run):
    frame = simulate_log(60)
    useless = frame.assign(incoming=np.random.default_rng(1).normal(500, 3, 60))
    plain, found = (run(each, "--json", "--policy", "jade") for each in (frame, useless))
    assert found.json()["controllers"] == plain.json()["controllers"]
    assert "not applied" in run(useless, "--policy", "jade").out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--target", 1, "--target", 2], "given twice for all products"),
        (["--target", "P00=1", "--target", "P00=2"], "given twice for 'P00'"),
        (["--target", "P00=1", "--target", "p00=2"], "given twice"),
        (["--live", "log.csv", "--overwrite"], "the log itself"),
        (["--live", "out", "--twin", "out"], "two outputs"),
    ],
)
def test_bad_input_exits_2(run, options, message):
    outcome = run(simulate_log(30), *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
