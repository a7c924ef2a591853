"""The wafers of a load, or the sites of a wafer, get one recipe and teach each other nothing."""

import numpy as np
import pandas as pd
import pytest

from baselines.run_to_run import POLICIES, replay
from baselines.run_to_run.log_tuning import errors_of
from fabgym import FabgymWarning, InputError
from fabgym.run_to_run import read_history
from tests.run_to_run.logs import saved, simulate_log

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
SITES = [-3.0, 0.0, 1.0, 2.0]  # whose mean is 0


def by_site(runs):
    """Each run as four rows, with a name for the run."""
    rows = runs.assign(lot=[f"L{k}" for k in range(len(runs))]).loc[runs.index.repeat(len(SITES))]
    rows = rows.reset_index(drop=True)
    return rows.assign(measurement=rows["measurement"] + np.tile(SITES, len(runs)))


def two_tools(runs=120, **more):
    return simulate_log(runs, noise=[1, 2], theta=[0.5, 0.7], drift=[0.2, 0], **more)


LAYOUTS = {
    "a shared time": lambda rows: rows,
    "shuffled": lambda rows: rows.sample(frac=1, random_state=0),
    "a run column": lambda rows: rows.assign(run=rows["lot"], time=range(len(rows))),
    "a counter that restarts": lambda rows: rows.assign(run=rows["time"] % 40),
    "only dates": lambda rows: rows.assign(run=rows["lot"], time=rows["time"] // 10),
    "site by site, with no time": lambda rows: pd.concat(
        rows[site :: len(SITES)].rename(columns={"lot": "run"}).drop(columns="time")
        for site in range(len(SITES))
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_rows_of_a_run_replay_as_their_mean(tmp_path, layout):
    runs = two_tools()
    expected = read_history(saved(runs, tmp_path))
    found = read_history(saved(LAYOUTS[layout](by_site(runs)), tmp_path))
    assert found.runs == 120
    assert errors_of(found, "jade", {}, 80) == pytest.approx(errors_of(expected, "jade", {}, 80))


def test_a_maintenance_on_every_row_and_late_results_count_once(tmp_path):
    runs = two_tools(interval=15).assign(measured_at=lambda frame: frame["time"] + 3)
    expected = read_history(saved(runs, tmp_path))
    rows = by_site(runs)
    rows.loc[::4, "measured_at"] -= 2  # a run's result is known with its last row's
    found = read_history(saved(rows, tmp_path))
    assert found.log.services.tolist() == expected.log.services.tolist()
    assert found.timeline.known_from.tolist() == expected.timeline.known_from.tolist()


@pytest.mark.parametrize("differ", ["product", "tool", "recipe", "interleaved"])
def test_independent_loads_give_no_controller_a_gain(tmp_path, differ):
    """All rows of a load share one shock, which only a peek could cancel."""
    shocks = np.random.default_rng(0).normal(size=150)
    load, slot = np.divmod(np.arange(600), 4)
    rows = pd.DataFrame({"time": load, "tool": "F", "product": "A", "measurement": shocks[load]})
    if differ == "interleaved":  # two lots of a load take turns
        rows = rows.assign(time=range(600), run=2 * load + slot % 2)
    else:
        rows[differ] = slot
    history = read_history(saved(rows, tmp_path), gain=1e-9 if differ == "recipe" else None)
    for policy in POLICIES:
        assert replay(history, policy, tune=False).mse > 0.9 * shocks.var()


def test_spec_limits_are_held_against_each_row(tmp_path):
    runs = pd.DataFrame({"time": range(3), "tool": "T", "product": "A", "measurement": [10, 12, 9]})
    history = read_history(saved(by_site(runs), tmp_path), target=10, lower=6.5, upper=13.5)
    result = replay(history, "product-ewma", weight=0.5)  # leaves the means at 12 and 8
    wafers = np.array([9, 12, 13, 14, 5, 8, 9, 10])
    assert (result.mse, result.share_out_of_spec) == (4, 2 / 8)
    assert result.cpk == pytest.approx(3.5 / (3 * wafers.std(ddof=1)))
    assert history.as_logged()["share_out_of_spec"] == 2 / 8  # 14 and 6


def test_one_bad_row_is_left_out_alone_and_a_bad_run_whole(tmp_path):
    rows = by_site(two_tools())
    clean = read_history(saved(rows.drop(index=range(200, 204)), tmp_path))
    rows.loc[101, "measurement"] = 4000  # the site that lies at the run's mean
    rows.loc[200:203, "measurement"] += 900
    history = read_history(saved(rows, tmp_path))
    assert history.outliers == [103, 202, 203, 204, 205]
    assert history.residual == pytest.approx(clean.residual)


def test_a_site_that_is_always_far_out_is_no_flyer(tmp_path):
    rows = by_site(two_tools())
    rows.loc[::4, "measurement"] -= 200
    assert read_history(saved(rows, tmp_path)).outliers == []


def test_what_was_assumed_is_said_with_its_cure(tmp_path):
    rows = by_site(two_tools())
    with pytest.warns(FabgymWarning, match="360 of the rows have the time.*--ignore time"):
        read_history(saved(rows, tmp_path))
    assert read_history(saved(rows, tmp_path), ignore=["time"]).runs == 480
    with pytest.warns(FabgymWarning, match="--column run='lot'"):
        read_history(saved(rows.assign(time=range(len(rows))), tmp_path))
    with pytest.raises(InputError, match="--ignore time"):
        read_history(saved(rows.assign(time=1), tmp_path))
