"""Forecasts from a snapshot: by hand, by formula, and the files that they read and write."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import erlang

from fabgym import FabgymWarning, InputError, forecast
from fabgym.fab import load_fab, save_fab, simulate

SAMPLES = Path(__file__).parents[1] / "samples"
# A lot takes 6 hours on one of two etchers, and then 3 hours on the one tester.
LINE = {
    "time_unit": "hour",
    "stations": {"etch": {"machines": 2, "machine_names": ["E1", "E2"]}, "test": {}},
    "products": {
        "A": {
            "route": [
                {"station": "etch", "name": "Etch 1", "time": 6},
                {"station": "test", "name": "Probe", "time": 3},
            ]
        }
    },
}
WIP = """lot,product,step,due,machine,start,hold_until,released
007,A,0,6,E1,-4,,
b,A,Etch 1,10,,,,
c,A,0,14,,,,
d,A,probe,2,,,,
e,A,0,48,,,,24
"""
DATED = """lot;product;step;due;machine;start;hold_until;released
007;A;0;31.03.2025 12:00;E1;31.03.2025 02:00;;
b;A;0;31.03.2025 16:00;;;;
c;A;0;31.03.2025 20:00;;;;
d;A;1;31.03.2025 08:00;;;;
e;A;;02.04.2025 06:00;;;;01.04.2025 06:00
"""
WITH_NO_WAFERS = "wafers,machine,start,hold_until,released\n007,A,0,0"
OUTAGE = "station,machine,start,end\netch,E2,1,9\n"
# d is tested from 0 to 3, and 007 from 3 to 6. b is etched from 0 to 6, and c from 2 to 8.
HOURS = {"007": 6, "b": 9, "c": 12, "d": 3, "e": 33}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(text, name="wip.csv"):
    Path(name).write_text(text)
    return name


def hours(result):
    for lot in result.lots:
        assert len(set(lot.out_days.values())) == 1
    return {lot.lot: pytest.approx(24 * lot.out_days["50"]) for lot in result.lots}


def queue(time, **keys):
    route = [{"station": "x", "time": time}]
    return {"time_unit": "day", "stations": {"x": {}}, "products": {"A": {"route": route}}, **keys}


def lots(count, **columns):
    return pd.DataFrame({"lot": range(count), "product": "A", "step": 0, **columns})


def test_every_date_by_hand():
    result = forecast(LINE, file(WIP), replications=2)
    assert hours(result) == HOURS
    assert [lot.late_probability for lot in result.lots] == [0, 0, 0, 1, 0]
    assert [lot.state for lot in result.lots] == ["running", *["waiting"] * 3, "planned"]
    assert [lot.lot for lot in result.at_risk()] == ["d"]
    (week,) = result.weeks
    assert (week.outs, week.wip) == ({"A": 5}, 0)
    assert week.longest_queues == pytest.approx({"etch": 2 / 168, "test": 2 / 168})


def test_an_outage_by_hand():
    result = forecast(LINE, file(WIP), outages=file(OUTAGE, "down.csv"), replications=1, days=0.5)
    # b pauses from 1 to 9, and leaves the etcher at 14. So c is tested first, from 8 to 11.
    assert result["c"].out_days["50"] == pytest.approx(11 / 24)
    assert result["b"].out_days == dict.fromkeys(("10", "50", "90"))
    assert (result["b"].late_probability_before, result["b"].late_probability) == (0, 1)
    assert result["e"].late_probability is None  # it is neither out nor due by the end
    change = result.change
    assert (change.become_late, change.more_late_lots, change.outs_lost) == (("b",), 1, 1)
    longer = forecast(LINE, "wip.csv", outages="down.csv", replications=2)
    assert hours(longer) == HOURS | {"b": 17, "c": 11}
    assert longer["b"].delay_days == pytest.approx(8 / 24)


def test_a_hold_by_hand_with_and_without_the_outage():
    held = file(WIP.replace("c,A,0,14,,,,", "c,A,0,14,,,7,"))
    assert hours(forecast(LINE, held, replications=2)) == HOURS | {"c": 16}
    both = forecast(LINE, held, outages=file(OUTAGE, "down.csv"), replications=2)
    assert hours(both) == HOURS | {"c": 16, "b": 19}


def test_dates_give_what_numbers_give():
    down = file("station,start,end\ntest,2025-03-30 06:00,2025-03-31 07:00\n", "down.csv")
    result = forecast(LINE, file(DATED), now="2025-03-31 06:00", replications=2)
    assert hours(result) == HOURS
    assert result["007"].out_dates["90"] == datetime(2025, 3, 31, 12)
    delayed = forecast(LINE, "wip.csv", now="2025-03-31 06:00", outages=down, replications=2)
    assert hours(delayed)["d"] == 4


def test_time_zones_count():
    wip = file("lot,product,step,hold_until\na,A,1,2025-03-31T08:00+02:00\n")
    assert hours(forecast(LINE, wip, now="2025-03-31 04:00Z", replications=2)) == {"a": 5}
    with pytest.raises(InputError, match="time zone"):
        forecast(LINE, wip, now="2025-03-31 04:00")


def test_a_workbook_and_a_frame_give_what_a_file_gives():
    frame = pd.read_csv(file(DATED), sep=";", dtype={"lot": str})
    for column in ("due", "start", "released"):
        frame[column] = pd.to_datetime(frame[column], dayfirst=True)
    frame.to_excel("wip.xlsx", index=False)
    for source in frame, "wip.xlsx":
        assert hours(forecast(LINE, source, now=datetime(2025, 3, 31, 6), replications=2)) == HOURS


def erlang_errors(replications):
    """The first lot has run for two mean times already. Later arrivals queue behind them all."""
    fab = queue({"distribution": "exponential", "mean": 1}, release={"rate": 0.8})
    wip = lots(10, start=[-2, *[None] * 9], due=5)
    result = forecast(fab, wip, days=28, replications=replications)
    late = [lot.late_probability for lot in result.lots]
    assert late == pytest.approx(erlang.sf(5, range(1, 11)), abs=2 / np.sqrt(replications))
    found = np.array([list(lot.out_days.values()) for lot in result.lots])
    return np.abs(found / erlang.ppf([0.1, 0.5, 0.9], np.c_[1:11]) - 1)


def test_the_tenth_lot_of_an_mm1_queue_follows_erlangs_law():
    assert erlang_errors(400)[-1].max() < 0.08  # three standard errors of the 10th percentile


@pytest.mark.slow
def test_every_lot_of_an_mm1_queue_follows_erlangs_law():
    assert erlang_errors(20_000).max() < 0.03


def test_the_fabs_own_releases_go_on_unless_they_are_switched_off():
    fab = queue(0.5, release={"rate": 1, "arrivals": "constant"}, initial=[{"product": "A"}])
    outs = [
        forecast(fab, lots(2), days=10, replications=1, releases=releases).weeks
        for releases in (True, False)
    ]
    assert [[week.outs["A"] for week in weeks] for weeks in outs] == [[9, 3], [2, 0]]


def test_another_rule_is_compared_and_orders_the_queue():
    wip = lots(4, due=[9, 2.5, 8, 1], priority=[0, 0, 1, 0], hold_until=[None, None, None, 5])
    result = forecast(queue(1), wip, rule="least-slack", dispatch="x", replications=2)
    assert [lot.out_days["50"] for lot in result.lots] == [3, 2, 1, 6]
    assert (result.change.more_late_lots, result.change.become_late) == (-1, ())
    ranked = result.dispatch
    assert [(lot.lot, lot.key) for lot in ranked.lots] == [("2", 7), ("1", 1.5), ("0", 8)]
    assert ranked.lots[1].terms == {"due_in": 2.5, "remaining_time": 1, "waited": 0}
    assert ranked.on_hold == ("3",)


def test_noise_makes_no_lot_late():
    """A short outage of an idle machine changes nothing, since the runs are paired."""
    time = {"distribution": "exponential", "mean": 1}
    fab = queue(time, stations={"idle": {}, "x": {"breakdowns": [{"between": 3, "repair": time}]}})
    down = pd.DataFrame({"station": ["idle"], "start": [0], "end": [1]})
    change = forecast(fab, lots(9, due=np.arange(1, 10)), outages=down, replications=20).change
    assert (change.become_late, change.more_late_lots_ci95) == ((), (0, 0))


def test_the_chance_of_missing_a_limit():
    fab = load_fab(LINE).model_dump(exclude_unset=True)
    fab["products"]["A"]["route"][0]["queue_limit"] = {"step": 1, "time": 4}
    wip = lots(4, step=[1, 1, 1, 0], deadline=[None, 2, None, None])
    result = forecast(fab, wip, replications=2)
    # They start at the tester at 0, 3, 6 and 9. The last one leaves the etcher at 6.
    assert [lot.limit_miss_probability for lot in result.lots] == [0, 1, 1, 0]
    assert "no deadline given: 2" in result.notes[0]
    cut_short = forecast(fab, wip, replications=2, days=5 / 24)
    assert [lot.limit_miss_probability for lot in cut_short.lots] == [0, 1, 1, None]


def test_lots_booked_into_a_batch_one_by_one_are_one_job():
    fab = queue(10, stations={"x": {"batch": {"max": 2}}})
    result = forecast(fab, lots(3, start=[-4, -3.9, -3.8]), replications=2)
    assert [lot.out_days["50"] for lot in result.lots] == [6, 6, 16]
    assert "no place for 1 of the running lots" in result.notes[0]


def test_steps_that_are_named_by_numbers():
    fab = queue(1)
    fab["products"]["A"]["route"] = [
        {"station": "x", "time": 1, "name": n} for n in ("1", "2", "2")
    ]
    found = [forecast(fab, lots(1, step=step), replications=1).lots[0] for step in ("1", "#2")]
    assert [(lot.step, lot.out_days["50"]) for lot in found] == [("1", 3), ("#2", 1)]
    for step, message in ("0", "unknown step"), ("2", "Write #1 or #2"):
        with pytest.raises(InputError, match=message):
            forecast(fab, lots(1, step=step))


def test_the_forecasts_fab_can_be_simulated():
    fab = forecast(LINE, file(WIP), outages=file(OUTAGE, "down.csv"), replications=1).fab
    assert simulate(fab, 1).stations["etch"].breakdown == pytest.approx(8 / 48)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("c,A,0", "c,A,2", "line 4, column 'step'.*from 0 to 1"),
        ("c,A,0", "c,A,Prob", "line 4, column 'step'.*Did you mean 'Probe'"),
        ("c,A,0", "c,A,-1", "line 4, column 'step'"),
        ("c,A,0", "c,A,", "line 4, column 'step'"),
        ("c,A,0", "c,B,0", "line 4, column 'product'"),
        ("c,A", "b,A", "line 4, column 'lot'.*also on line 3"),
        ("E1,-4", "E3,-4", "line 2, column 'machine'.*Choose from: E1, E2"),
        ("E1,-4", "E1,4", "line 2, column 'start'.*after now"),
        ("E1,-4", "E1,", "line 2, column 'machine'.*needs its start"),
        ("E1,-4", ",-4", "line 2, column 'start'.*needs its machine"),
        ("E1,-4,", "E1,-4,3", "line 2.*on hold or on a machine"),
        ("e,A,0", "e,A,1", "line 6.*first step"),
        ("c,A,0,14", "c,A,0,soon", "line 4, column 'due'"),
        ("due,machine,start,hold_until,released\n007,A,0,6", WITH_NO_WAFERS, "line 2.*'wafers'"),
        (",released", ",format_version", "Upgrade fabgym"),
    ],
)
def test_a_bad_snapshot_is_refused_with_its_line(old, new, message):
    with pytest.raises(InputError, match=message):
        forecast(LINE, file(WIP.replace(old, new)))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("etch,E3,1,9", "column 'machine'.*Did you mean"),
        ("test,T1,1,9", "column 'machine'.*go by their numbers"),
        ("oven,,1,9", "column 'station'"),
        ("etch,,9,1", "column 'end'"),
        ("etch,,1,", "column 'end'"),
    ],
)
def test_a_bad_outage_is_refused_with_its_line(row, message):
    with pytest.raises(InputError, match=f"down.csv, line 3, {message}"):
        forecast(LINE, file(WIP), outages=file(f"{OUTAGE}{row}\n", "down.csv"))


def test_what_may_be_a_slip_is_warned_of():
    with pytest.raises(InputError, match="must know when"):
        forecast(LINE, file(DATED))
    with pytest.raises(InputError, match="serial dates"):
        forecast(LINE, lots(1, due=45747.5), now="2025-03-30")
    with pytest.warns(FabgymWarning, match="'Due Date' is not read"):
        forecast(LINE, file(WIP.replace("due", "Due Date")), replications=1)
    with pytest.warns(FabgymWarning, match="over by now"):
        forecast(LINE, file(WIP), outages=file(OUTAGE + "test,,-3,0\n", "o.csv"), replications=1)
    with pytest.warns(FabgymWarning, match="whole station"):
        forecast(LINE, "wip.csv", outages=file(OUTAGE.replace("machine", "tool"), "o.csv"), days=1)


def test_the_command(cli):
    save_fab(LINE, "fab.toml")
    wip = file(WIP.replace("c,A", "=<c>,A"))
    command = "forecast", "fab.toml", "--wip", wip, "--replications", 2, "--jobs", 1
    found = cli(*command, "--json").json()
    assert found["lots"][0].items() >= {"lot": "007", "late_probability": 0}.items()
    assert found["lots"][0]["out_days"] == {"10": 0.25, "50": 0.25, "90": 0.25}
    assert found["weeks"][0]["outs"] == {"A": 5}

    more = "--outages", file(OUTAGE, "down.csv"), "--dispatch", "etch", "--out", "out"
    shown = cli(*command, *more, "--now", "2025-03-31 06:00").out
    assert shown.index("\nb ") < shown.index("\nd ") < shown.index("\n007 ")
    assert "become late with the outages: 1" in shown
    assert "'=<c>" in Path("out/lots.csv").read_text()
    assert "<c>" not in Path("out/report.html").read_text()
    for name in ("lots", "weeks", "dispatch"):
        sample = pd.read_csv(SAMPLES / f"forecast-{name}-1.csv")
        pd.testing.assert_frame_equal(pd.read_csv(f"out/{name}.csv")[sample.columns], sample)
    assert cli(*command, *more).status == 2  # it would overwrite them
    assert cli(*command, "--dispatch", "oven").status == 2
    assert cli(*command, "--now", "03/04/2025").status == 2
