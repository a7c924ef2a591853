import io

import numpy as np
import pandas as pd
import pytest

from fabgym import FabgymWarning, InputError
from fabgym.fab import simulate
from fabgym.fab.ept import effective_process_times

# The oven's first batch is complete at 2 and takes 8. The second waits for it, and takes 12.
# The etchers' jobs take 3, 2 (from the departure at 13) and 7.
LOG = """station,machine,arrival,departure
oven,O1,0,10
oven,O1,2,10
oven,O1,3,22
oven,O1,9,22
etch,E1,10,13
etch,E1,10,15
etch,E2,22,29
"""


def frame():
    return pd.read_csv(io.StringIO(LOG))


def test_a_log_worked_by_hand():
    stations = effective_process_times(frame().sample(frac=1, random_state=0))
    assert stations.loc["oven"].tolist() == pytest.approx([1, 2, 2, 10, 8 / 100, 7 / 9, 20 / 29])
    assert stations.loc["etch"].tolist() == pytest.approx([2, 3, 1, 4, 7 / 16, 2, 12 / 58])


def test_waiting_for_authorisation_is_not_process_time():
    log = frame().assign(authorised=[0, 0, 14, np.nan, 0, 0, 0])
    assert effective_process_times(log).loc["oven", "te"] == 8


def test_a_job_column_joins_lots_that_leave_apart():
    log = frame().assign(job=["a", "a", "b", "b", None, None, None])
    log.loc[0, "departure"] = 9
    assert effective_process_times(log)["te"].to_dict() == {"oven": 10, "etch": 4}


def test_warmup_leaves_out_the_first_jobs():
    assert effective_process_times(frame(), warmup=5).loc["oven", ["jobs", "te"]].tolist() == [
        1,
        12,
    ]


def test_dates_and_own_column_names(tmp_path, cli):
    log = frame()
    for column in ("arrival", "departure"):
        log[column] = pd.Timestamp("2024-03-13 20:00") + pd.to_timedelta(log[column], unit="h")
    log = log.rename(columns={"arrival": "Track in", "machine": "Tool"})
    columns = {"arrival": "Track in", "machine": "tool"}
    expected = effective_process_times(frame())["te"].to_dict()
    assert (
        effective_process_times(log, columns=columns, time_unit="hours")["te"].to_dict() == expected
    )
    log.to_csv(tmp_path / "log.csv", sep=";", date_format="%d.%m.%Y %H:%M", encoding="utf-16")
    flags = ("--column", "arrival=Track in", "--column", "machine=Tool")
    found = cli("ept", "log.csv", *flags, "--json").json()
    assert found["time_unit"] == "minute"
    assert {name: row["te"] / 60 for name, row in found["stations"].items()} == expected
    assert "69.0%" in cli("ept", "log.csv", *flags).out


def test_rows_left_out_are_counted():
    log = frame()
    log.loc[6, "departure"] = np.nan
    with pytest.warns(FabgymWarning, match="1 of 7"):
        assert effective_process_times(log).loc["etch", "te"] == 2.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("E1,10,13", "E1,14,13", "line 6"),
        ("departure", "leaves", "departure"),
        ("E2,22,29", "E2,22,soon", "line 8"),
    ],
)
def test_a_faulty_log_exits_2(tmp_path, cli, old, new, message):
    (tmp_path / "log.csv").write_text(LOG.replace(old, new))
    outcome = cli("ept", "log.csv")
    assert outcome.status == 2
    assert message in outcome.err


def test_a_faulty_frame():
    with pytest.raises(InputError, match="Did you mean 'arrivals'"):
        effective_process_times(frame().rename(columns={"arrival": "arrivals"}))
    with pytest.raises(InputError, match="numbers or datetimes"):
        effective_process_times(frame().astype(str))


