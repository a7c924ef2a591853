"""What-if studies, against the formulas of Jackson networks and against `simulate`."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.planning import exact_cycle_time, jackson, random_jackson
from fabgym import InputError
from fabgym.fab import OverloadWarning, load_fab, simulate, with_changes
from fabgym.planning import what_if

ROOT = Path(__file__).parents[2]
LINE = ROOT / "examples/data/line.toml"
QUICK = {"days": 200, "warmup": 20, "replications": 3}


def one_machine(load, **more):
    return with_changes(jackson([(1, load)], [[0]]), more)


def test_the_gain_of_a_machine_is_the_formulas():
    fab = jackson([(1, 0.6), (2, 0.85), (1, 0.75)], [[0, 1, 2, 1], [1, 2]])
    result, exact = what_if(fab, add_machine=True), exact_cycle_time(fab)
    gains = {name: exact_cycle_time(fab, name) - exact for name in fab.stations}
    assert [case.case for case in result.cases] == ["as given", *sorted(gains, key=gains.get)]
    assert result[0].cycle_time_days == pytest.approx(exact, rel=0.015)
    for name, gain in gains.items():
        assert result[name].difference == pytest.approx(gain, abs=0.015 * exact)
        assert result[name].steady_state


@pytest.mark.slow
def test_intervals_cover_the_formulas_gain():
    covered = []
    for seed in range(60):
        fab = random_jackson(seed)
        result = what_if(fab, add_machine=True, days=3000, replications=6, seed=100 * seed)
        for case in result.cases[1:]:
            gain = exact_cycle_time(fab, case.case) - exact_cycle_time(fab)
            covered.append(case.difference_ci95[0] <= gain <= case.difference_ci95[1])
    assert 0.9 <= np.mean(covered) < 0.995


def test_a_case_is_the_run_that_simulate_makes():
    result = what_if(LINE, vary={"release_factor": [0.9]}, rules=["edd"], seed=4, **QUICK)
    options = {
        "as given": {},
        "release_factor=0.9": {"release_factor": 0.9},
        "edd": {"rule": "edd"},
    }
    for label, more in options.items():
        lots = simulate(LINE, seed=4, **QUICK, **more).all_lots
        for figure in result[label].ci95.keys() - {"time_inside_days"}:
            assert getattr(result[label], figure) == pytest.approx(getattr(lots, figure))


def test_a_case_that_changes_nothing_differs_by_nothing():
    case = what_if(LINE, vary={"stations.etch.machines": [2]}, **QUICK)[1]
    assert set(case.differences_ci95.values()) == {(0, 0)}


def test_a_new_machine_leaves_the_other_stations_breakdowns_as_they_were():
    # The spare station comes first and has calendars, but no lot visits it.
    line = load_fab(LINE)
    fab = with_changes(line, {"stations": {"spare": line.stations["etch"], **line.stations}})
    assert what_if(fab, add_machine="spare", **QUICK)["spare"].difference_ci95 == (0, 0)


def test_combinations():
    options = {"vary": {"wip_limit": [40, 50]}, "rules": "spt", "add_machine": ["li*"]}
    result = what_if(LINE, **options, combine=True, days=60, replications=1)
    assert len({case.case for case in result.cases}) == 3 * 2 * 2
    both = with_changes(load_fab(LINE), {"wip_limit": 40, "stations.litho.machines": 2})
    alone = what_if(both, rules="spt", days=60, warmup=result.warmup, replications=1)
    assert result["wip_limit=40 & spt & litho +1"].wip == pytest.approx(alone["spt"].wip)
    assert "no interval" in str(result)
    assert math.isnan(result[1].difference_ci95[0])


def test_the_warm_up_outlasts_a_crowded_start():
    # 1200 lots drain at one a day, so the start lasts 1200 days.
    result = what_if(one_machine(0.5, initial=[{"product": "P0", "count": 1200}]), days=5000)
    assert 1100 <= result.warmup <= 1600
    assert result.chosen == ("warmup",)
    assert result[0].cycle_time_days == pytest.approx(1, rel=0.05)
    assert f"day {result.warmup:g} (auto) to 5000," in str(result)


def test_a_start_that_is_not_forgotten_is_named():
    fab = one_machine(0.5, initial=[{"product": "P0", "count": 1200}])
    with pytest.warns(OverloadWarning, match="as given: no steady state: WIP fell"):
        assert not what_if(fab, days=2000, warmup=0)[0].steady_state


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("release.rate", 1.5, r"overloaded at etch \(111.0%\), litho"),
        ("stations.litho.setup.product", 1, "overloaded at litho"),
        ("wip_limit", 3, "WIP grew.*No station is shown to be overloaded"),
        ("stations.*.buffer", 1, "deadlock"),
    ],
)
def test_cases_without_a_steady_state(key, value, message):
    with pytest.warns(OverloadWarning, match=message) as caught:
        result = what_if(LINE, vary={key: [value]}, days=300, replications=4)
    assert len(caught) == 1
    assert [case.steady_state for case in result.cases] == [True, False]
    assert "no steady state" in str(result)


def test_a_slow_even_growth_shows_in_one_run():
    # One lot at a time takes 1.25 days, so WIP is 0.2 a day: 340 and 380 in the two halves.
    changes = {"release.arrivals": "constant", "products.P0.route.*.time": 0.125, "wip_limit": 1}
    fab = one_machine(0.5, **changes, transport={"time": 1.125, "start": 0})
    with pytest.warns(OverloadWarning, match=r"WIP grew from about 32\d to 39\d lots"):
        what_if(fab, days=2000, warmup=1600, replications=1)


def test_a_full_load_settles_only_without_randomness():
    with pytest.warns(OverloadWarning, match="100.0%"):
        what_if(one_machine(1), days=500)
    regular = {"release.arrivals": "constant", "products.P0.route.0.time": 1}
    assert what_if(one_machine(1, **regular), days=500)[0].steady_state


def test_the_operating_curve_and_the_highest_rate_of_one_machine():
    # X = 1 / (1 - u) for one machine, and 1 / (1 - u^2) for two.
    result = what_if(one_machine(0.5), add_machine=True, max_x_factor=4.4, days=20_000)
    one, two = result.cases
    for point in one.curve[:5]:
        assert point.x_factor == pytest.approx(1 / (1 - point.load), rel=0.06)
        assert point.lots_per_day == pytest.approx(2 * point.load)
    exact = 2 * (1 - 1 / 4.4), 4 * math.sqrt(1 - 1 / 4.4)
    for case, rate in zip(result.cases, exact, strict=True):
        assert case.highest_rate.lots_per_day == pytest.approx(rate, rel=0.01)
        assert 0.001 < np.ptp(case.highest_rate.ci95) / rate < 0.03
    assert two.highest_rate.difference == pytest.approx(exact[1] - exact[0], rel=0.02)


def test_limits_that_no_rate_keeps_or_reaches():
    # A lot waits 0.5 days for transport that its raw process time does not count.
    slow = one_machine(0.5, transport={"time": 0.5, "start": 0})
    result = what_if(slow, max_x_factor=1.5, days=1000, replications=2)
    assert math.isnan(result[0].highest_rate.lots_per_day)
    assert "no release rate keeps" in str(result)
    regular = one_machine(0.5, **{"release.arrivals": "constant", "products.P0.route.0.time": 1})
    rate = what_if(regular, max_x_factor=2, days=1000, replications=1)[0].highest_rate
    assert (rate.reaches_limit, rate.lots_per_day) == (False, pytest.approx(1, abs=0.01))


def test_conwips_chosen_limit_is_the_closed_networks():
    # Four equal machines with w lots make w / (w + 3) of their capacity: 0.77 / 0.8 / 0.81 at
    # 10 / 12 / 13, and 5% over the release is 0.7875.
    fab = jackson([(1, 0.75)] * 4, [[0, 1, 2, 3]])
    given, conwip = what_if(fab, release_rules="conwip", days=20_000, replications=4).cases
    limit = conwip.chosen["release_rule.limit"]
    assert limit in (11, 12)
    assert conwip.throughput_per_day == pytest.approx(given.throughput_per_day, rel=0.002)
    assert conwip.time_inside_days < min(given.cycle_time_days, limit)
    assert conwip.wait_outside_days > 0 == given.wait_outside_days
    assert conwip.time_inside_days + conwip.wait_outside_days == pytest.approx(
        conwip.cycle_time_days
    )


def test_a_large_fab_tries_its_most_loaded_stations(monkeypatch):
    monkeypatch.setattr("fabgym.planning.study.FEW_OPERATIONS", 1000)
    fab = jackson([(1, 0.02 * (n + 1)) for n in range(25)], [list(range(25))])
    result = what_if(fab, add_machine=True, days=500, replications=1)
    assert {case.case for case in result.cases[1:]} == {f"S{n}" for n in range(15, 25)}
    assert "Only 10 of the 25 stations were tried" in result.notes[0]
    assert "The next is S14" in result.notes[0]


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_differences_are_those_of_the_means(seed):
    result = what_if(random_jackson(seed), add_machine="S0", days=3000, replications=2, seed=seed)
    for figure, difference in result[1].differences.items():
        low, high = result[1].differences_ci95[figure]
        assert low <= difference <= high
        means = [getattr(case, figure) for case in result.cases]
        assert difference == pytest.approx(means[1] - means[0], abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"stations.ecth.machines": [3]}}, "Did you mean 'etch'"),
        ({"vary": {"wip_limit": 30}}, "list of values"),
        ({"vary": {"wip_limit": []}}, "at least one"),
        ({"vary": {"wip_limit": range(1, 10**9)}}, "over 2000 cases"),
        ({"vary": {"release_factor": [0]}}, "release factor"),
        ({"rules": ["fiffo"]}, "Did you mean 'fifo'"),
        ({"release_rules": ["kanban"]}, "unknown release rule"),
        ({"release_rules": [{"name": "conwip", "limt": 3}]}, "Did you mean 'limit'"),
        ({"add_machine": ["oven"]}, "unknown station"),
        ({"days": 10, "warmup": 10}, "Run longer"),
        ({"days": 1e11}, "Shorten the run"),
        ({"replications": 0}, "replications"),
        ({"replications": 50_000, "add_machine": True}, "the limit is 100000"),
        ({"max_x_factor": 1}, "above 1"),
        ({"curve": [80]}, "a load"),
    ],
)
def test_bad_questions(options, message):
    with pytest.raises(InputError, match=message):
        what_if(LINE, **options)


def test_the_command(cli):
    quick = "--days", 100, "--replications", 2, "--jobs", 1
    asked = "--vary", "stations.etch.machines=3,4", "--release-rule", "conwip:limit=30"
    outcome = cli("what-if", LINE, *asked, "--rule", "edd", *quick, "--json")
    cases = outcome.json()["cases"]
    labels = ["stations.etch.machines=3", "stations.etch.machines=4", "conwip:limit=30", "edd"]
    assert [case["case"] for case in cases] == ["as given", *labels]
    assert (cases[0]["difference"], cases[0]["difference_ci95"]) == (0, [0, 0])
    low, high = cases[1]["difference_ci95"]
    assert low < cases[1]["cycle_time_days"] - cases[0]["cycle_time_days"] < high
    assert "100%" in outcome.err

    changed = cli("what-if", LINE, "--set", "stations.etch.machines=3", *quick, "--json")
    assert changed.json()["cases"][0]["x_factor"] == pytest.approx(cases[1]["x_factor"], rel=0.02)
    overloaded = cli("what-if", LINE, "--release-factor", 1.5, "--station", "etch", *quick)
    assert "The fab as given has no steady state" in overloaded.out
    assert cli("what-if", LINE, "--vary", "wip_limit=3,").status == 2


def test_the_report_keeps_names_as_text(cli):
    Path("fab.toml").write_text(LINE.read_text().replace("etch]", '"=<b>$x^$"]', 1).replace(
        "stations.etch.", 'stations."=<b>$x^$".').replace('"etch"', '"=<b>$x^$"'))  # fmt: skip
    arguments = "what-if", "fab.toml", "--add-machine", "--days", 60, "--replications", 2
    arguments += "--curve", "--jobs", 1, "--out", "study"
    assert cli(*arguments).status == 0
    page = Path("study/report.html").read_text()
    assert ("=&lt;b&gt;" in page, "<b>" in page, "fabgym what-if" in page) == (True, False, True)
    with (
        Path("study/cases.csv").open() as new,
        (ROOT / "tests/samples/what-if-1.csv").open() as old,
    ):
        rows = list(csv.DictReader(new))
        assert list(rows[0]) == next(csv.reader(old))
    assert "'=<b>$x^$" in {row["case"] for row in rows}
    again = cli(*arguments)
    assert (again.status, "--overwrite" in again.err) == (2, True)
