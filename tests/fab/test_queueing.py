"""Fab files against closed formulas, within 2%."""

import math

import numpy as np
import pytest

from fabgym.fab import simulate

LOTS = 1_500_000


def exponential(mean):
    return {"distribution": "exponential", "mean": mean}


def one_station(time, rate, station=None, **step):
    return {
        "time_unit": "day",
        "stations": {"etch": station or {}},
        "products": {"A": {"route": [{"station": "etch", "time": time, **step}]}},
        "release": {"rate": rate},
    }


def run(description):
    return simulate(description, LOTS / description["release"]["rate"], warmup=1000)


@pytest.mark.parametrize("machines", [1, 2, 5, 100])
def test_m_m_c(machines):
    load = 0.75 * machines
    crowded = load**machines / math.factorial(machines) / 0.25
    erlang_c = crowded / (crowded + sum(load**k / math.factorial(k) for k in range(machines)))
    result = run(one_station(exponential(1.5), load / 1.5, {"machines": machines}))
    expected = 1.5 + erlang_c * 1.5 / (machines - load)
    assert result.lots["A"].cycle_time_days == pytest.approx(expected, rel=0.02)
    assert result.lots["A"].wip == pytest.approx(expected * load / 1.5, rel=0.02)
    assert result.stations["etch"].utilisation == pytest.approx(0.75, rel=0.005)


def test_m_m_1_percentiles_and_on_time_share():
    lots = run(one_station(exponential(1), 0.5)).lots["A"]
    for level, days in lots.cycle_time_percentiles_days.items():
        assert days == pytest.approx(-2 * math.log(1 - level / 100), rel=0.02)
    assert lots.on_time == pytest.approx(1 - math.exp(-3 / 2), rel=0.01)


@pytest.mark.parametrize(
    ("time", "scv"),
    [
        (1, 0),
        ({"distribution": "uniform", "low": 0.2, "high": 1.8}, 1.6**2 / 12),
        ({"distribution": "gamma", "mean": 1, "scv": 2}, 2),
        ({"distribution": "gamma", "mean": 1, "scv": 0.5, "low": 0.6}, 0.5),
        ({"distribution": "exponential", "mean": 1, "low": 0.5}, 0.25),
    ],
)
def test_m_g_1(time, scv):
    pollaczek_khinchine = 1 + 0.6 / 0.4 * (1 + scv) / 2
    days = run(one_station(time, 0.6)).lots["A"].cycle_time_days
    assert days == pytest.approx(pollaczek_khinchine, rel=0.02)


def test_a_reentrant_jackson_network_with_three_products():
    rates, mix = np.array([4, 3, 2.8]), np.array([0.2, 0.3, 0.5])
    routes = {"A": [2, 1, 0, 2, 1, 2], "B": [0, 1, 0, 2, 1, 0], "C": [0, 1, 2, 0]}
    visits = np.array([np.bincount(route) for route in routes.values()])
    result = run(
        {
            "time_unit": "day",
            "stations": {str(k): {} for k in range(3)},
            "products": {
                name: {
                    "route": [{"station": str(k), "time": exponential(1 / rates[k])} for k in route]
                }
                for name, route in routes.items()
            },
            "release": {"rate": 1.4, "mix": dict(zip(routes, mix, strict=True))},
        }
    )
    expected = visits @ (1 / (rates - 1.4 * mix @ visits))
    assert [lots.cycle_time_days for lots in result.lots.values()] == pytest.approx(
        expected, rel=0.02
    )
    assert result.fab.workload() == pytest.approx(visits / rates)


def test_rework_and_sampling_are_jackson_feedback():
    rework = {"probability": 0.3, "step": 0}
    result = run(one_station(exponential(1), 0.6, probability=0.8, rework=rework))
    visits = 0.8 / (1 - 0.8 * 0.3)
    assert result.fab.visits("A") == pytest.approx([visits])
    assert result.lots["A"].cycle_time_days == pytest.approx(visits / (1 - 0.6 * visits), rel=0.02)


def test_priorities_follow_cobhams_formula():
    description = one_station(exponential(1), 0.7)
    description["products"]["hot"] = {**description["products"]["A"], "priority": 1}
    lots = run(description).lots
    assert lots["hot"].cycle_time_days == pytest.approx(1 + 0.7 / 0.65, rel=0.02)
    assert lots["A"].cycle_time_days == pytest.approx(1 + 0.7 / 0.65 / 0.3, rel=0.02)


def test_breakdowns_on_the_busy_clock_stretch_the_service_time():
    failure = {"clock": "busy", "between": exponential(4), "repair": exponential(1)}
    result = run(one_station(1, 0.5, {"breakdowns": [failure]}))
    mean, variance = 1.25, 0.25 * 2  # a Poisson number of exponential repairs
    expected = mean + 0.5 * (mean**2 + variance) / (2 * (1 - 0.5 * mean))
    assert result.lots["A"].cycle_time_days == pytest.approx(expected, rel=0.02)
    assert result.fab.loads()["etch"] == pytest.approx(0.625)
