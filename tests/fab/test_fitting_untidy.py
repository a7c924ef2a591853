"""Histories that would give a wrong fab if they were taken as they stand."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fabgym import FabgymWarning, InputError
from fabgym.fab import load_fab, simulate
from fabgym.fab.ept import effective_process_times
from fabgym.fab.fitting import fit_fab
from fabgym.fab.logs import check, event_file

LINE = Path(__file__).parent.parent.parent / "examples" / "data" / "line.toml"
MONDAY = pd.Timestamp("2024-06-03")
TIMES = ["start", "end"]
HOURS = {"clean": 0.5, "bake": 1.0, "probe": 0.25}


@pytest.fixture(autouse=True)
def _short_checks(monkeypatch):
    monkeypatch.setattr(check, "_OPERATIONS", 50_000)


def history(hours=300, machines=2, rate=1.2, sampled=1, seed=0, **station):
    """A line of three stations, with times in hours."""
    route = [
        {"station": name, "time": {"distribution": "gamma", "mean": mean, "scv": 0.1}}
        for name, mean in HOURS.items()
    ]
    for step in route[1:]:
        step["probability"] = sampled
    fab = {
        "time_unit": "hour",
        "stations": {name: {"machines": machines, **station} for name in HOURS},
        "products": {"P": {"route": route}},
        "release": {"rate": rate},
    }
    log = simulate(fab, hours / 24, seed=seed, events=True).events
    log = log[["lot", "product", "station", "machine", *TIMES]].astype({"station": str})
    return log.assign(machine=log["station"] + log["machine"].astype(str))


def dated(log, clock=lambda hours: hours):
    return log.assign(**{c: MONDAY + pd.to_timedelta(clock(log[c]), unit="h") for c in TIMES})


def route(fit):
    return [step.station for step in fit.fab.products["P"].route]


def assert_is_the_line(fit):
    steps = fit.fab.products["P"].route
    assert {step.station: step.time.average for step in steps} == pytest.approx(HOURS, rel=0.06)
    assert [station.machines for station in fit.fab.stations.values()] == [2, 2, 2]
    assert fit.fab.release.rate == pytest.approx(1.2, rel=0.15)


@pytest.mark.parametrize(
    ("clock", "hours"),
    [
        (lambda t: 7 + t + 14 * (t // 10), "works only from about 07:00 to 17:00, but"),
        (lambda t: 6 + t + 8 * (t // 16) + 48 * (t // 80), "06:00 to 22:00, and not on every day"),
        (lambda t: 22 + t + 15 * (t // 9), "works only from about 22:00 to 07:00"),
        (lambda t: 6 + t + 48 * (t // 120), "from about Saturday 0[56]:.0 to Monday 0[56]:.0"),
        (lambda t: t + 200 * (t > 250), "stands still from 2024-06-13 .* to 2024-06-21"),
    ],
    ids=["one shift", "two shifts", "nights", "weekends", "shutdown"],
)
def test_closed_hours_are_named_and_can_be_left_out(clock, hours):
    log = dated(history(500), clock)
    with pytest.raises(InputError, match=f"{hours}.*working_time=True"):
        fit_fab(log)
    fit = fit_fab(log, working_time=True)
    assert_is_the_line(fit)
    assert "count its working hours alone" in fit.notes[0]


def test_the_commands_cures_for_closed_hours(cli, tmp_path):
    dated(history(), lambda t: 7 + t + 14 * (t // 10)).to_csv(tmp_path / "h.csv")
    assert "--working-time" in cli("fit-fab", "h.csv", "--out", "a.toml").err
    assert "agree within" in cli("fit-fab", "h.csv", "--out", "a.toml", "--working-time").out
    assert "round the clock" in cli("fit-fab", "h.csv", "--out", "b.toml", "--calendar-time").out


def test_breakdowns_are_no_closed_hours():
    failure = {"between": {"distribution": "exponential", "mean": 60}, "repair": 9}
    log = history(1500, machines=1, rate=0.5, breakdowns=[failure])
    assert "round the clock" not in repr(fit_fab(dated(log)))


@pytest.mark.parametrize("machines", [2, 8])
def test_parallel_machines_need_a_station_column(machines):
    log = history(machines=machines, rate=0.6 * machines)
    with pytest.raises(InputError, match="Add a station column"):
        fit_fab(log.drop(columns="station"), time_unit="hour")
    assert route(fit_fab(log, time_unit="hour")) == list(HOURS)


def test_sampled_steps_are_no_parallel_machines():
    log = history(machines=1, sampled=0.4).drop(columns="station")
    assert route(fit_fab(log, time_unit="hour")) == ["clean0", "bake0", "probe0"]


@pytest.mark.filterwarnings("ignore:.*over 50 years")
@pytest.mark.parametrize(
    ("column", "wrong"),
    [
        ("end", "2099-01-01"),
        ("end", "1900-01-01"),
        ("end", "2025-06-06"),
        ("end", "2024-06-17"),  # two days after the history's end
        ("end", "2024-06-14"),  # within it
        ("start", "1970-01-01"),
        ("start", "2024-05-06"),
    ],
)
def test_a_time_that_cannot_be_right_is_named_and_left_out(tmp_path, column, wrong):
    log = dated(history())
    log.loc[[200, 301], column] = pd.Timestamp(wrong)
    log.to_csv(tmp_path / "h.csv")
    with pytest.warns(FabgymWarning, match=r"left out 2 rows .*\(lines 202, 303\)"):
        fit = fit_fab(tmp_path / "h.csv")
    assert_is_the_line(fit)
    with pytest.warns(FabgymWarning, match=r"\(rows 200, 301\)"):
        te = effective_process_times(log, time_unit="hour")["te"]
    assert te.to_dict() == pytest.approx(HOURS, rel=0.06)


def test_the_checks_memory_does_not_grow_with_idle_time():
    def peak(log):
        tracemalloc.start()
        fit_fab(log, time_unit="hour", working_time=False)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    log = history()
    old = log[log["lot"] < 150]  # too many to be a slip
    old = old.assign(lot=old["lot"] + 10_000, start=old["start"] - 9000, end=old["end"] - 9000)
    fit_fab(log, time_unit="hour")  # imports and compiles
    assert peak(pd.concat([old, log])) < 3 * peak(log)


def with_instant_steps(names):
    """After each bake, the lot passes these stations in no time. Steps are numbered in fives."""
    log = history(100)
    log["step"] = log["station"].map({"clean": 0, "bake": 5, "probe": 100})
    baked = log[log["station"] == "bake"]
    extra = [
        baked.assign(station=name, machine=name, start=baked["end"], step=5 * number)
        for number, name in enumerate(names, 2)
    ]
    return pd.concat([log, *extra]).sort_values(["lot", "step"])


def test_steps_that_take_no_time_go_by_their_numbers():
    log = with_instant_steps(["tag", "count", "count", "audit"]).sample(frac=1, random_state=0)
    log["step"] = "op " + (log["step"] + 1).astype(str)
    fit = fit_fab(log, time_unit="hour")
    assert route(fit) == ["clean", "bake", "tag", "count", "count", "audit", "probe"]
    assert fit.fab.stations["count"].batch is None


def test_or_else_by_the_files_order():
    log = with_instant_steps(["tag", "count"]).drop(columns="step")
    for rows in log, log[::-1]:
        assert route(fit_fab(rows, time_unit="hour")) == ["clean", "bake", "tag", "count", "probe"]
    with pytest.warns(FabgymWarning, match="Add a step column"):
        fit_fab(log.sample(frac=1, random_state=0), time_unit="hour")


@pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
def test_a_product_named_like_no_value(tmp_path):
    log = history()
    for name in "None", "NULL":
        log.assign(product=np.where(log["lot"] % 2, name, "P")).to_csv(tmp_path / f"{name}.csv")
    assert set(fit_fab(tmp_path / "None.csv", time_unit="hour").fab.products) == {"None", "P"}
    notes = " ".join(fit_fab(tmp_path / "NULL.csv", time_unit="hour").notes)
    assert "the fab lacks their load" in notes
    assert "agree" not in notes


def test_a_unit_in_the_headings(tmp_path):
    log = history()
    minutes = log.assign(**{f"{column} (min)": 60 * log[column] for column in TIMES})
    minutes.drop(columns=TIMES).to_csv(tmp_path / "h.csv")
    assert fit_fab(tmp_path / "h.csv").fab.time_unit == "minute"
    assert_is_the_line(fit_fab(tmp_path / "h.csv", time_unit="hour"))


@pytest.mark.parametrize("name", ["events.csv", "events.csv.gz"])
def test_a_simulations_event_file_is_a_history(cli, monkeypatch, name):
    monkeypatch.setattr(event_file, "_PART", 1000)
    assert cli("simulate", LINE, "--days", 100, "--events", name).status == 0
    assert len(pd.read_csv(name)) == len(simulate(LINE, 100, events=True).events)
    assert cli("fit-fab", name, "--out", "fab.toml").status == 0
    fitted, true = load_fab("fab.toml"), load_fab(LINE)
    assert fitted.time_unit == true.time_unit
    assert fitted.release_rates() == pytest.approx(true.release_rates(), rel=0.1)


def test_the_checks_progress_ends_once():
    shares = []
    log = history(4, machines=200, rate=100)  # so short that the check runs twice
    fit_fab(log, time_unit="hour", progress=lambda done, total: shares.append(done / total))
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(1)