def test_breakdowns_show_as_longer_process_times():
    """Hopp and Spearman's te = t0 / A and ce2 = c0^2 + (1 + cr^2) A (1 - A) repair / t0."""
    failure = {"clock": "busy", "between": {"distribution": "exponential", "mean": 8}, "repair": 2}
    fab = {
        "time_unit": "hour",
        "stations": {"etch": {"machines": 2, "breakdowns": [failure]}},
        "products": {"A": {"route": [{"station": "etch", "time": 1}]}},
        "release": {"arrivals": "poisson", "rate": 1.0},
    }
    etch = effective_process_times(simulate(fab, 4000, events=True).events).loc["etch"]
    assert etch[["te", "utilisation"]].tolist() == pytest.approx([1.25, 0.625], rel=0.015)
    assert etch[["ce2", "ca2"]].tolist() == pytest.approx([0.8 * 0.2 * 2, 1], rel=0.04)


def test_a_zone_on_one_column_only_is_refused():
    log = frame()
    for column in ("arrival", "departure"):
        log[column] = pd.Timestamp("2023-07-04") + pd.to_timedelta(log[column], unit="D")
    log["departure"] = log["departure"].dt.tz_localize("America/Phoenix")
    with pytest.raises(InputError, match="without a time zone in 'arrival'"):
        effective_process_times(log)


def test_lots_booked_out_one_by_one_are_one_batch():
    runs, lots = np.divmod(np.arange(12), 4)
    log = pd.DataFrame({"machine": "oven", "arrival": 300.0 * runs + lots})
    log["departure"] = 300 * runs + 243 - (3 - lots) / 10
    with pytest.warns(FabgymWarning, match="at oven.*one batch"):
        found = effective_process_times(log)
    assert found.loc["oven", ["batch", "te"]].tolist() == pytest.approx([4, 240])
    assert effective_process_times(log.assign(job=range(12))).loc["oven", "batch"] == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("law", ["exponential", "wild", "outages"])
def test_short_jobs_are_no_batch(law):
    random = np.random.default_rng(0)
    times = {
        "exponential": random.exponential(1, 2000),
        "wild": random.gamma(0.2, 5, 2000),
        "outages": 0.2 + 80 * (np.arange(2000) % 100 == 0),
    }[law]
    arrivals, departures = random.exponential(1.25, 2000).cumsum(), [0.0]
    for arrival, time in zip(arrivals, times + 1e-9, strict=True):
        departures.append(max(arrival, departures[-1]) + time)
    log = pd.DataFrame({"machine": "m", "arrival": arrivals, "departure": departures[1:]})
    assert effective_process_times(log).loc["m", "te"] == pytest.approx(times.mean())


def test_a_jobs_name_may_be_used_again():
    log = frame().assign(job=["a", "a", "b", "b", "a", "b", "a"])
    log.loc[5, ["arrival", "departure", "job"]] = 14, 16, "a"
    assert effective_process_times(log).loc["etch", ["jobs", "te"]].tolist() == [3, 4]


def test_a_lot_history_gives_arrivals_from_previous_departures(tmp_path, cli):
    """Lot b reaches the etcher at 4. It is free at 6 and starts at 7, so b's EPT is 10 - 6."""
    (tmp_path / "history.csv").write_text(
        "lot,machine,start,end\nb,etch,7,10\na,coat,0,2\nb,coat,2,4\na,etch,3,6\nb,coat,2,4\n"
    )
    outcome = cli("ept", "history.csv", "--json")
    assert {name: row["te"] for name, row in outcome.json()["stations"].items()} == {
        "coat": 2,
        "etch": 4,
    }
    assert "1 of 5 rows, which repeat" in outcome.err


def test_serial_dates_are_pointed_out():
    log = frame()
    log[["arrival", "departure"]] = 45_000 + log[["arrival", "departure"]] / 24
    with pytest.warns(FabgymWarning, match="serial dates"):
        assert effective_process_times(log).loc["etch", "te"] == pytest.approx(4 / 24)
