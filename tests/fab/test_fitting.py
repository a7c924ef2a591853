"""A fab from its lot history."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fabgym import InputError
from fabgym.fab import Fab, load_fab, simulate
from fabgym.fab.ept import effective_process_times
from fabgym.fab.fitting import fit_fab
from fabgym.fab.logs import check

DATA = Path(__file__).parent.parent.parent / "examples" / "data"
COLUMNS = ["lot", "product", "station", "machine", "start", "end"]


@pytest.fixture(autouse=True)
def _short_checks(monkeypatch):
    monkeypatch.setattr(check, "_OPERATIONS", 200_000)


def history(fab, days, cut=0):
    events = simulate(fab, cut + days, events=True).events
    return events.loc[events["end"] > cut * load_fab(fab).day, COLUMNS].sample(
        frac=1, random_state=0
    )


def line(*route, machines=50, rate=1, **more):
    steps = [{"station": name, "time": time, **dict(*keys)} for name, time, *keys in route]
    return {
        "time_unit": "hour",
        "stations": {step["station"]: {"machines": machines} for step in steps},
        "products": {"P": {"route": steps}},
        "release": {"rate": rate},
    } | more


def test_a_jackson_network_gives_the_formulas_cycle_times():
    fab = Fab.load(load_fab(DATA / "jackson.toml"), time_unit="hour")
    fit = fit_fab(history(fab, 600, cut=5), time_unit="hour")
    # A visit takes 1 / (service rate - arrival rate). The mix makes 6, 5 and 5 visits in 3 lots.
    stay = {
        "one": 1 / (4 - 1.344 * 2),
        "two": 1 / (3 - 1.344 * 5 / 3),
        "three": 1 / (2.8 - 1.344 * 5 / 3),
    }
    run = simulate(fit.fab, 5000, warmup=10)
    for name, product in fab.products.items():
        stations = [step.station for step in product.route]
        assert [step.station for step in fit.fab.products[name].route] == stations
        hours = sum(stay[station] for station in stations)
        assert 24 * run.lots[name].cycle_time_days == pytest.approx(hours, rel=0.1)
    assert fit.fab.release.arrivals == "poisson"


def test_the_example_line_is_found_again():
    fab = load_fab(DATA / "line.toml")
    fit = fit_fab(history(fab, 600, cut=5), time_unit="hour")
    assert {n: s.machines for n, s in fit.fab.stations.items()} == {
        "etch": 2,
        "furnace": 2,
        "litho": 1,
    }
    assert fit.fab.stations["furnace"].batch == fab.stations["furnace"].batch
    assert fit.fab.release_rates() == pytest.approx(fab.release_rates(), rel=0.04)
    assert fit.fab.visits("logic").sum() == pytest.approx(3 + 2 / 0.95, rel=0.005)
    true, fitted = (simulate(each, 3000, warmup=10, seed=1).lots for each in (fab, fit.fab))
    for name, each in fit.check.items():
        assert fitted[name].cycle_time_days == pytest.approx(true[name].cycle_time_days, rel=0.1)
        assert each.simulated_days == pytest.approx(each.observed_days, rel=0.1)


def test_sampling_and_rework_on_a_route_that_returns():
    rework = {"rework": {"probability": 0.2, "step": 3}}
    fab = line(
        ("scan", 0.3, {"probability": 0.4}),
        ("coat", 1),
        ("scan", 0.2, {"probability": 0.1}),
        ("etch", 2),
        ("coat", 1.5, rework),
        ("etch", 3),
        ("scan", 0.5, {"probability": 0.7}),
        transport={"time": 0.25},
    )
    fitted = fit_fab(history(fab, 200, cut=2), time_unit="hour").fab
    assert fitted.transport.time.average == pytest.approx(0.25)
    for ours, true in zip(
        fitted.products["P"].route, load_fab(fab).products["P"].route, strict=True
    ):
        assert ours.station == true.station
        assert ours.time.average == pytest.approx(true.time.average, rel=1e-3)
        assert ours.probability == pytest.approx(true.probability, abs=0.02)
        assert (ours.rework and dict(ours.rework)) == (
            true.rework and pytest.approx(dict(true.rework), abs=0.02)
        )


def test_lots_cut_off_by_the_logs_ends_bias_nothing():
    """The log is four cycle times long, so its whole lots are quicker than the mean of 240."""
    time = {"distribution": "exponential", "mean": 80}
    fab = line(("a", time), ("b", time), ("a", time), machines=2000, rate=8)
    fit = fit_fab(history(fab, 40, cut=60), time_unit="hour")
    assert 24 * fit.check["P"].observed_days == pytest.approx(240, rel=0.03)
    assert fit.fab.release.rate == pytest.approx(8, rel=0.04)
    assert [(s.station, s.probability) for s in fit.fab.products["P"].route] == [
        ("a", 1),
        ("b", 1),
        ("a", 1),
    ]


def test_shared_batches_and_regular_releases():
    fab = line(
        ("oven", 5, {"batch_group": "g"}),
        ("etch", 0.5),
        ("oven", 5, {"batch_group": "g"}),
        ("oven", 2),
    )
    fab["stations"] = {"oven": {"machines": 6, "batch": 3}, "etch": {}}
    fab["release"]["arrivals"] = "constant"
    fitted = fit_fab(history(fab, 60, cut=2), time_unit="hour").fab
    groups = [step.batch_group for step in fitted.products["P"].route]
    assert groups[0] == groups[2] != groups[3] == ()
    assert (fitted.stations["oven"].batch.min, fitted.stations["oven"].batch.max) == (3, 3)
    assert (fitted.release.arrivals, fitted.release.rate) == (
        "constant",
        pytest.approx(1, rel=0.01),
    )


def test_a_machine_that_holds_many_lots_counts_as_its_places():
    log = history(line(("rack", {"distribution": "uniform", "low": 5, "high": 35})), 60)
    fit = fit_fab(log.assign(machine="rack", job=range(len(log))), time_unit="hour")
    assert 24 * fit.check["P"].simulated_days == pytest.approx(20, rel=0.03)


def test_a_priority_that_the_history_omits_shows_in_the_check():
    fab = line(
        ("etch", 1), ("test", {"distribution": "exponential", "mean": 1.7}), machines=1, rate=0.5
    )
    fab["products"]["hot"] = fab["products"]["P"] | {"priority": 1}
    fit = fit_fab(history(fab, 600), time_unit="hour")
    assert fit.check["hot"].simulated_days > 1.5 * fit.check["hot"].observed_days
    assert "misses the cycle time of" in fit.notes[-1]


def test_a_machine_that_was_there_for_a_week_does_not_count():
    log = history(line(("etch", 1.5), machines=2), 60)
    log.loc[(log["machine"] == 1) & (log["end"] < 7 * 24), "machine"] = 2
    fit = fit_fab(log, time_unit="hour")
    assert fit.fab.stations["etch"].machines == 2
    assert "at etch ran only for a while" in fit.notes[-1]


def test_ept_from_a_history_is_that_from_the_arrivals():
    events = simulate(DATA / "jackson.toml", 600, events=True).events
    expected = effective_process_times(events)["te"].to_dict()
    assert effective_process_times(events[COLUMNS])["te"].to_dict() == pytest.approx(expected)


def test_the_command(cli, tmp_path):
    log = pd.read_csv(DATA / "track-history.csv", parse_dates=["start", "end"])
    found = cli("fit-fab", DATA / "track-history.csv", "--out", "fab.toml", "--json").json()
    lots = log[log["product"] == "memory"].groupby("lot")
    days = (lots["end"].max() - lots["start"].min())[lots.size() == 3] / pd.Timedelta(days=1)
    assert found["check"]["memory"]["observed_days"] == pytest.approx(days.mean(), rel=0.01)
    assert "# step 0, seen" in (tmp_path / "fab.toml").read_text()
    assert cli("fit-fab", DATA / "track-history.csv", "--out", "fab.toml").status == 2

    for column in "start", "end":
        log[column] = (log[column] - pd.Timestamp("2020-01-01")) / pd.Timedelta(hours=1)
    log[::-1].rename(columns={"end": "Track out"}).to_csv(tmp_path / "h.csv", sep=";", decimal=",")
    arguments = "fit-fab", "h.csv", "--column", "end=Track out", "--out", "fab.xlsx"
    assert "--time-unit" in cli(*arguments).err
    assert "memory" in cli(*arguments, "--time-unit", "hours").out
    first, second = load_fab("fab.toml").loads(), load_fab("fab.xlsx").loads()
    assert first == pytest.approx(second, rel=1e-3)


@pytest.mark.parametrize("lots", [1, 2, 3, 6])
def test_a_tiny_history(lots):
    start = np.repeat(10.0 * np.arange(lots), 2) + [0, 2] * lots
    log = pd.DataFrame({"lot": np.arange(2 * lots) // 2, "product": "P", "start": start})
    log = log.assign(machine=["a", "b"] * lots, end=start + [2, 3] * lots)
    if lots == 1:
        with pytest.raises(InputError, match="too few lots"):
            fit_fab(log, time_unit="day")
    else:
        fit = fit_fab(log, time_unit="day")
        assert (fit.check["P"].observed_days, fit.fab.release.rate) == (5, 0.1)
        assert "Export a longer history" in repr(fit)
