"""The front of missed queue-time limits against WIP."""

import math
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fabgym.fab import generate_fab, save_fab
from fabgym.planning import PriceRange
from fabgym.planning.front import cheapest_by_price


def cases(*points):
    """From the percentage missed and the WIP of each."""
    return [
        SimpleNamespace(case=str(number), share_of_limits_missed=missed / 100, wip=wip)
        for number, (missed, wip) in enumerate(points)
    ]


def test_the_front_by_hand():
    # Case 1 lies above the line from 0 to 2, and case 3 is worse than 2 in both ways.
    front = cheapest_by_price(cases((10, 100), (8, 105), (5, 110), (6, 120), (4, 130)))
    assert front == (
        PriceRange("0", 0, pytest.approx(2)),
        PriceRange("2", pytest.approx(2), pytest.approx(20)),
        PriceRange("4", pytest.approx(20), math.inf),
    )


@settings(max_examples=50, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(1, 30)), min_size=1, max_size=8),
    st.floats(0, 40),
)
def test_at_any_price_the_front_names_a_cheapest_case(points, price):
    costs = [wip + price * missed for missed, wip in points]
    named = next(each for each in cheapest_by_price(cases(*points)) if price <= each.high)
    assert costs[int(named.case)] == pytest.approx(min(costs))


def test_the_command_prints_and_draws_the_front(cli, tmp_path):
    fab, picture = tmp_path / "fab.toml", tmp_path / "front.png"
    save_fab(generate_fab(machines=40, layers=4, load=0.85, limit_factor=0.5), fab)
    short = ["--days", "120", "--warmup", "20", "--replications", "2", "--jobs", "1"]
    found = cli(
        "limits", str(fab), "--rule", "qts", *short, "--plot", str(picture), "--json"
    ).json()
    assert found["front"][-1]["case"] == "qts"
    assert picture.stat().st_size > 0
    refused = cli("limits", "II")
    assert (refused.status, "no queue-time limits" in refused.err) == (2, True)
