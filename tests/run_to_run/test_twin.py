import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from fabgym import InputError
from fabgym.run_to_run import HighMixScenario, fit_twin, read_history
from tests.run_to_run.logs import controlled, saved, simulate_log

pytestmark = pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
TOOLS = {"noise": [1.0, 2.5, 0.4], "theta": [0.3, 0.8, 0.55], "drift": [0.25, -0.15, 0.05]}


def twin_of(frame, folder, **options):
    return fit_twin(read_history(saved(frame, folder), **options))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("extras", [{}, {"sampling": 0.7, "interval": 100, "step": 3}])
def test_noise_theta_and_drift_are_recovered(tmp_path, seed, extras):
    frame = simulate_log(9000, seed, offsets=range(0, 60, 10), thread_spread=1, **TOOLS, **extras)
    scenario = twin_of(frame, tmp_path).scenario
    assert scenario.noise == pytest.approx(TOOLS["noise"], rel=0.08)
    assert scenario.theta == pytest.approx(TOOLS["theta"], abs=0.08)
    assert scenario.drift == pytest.approx(TOOLS["drift"], rel=0.2)


def test_the_intervals_hold_the_truth_about_as_often_as_they_say(tmp_path):
    truth = {"noise": [2.0] * 100, "theta": [0.6] * 100, "drift": [0.1] * 100}
    twin = twin_of(simulate_log(25_000, sampling=0.8, **truth), tmp_path)
    for entry in twin.entries:
        if entry.key in truth:
            held = [each.low <= truth[entry.key][0] <= each.high for each in entry.intervals]
            assert 88 <= sum(held) <= 99, entry.key


def test_the_rest_of_the_fab_is_recovered(tmp_path):
    tools = {"noise": [1.0] * 6, "theta": [0.7] * 6, "drift": [0.05] * 6}
    offsets, mix = np.arange(100.0, 160, 10), [0.4, 0.2, 0.1, 0.1, 0.1, 0.1]
    fab = {"sampling": 0.6, "interval": 50, "step": 3, "thread_spread": 1.5}
    frame = simulate_log(12_000, offsets=offsets, mix=mix, **tools, **fab)
    frame = frame.assign(measured_at=frame["time"] + 7.5, target=110, lower=40, upper=190)
    found = twin_of(frame, tmp_path).scenario
    assert found.intercept == pytest.approx(offsets - 110, abs=1.5)
    assert found.shares() == pytest.approx(mix, abs=0.015)
    assert (found.metrology_delay, found.thread_mix) == (7, None)
    assert (found.sampling, found.maintenance_interval) == pytest.approx((0.6, 50), rel=0.03)
    assert found.maintenance_step * found.scale == pytest.approx(3, rel=0.15)
    assert found.thread_spread * found.scale == pytest.approx(1.5, rel=0.3)
    assert (found.lower_spec[0], found.upper_spec[0]) == (-70, 80)


def test_a_controlled_log_gives_the_twin_of_the_uncontrolled_one(tmp_path):
    free, gains = simulate_log(600), {"P00": -5.0, "P01": 2.0}
    before = twin_of(free.assign(target=0), tmp_path).scenario
    after = twin_of(controlled(free, gains).assign(target=0), tmp_path, gain=gains).scenario
    for key in ("noise", "theta", "drift", "intercept"):
        assert getattr(after, key) == pytest.approx(getattr(before, key), rel=1e-3)
    assert after.gain == (-5, 2)
    assert after.model_intercept == pytest.approx(after.intercept, abs=4)


def test_the_file_is_the_scenario_and_bench_takes_it(cli, tmp_path):
    frame = simulate_log(900, **TOOLS, sampling=0.8, interval=60)
    frame = frame[(frame["tool"] != "T0") | (frame["product"] != "P00")]
    frame = frame.replace({"T1": 'a "b"\nnoise = 9 # é'}).assign(measured_at=frame["time"] + 3)
    frame.loc[frame.index[-5:], "tool"] = "new"
    options = "--twin", "twin.toml", "--weight", 0.5
    found = cli("replay", saved(frame, tmp_path), *options, "--json").json()["twin"]
    text = (tmp_path / "twin.toml").read_text(encoding="utf-8")
    assert tomllib.loads(text) == {"format_version": 1, **found["scenario"]}
    assert "# new: ASSUMED" in text
    assert {"gain_spread", "product_life"} <= set(found["assumed"])
    assert HighMixScenario.load(tmp_path / "twin.toml").thread_mix[2][0] == 0  # T0, P00
    assert sum(each["agrees"] for each in found["check"]) >= 5
    flags = "--set", "scenario=twin.toml", "--policy", "kalman", "--episodes", 2, "--jobs", 1
    bench = cli("bench", "RunToRunHighMix", *flags)
    assert (bench.status, "recipe limits" in bench.out + bench.err) == (0, False)
    assert "--overwrite" in cli("replay", "log.csv", *options).err


def test_the_check_shows_a_twin_that_is_wrong(cli, tmp_path):
    frame = simulate_log(600, theta=[0], offsets=[0, 0], drift=[0])
    frame["measurement"] += 30 * np.sin(frame["time"] / 20)  # a cycle, which no twin has
    frame["product"] = np.where(frame["time"] < 300, "early", "late")  # nor such campaigns
    options = "--twin", "twin.toml", "--policy", "product-ewma"
    replayed = cli("replay", saved(frame, tmp_path), *options)
    assert "does not behave like the log" in replayed.out
    assert "Try:" not in replayed.err
    assert "FAILED CHECK" in (tmp_path / "twin.toml").read_text()
    flags = "--set", "scenario=twin.toml", "--policy", "jade", "--episodes", 2, "--jobs", 1
    assert "twin failed its check" in cli("bench", "RunToRunHighMix", *flags).out


def test_a_short_log_is_refused_and_a_constant_one_is_not(tmp_path):
    with pytest.raises(InputError, match="too short"):
        twin_of(simulate_log(15), tmp_path)
    assert twin_of(simulate_log(60).assign(measurement=5), tmp_path).scenario.noise[0] < 1e-9


def test_a_twin_of_format_1_opens_whole():
    sample = Path(__file__).parents[1] / "samples" / "twin-1.toml"
    written = tomllib.loads(sample.read_text())
    assert written.pop("format_version") == 1
    scenario = gym.make("fabgym/RunToRunHighMix-v0", scenario=sample).unwrapped.scenario
    assert scenario.model_dump(mode="json", include=set(written)) == written
