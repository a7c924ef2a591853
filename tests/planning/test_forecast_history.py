"""From a lot history to a snapshot, and the backtest."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fabgym import FabgymWarning, InputError, forecast
from fabgym.fab import simulate
from fabgym.fab.fitting import fit_fab
from fabgym.planning.forecasting import backtest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore:.*left out .* rows?")


def steady_history():
    """Lot k is at x from hour 4k for 3 hours, and then at y for 6. It is due after 10 hours."""
    rows = []
    for k in range(100):
        rows.append((f"{k:03}", "x", "X1", "op 10", 4 * k, 4 * k + 3))
        rows.append((f"{k:03}", "y", f"Y{k % 2 + 1}", "op 20", 4 * k + 3, 4 * k + 9))
    history = pd.DataFrame(rows, columns=["lot", "station", "machine", "step", "start", "end"])
    return history.assign(product="A", due=4 * history["lot"].astype(int) + 10)


def saved_at(history, hour):
    history = history[history["start"] <= hour]
    return history.assign(end=history["end"].where(history["end"] <= hour))


@pytest.mark.parametrize("as_file", [True, False])
def test_the_snapshot_at_the_end_of_a_history(as_file, tmp_path):
    history = saved_at(steady_history(), 204)
    if as_file:
        history.to_csv(tmp_path / "history.csv", index=False)
        history = tmp_path / "history.csv"
    fit = fit_fab(history, time_unit="hour")
    assert fit.fab.stations["y"].machine_names == ("Y1", "Y2")
    assert fit.fab.products["A"].lead_time == 10
    assert fit.wip[["lot", "step", "machine", "start", "due"]].to_numpy().tolist() == [
        ["049", "op 20", "Y2", -5, 2],
        ["050", "op 20", "Y1", -1, 6],
        ["051", "op 10", "X1", 0, 10],
    ]
    lots = forecast(fit.fab, fit.wip, releases=False, replications=1).lots
    assert [24 * lot.out_days["50"] for lot in lots] == pytest.approx([1, 5, 9])


def test_the_backtest_of_a_fab_with_fixed_times_is_exact():
    result = backtest(steady_history(), days=1.25, time_unit="hour", replications=3)
    assert (result.lots, result.lots_judged, result.within_10_90) == (2, 2, 1)
    assert result.median_error_days == pytest.approx(0)
    assert result.outs_observed == 8
    with pytest.raises(InputError, match="at most half"):
        backtest(steady_history(), days=10, time_unit="hour")


def test_the_backtest_does_not_see_the_days_that_it_forecasts():
    history = steady_history()
    history.loc[(history["station"] == "y") & (history["end"] > 375), "end"] += 1
    result = backtest(history, days=31 / 24, time_unit="hour", replications=3)
    assert (result.within_10_90, 24 * result.median_bias_days) == (0, pytest.approx(1))


@pytest.fixture(scope="module")
def hot_lots():
    time = {"distribution": "exponential", "mean": 1}
    route = [{"station": "x", "time": 0.1}, {"station": "y", "time": time}]
    hot = {"product": "A", "every": {**time, "mean": 5}, "priority": 2, "lead_time": 3}
    fab = {
        "time_unit": "hour",
        "stations": {"x": {}, "y": {}},
        "products": {"A": {"route": route, "lead_time": 9}},
        "release": {"rate": 0.6},
        "orders": {"hot": hot},
    }
    events = simulate(fab, 100, events=True).events
    return events.assign(priority=np.where(events["type"] == "hot", 2, 0))


def test_the_fit_keeps_priorities_and_due_dates(hot_lots):
    fab = fit_fab(hot_lots, time_unit="hour").fab
    (order,) = fab.orders.values()
    assert (order.priority, order.lead_time, fab.products["A"].lead_time) == (2, 3, 9)
    share = hot_lots.groupby("lot")["priority"].first().eq(2).mean()
    rate = hot_lots["lot"].nunique() / 2400
    rates = 1 / order.every.average, fab.release.rate
    assert rates == pytest.approx([share * rate, (1 - share) * rate], rel=0.02)


def test_priorities_that_cannot_be_used_are_left_out(hot_lots):
    for priority in 3 - hot_lots["priority"], hot_lots["type"]:
        with pytest.warns(FabgymWarning, match="priorities are left out"):
            assert not fit_fab(hot_lots.assign(priority=priority), time_unit="hour").fab.orders


def test_due_dates_that_cannot_be_read_do_not_stop_the_fit(tmp_path):
    steady_history().assign(due="week 12").to_csv(tmp_path / "history.csv", index=False)
    with pytest.warns(FabgymWarning, match="due dates are left out"):
        fab = fit_fab(tmp_path / "history.csv", time_unit="hour").fab
    assert fab.products["A"].lead_time is None


def test_the_command_writes_a_snapshot_that_forecast_reads(cli):
    history = ROOT / "examples" / "data" / "track-history.csv"
    command = "fit-fab", history, "--out", "fab.toml", "--wip-out", "wip.csv", "--backtest", 2
    assert cli(*command, "--json").json()["backtest"]["lots"] > 0
    sample = ROOT / "tests" / "samples" / "snapshot-1.csv"
    found = [
        cli("forecast", "fab.toml", "--wip", wip, "--replications", 3, "--jobs", 1, "--json").json()
        for wip in ("wip.csv", sample)
    ]
    assert found[0]["now"] == "2025-03-30T23:57:23"
    assert found[0]["lots"] == found[1]["lots"]
    assert cli("fit-fab", history, "--out", "new.toml", "--wip-out", "wip.csv").status == 2
    assert cli("fit-fab", history).status == 2
