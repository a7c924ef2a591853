"""The terms of a twin beyond IMA(1,1): their likelihood, their choice, and the real log."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from baselines.run_to_run import POLICIES, TwinCheck, check_twin, replay
from fabgym.run_to_run import HighMixScenario, fit_twin, read_history
from fabgym.run_to_run.logs.likelihood import Likelihood, Shape, ToolRuns
from tests.run_to_run.logs import saved, simulate_log

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
TERMS = {"reversion": 0.1, "thread_noise": 0.8, "thread_reversion": 0.2}


def tool_log(runs, seed, reversion=0, thread_noise=0, thread_reversion=0, sensitivity=(1, 1)):
    """One tool with noise 2, theta 0.4 and drift 0.01, as ARMA(1,1) and AR(1) series."""
    draw = np.random.default_rng(seed)
    product, kept = draw.integers(2, size=runs), 1 - reversion
    shared = lfilter([1, -0.4 * kept], [1, -kept], draw.normal(0, 2, runs))
    values = np.take(sensitivity, product) * (shared + 0.01 * np.arange(runs)) + 50 * product
    for each in (0, 1):
        shocks = draw.normal(0, thread_noise, np.sum(product == each))
        values[product == each] += lfilter([1], [1, thread_reversion - 1], shocks)
    values[draw.uniform(size=runs) < 0.2] = np.nan
    return pd.DataFrame({"tool": f"T{seed:03}", "product": product, "measurement": values})


def twin_of(frames, folder):
    return fit_twin(read_history(saved(pd.concat(frames), folder)))


def dense_deviance(runs, shape):
    """The textbook's restricted likelihood, from the whole covariance matrix."""
    count, kept = len(runs.values), 1 - shape.reversion
    sensitivity = np.take(shape.sensitivity, runs.product)
    time, shocks = np.arange(count), np.arange(-count, count)  # it ran as long before the log
    lag = time[:, None] - shocks
    effect = np.where(lag > 0, (1 - shape.theta) * kept ** np.abs(lag), lag == 0)
    effect *= (lag < runs.wear[:, None]) | (runs.services[:, None] == 0)
    covariance = np.outer(sensitivity, sensitivity) * (effect @ effect.T) * (1 - shape.thread_share)
    for product in (0, 1):
        rows = np.flatnonzero(runs.product == product)
        lag = np.arange(len(rows))[:, None] - np.arange(1 - count, len(rows))
        effect = (lag >= 0) * (1 - shape.thread_reversion) ** np.abs(lag)
        covariance[np.ix_(rows, rows)] += shape.thread_share * effect @ effect.T
    starts = [sensitivity * (runs.services == each) for each in (1, 2)]
    design = np.column_stack([sensitivity * runs.wear, runs.product, 1 - runs.product, *starts])
    seen = ~np.isnan(runs.values)
    design, values, covariance = design[seen], runs.values[seen], covariance[np.ix_(seen, seen)]
    inverse = np.linalg.inv(covariance)
    information = design.T @ inverse @ design
    left = values - design @ np.linalg.solve(information, design.T @ inverse @ values)
    freedom = len(values) - 5
    determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    return freedom * np.log(left @ inverse @ left / freedom) + determinants


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.tuples(*[st.floats(0, 0.95)] * 4), st.floats(0.5, 2))
def test_the_filter_gives_the_likelihood_of_the_whole_covariance(fractions, sensitivity):
    draw, time = np.random.default_rng(0), np.arange(60)
    values = np.where(np.isin(time, [7, 8, 20, 33]), np.nan, draw.normal(size=60).cumsum())
    runs = ToolRuns(values, draw.integers(2, size=60), time % 20 + 1, time // 20)
    shape = Shape(*fractions, (1.0, sensitivity))
    found = Likelihood(runs, np.arange(2), 100).solve(shape).deviance
    assert found == pytest.approx(dense_deviance(runs, shape), abs=1e-3)


def test_each_tool_gets_its_own_terms_and_no_others(tmp_path):
    plants = [{}, {"reversion": 0.1}, {"thread_noise": 1, "thread_reversion": 0.05}]
    plants += [{"sensitivity": (0.8, 1.25)}, {**TERMS, "sensitivity": (1.25, 0.8)}]
    twin = twin_of([tool_log(4000, seed, **each) for seed, each in enumerate(plants)], tmp_path)
    found = twin.scenario
    for key in TERMS:
        assert getattr(found, key) == pytest.approx([each.get(key, 0) for each in plants], rel=0.4)
    truth = [each.get("sensitivity", (1, 1)) for each in plants]
    assert found.sensitivities() == pytest.approx(np.array(truth), abs=0.04)
    assert found.noise == pytest.approx([2] * 5, rel=0.08)
    assert found.theta == pytest.approx([0.4] * 5, abs=0.08)
    twin.write(tmp_path / "twin.toml")
    assert HighMixScenario.load(tmp_path / "twin.toml") == found
    assert "T001 also has reversion" in str(twin)


@pytest.mark.slow
def test_the_terms_intervals_hold_the_truth_about_as_often_as_they_say(tmp_path):
    truth = {**TERMS, "noise": 2, "theta": 0.4, "drift": 0.01}
    twin = twin_of([tool_log(3000, seed, **TERMS) for seed in range(100)], tmp_path)
    for entry in twin.entries:
        if entry.key in truth:
            held = [each.low <= truth[entry.key] <= each.high for each in entry.intervals]
            assert sum(held) >= 88, entry.key


@pytest.mark.parametrize("extras", [{}, {"sampling": 0.7, "interval": 40, "step": 3}])
def test_a_log_of_the_papers_plant_gets_no_extra_terms(tmp_path, extras):
    tools = {"noise": [1, 2, 1], "theta": [0, 0.6, 1], "drift": [0.1, 0, -0.1]}
    frame = simulate_log(1500, offsets=[0, 10, 20], thread_spread=1, **tools, **extras)
    assert not twin_of([frame], tmp_path).scenario.has_extra_terms


def test_the_file_says_how_the_check_went(tmp_path):
    twin = twin_of([simulate_log(100)], tmp_path)
    passed = [TwinCheck(name, 10, 10, (9, 11)) for name in "abc"]
    assert "has not been checked" in twin.to_toml()
    assert "under 3 of 3" in twin.checked(passed).to_toml()
    narrow = twin.checked([*passed, TwinCheck("jade", 11.1, 10, (9, 11))])
    assert "can be chance" in narrow.scenario.caveat
    wide = narrow.checked([*passed, TwinCheck("jade", 5, 10, (9, 11))])
    assert "jade has a mean squared error of 5 on the log, and of 9 to 11" in wide.scenario.caveat
    assert "can be chance" not in wide.scenario.caveat
    assert wide.checked(passed).scenario.caveat is None


def test_the_twin_of_the_real_polishing_log_passes_its_check(reference_data):
    history = read_history(reference_data / "cmp-history-full.csv")
    twin = fit_twin(history)
    results = [replay(history, name) for name in ("none", *POLICIES)]
    for seed in range(2):
        assert all(check.agrees for check in check_twin(history, twin, results, seed=seed))
    assert twin.scenario.bound().cost < min(each.mse for each in results)
