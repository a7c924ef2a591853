"""Advice on capacity: it is checked against loads worked by hand, and by following it."""

import csv
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.planning import jackson
from fabgym import InputError
from fabgym.fab import OverloadWarning, load_fab, simulate, with_changes
from fabgym.planning import what_if

LINE = Path(__file__).parents[2] / "examples/data/line.toml"
QUICK = {"days": 200, "warmup": 20, "replications": 3}
RUN = {"days": 3000, "warmup": 500}

pytestmark = pytest.mark.filterwarnings("error::fabgym.fab.OverloadWarning")


def line(stations, times, **more):
    """One lot a day, of two products in turn. So one machine sets up for every lot."""
    route = [{"station": name, "time": time} for name, time in zip(stations, times, strict=True)]
    description = {
        "time_unit": "day",
        "stations": stations,
        "products": {"A": {"route": route}, "B": {"route": route}},
        "release": {"arrivals": "constant", "rate": 1},
    }
    return load_fab(description | more)


def hidden_overload():
    """coat needs 0.8 + 0.23 of its time, and bake 0.9 + 0.12 once coat lets all lots through."""
    stations = {"coat": {"setup": {"product": 0.23}}, "bake": {"setup": {"product": 0.12}}}
    return line(stations | {"expose": {}}, [0.8, 0.9, 0.95])


def with_machines(fab, added):
    counts = {name: fab.stations[name].machines + count for name, count in added.items()}
    return with_changes(fab, {f"stations.{name}.machines": n for name, n in counts.items()})


def overloaded(fab, **options):
    with pytest.warns(OverloadWarning) as caught:
        run = simulate(fab, **(RUN | options))
    assert [str(each.message) for each in caught] == [run.problem]
    return run


def quietly(fab, **options):
    with warnings.catch_warnings(action="ignore", category=OverloadWarning):
        return what_if(fab, **options)


def test_the_warning_names_stations_that_setups_overload_and_both_cures_work():
    fab = hidden_overload()
    run = overloaded(fab)
    loads = [station.load for station in run.stations.values()]
    assert loads == pytest.approx([1.03, 1.02, 0.95], abs=0.002)
    assert (run.bottlenecks, run.missing_machines) == (("coat", "bake"), {"coat": 1, "bake": 1})
    assert "1 at coat, 1 at bake" in run.problem
    assert simulate(with_machines(fab, run.missing_machines), **RUN).steady_state
    factor = float(re.search(r"at most ([\d.]+)%", run.problem)[1]) / 100
    assert 0.95 < factor < 1 / 1.03
    assert simulate(fab, **RUN, release_factor=factor).steady_state


def test_a_large_station_may_lack_several_machines():
    fab = line({"etch": {"machines": 20}, "clean": {}}, [23.5, 0.5])
    assert overloaded(fab).missing_machines == {"etch": 4}


def test_a_slow_overload_shows_under_a_large_wip():
    # 0.5% of the lots of 3000 days is 15, on a WIP of 400.
    fab = line({"coat": {"setup": {"product": 0.105}}, "shelf": {"machines": 900}}, [0.9, 400])
    assert overloaded(fab).missing_machines == {"coat": 1}


def test_an_overload_shows_behind_a_wip_limit():
    fab = with_changes(hidden_overload(), {"wip_limit": 8})
    assert overloaded(fab).bottleneck == "coat"


def test_a_lack_of_people_is_not_blamed_on_machines_alone():
    stations = {name: {"load_time": 0.3, "unload_time": 0.3} for name in ("etch", "clean")}
    fab = line(stations, [0.1, 0.1], crew={"shift": {"operates": ["etch", "clean"]}})
    assert re.search("crew|People", overloaded(fab).problem)
    assert simulate(with_changes(fab, {"crew.shift.count": 2}), **RUN).steady_state
    study = quietly(fab, reach=1, replications=1, **RUN)
    assert not study.reach.confirmed
    assert study.recommendation.startswith("No set of machines was found")


def test_a_lack_of_vehicles_names_no_station():
    fab = line({"etch": {}, "clean": {}}, [0.2, 0.2], transport={"time": 1.2, "vehicles": 1})
    run = overloaded(fab)
    assert (run.missing_machines, "transport" in run.problem) == ({}, True)


def test_scrap_relieves_the_later_stations():
    breakdowns = [{"between": {"distribution": "exponential", "mean": 1}, "repair": 0.01}]
    stations = {"etch": {"breakdowns": [breakdowns[0] | {"scrap": True}]}, "test": {}}
    # exp(-0.5) of the lots survive, so the nominal load of 1.2 is 0.73.
    run = simulate(line(stations, [0.5, 1.2]), **RUN)
    assert run.stations["test"].load == pytest.approx(0.73, abs=0.03)


def test_rework_after_missed_limits_counts_toward_the_load():
    fab = jackson([(1, 0.5), (1, 0.6)], [[0, 1]])
    limit = {"step": 1, "time": 1.5, "missed": "rework"}
    run = simulate(with_changes(fab, {"products.P0.route.0.queue_limit": limit}), 20_000)
    first = run.stations["S0"]
    assert first.load == pytest.approx(first.utilisation, abs=0.02)
    assert first.load > 0.55


def test_a_fab_that_fills_or_drains_is_not_called_overloaded():
    fab = line({"etch": {}, "shelf": {"machines": 900}}, [0.98, 400])
    assert "Lengthen the run" in simulate(fab, 500).problem
    crowded = with_changes(fab, {"initial": [{"product": "A", "count": 300}]})
    assert "Lengthen the run" in simulate(crowded, 1000).problem


def test_setups_that_fill_spare_time_ask_for_no_machine():
    # Setups would take 1.5 days a lot, but the machine makes fewer as its queue grows.
    fab = line({"implant": {"setup": {"product": 1.5, "avoid": True}}}, [0.7])
    assert simulate(fab, **RUN).stations["implant"].utilisation > 0.99
    assert what_if(fab, reach=1.1, replications=2, **RUN).reach.machines == {}


@settings(max_examples=10)
@given(st.lists(st.floats(0.3, 0.9), min_size=2, max_size=4), st.integers(0, 10_000))
def test_a_stable_line_gets_no_warning_and_names_all_that_tie(loads, seed):
    fab = jackson([(1, load) for load in loads], [range(len(loads))])
    run = simulate(fab, 5000, warmup=500, seed=seed)
    gaps = {f"S{n}": max(loads) - load for n, load in enumerate(loads)}
    assert {name for name in gaps if gaps[name] < 0.029} <= set(run.bottlenecks)
    assert all(gaps[name] < 0.031 for name in run.bottlenecks)


def test_initial_lots_count_toward_throughput():
    fab = line({"shelf": {"machines": 99}}, [50], initial=[{"product": "A", "count": 40}])
    run = simulate(fab, 59.5)
    assert run.all_lots.throughput_per_day * 59.5 == pytest.approx(40 + run.all_lots.finished)
    assert "40 were in the fab at the start" in str(run.table())
    study = quietly(fab, days=59.5, warmup=0, replications=1)
    assert study[0].throughput_per_day == pytest.approx(run.all_lots.throughput_per_day)


def test_simulate_and_what_if_agree_on_the_same_runs():
    options = {"days": 100, "warmup": 10, "replications": 5, "seed": 7}
    run, case = simulate(LINE, **options), what_if(LINE, by_type=True, **options)[0]
    assert (tuple(case.bottlenecks), case.problem) == (run.bottlenecks, run.problem)
    assert case.lot_types.keys() == run.lots.keys()
    pairs = [(case, run.all_lots), *((case.lot_types[name], run.lots[name]) for name in run.lots)]
    for ours, theirs in pairs:
        for metric in ours.ci95.keys() - {"time_inside_days"}:
            assert ours.ci95[metric] == pytest.approx(theirs.ci95[metric])


def test_two_runs_give_intervals_that_a_share_can_have():
    fab = with_changes(load_fab(LINE), {"products.*.lead_time": 14})
    study = quietly(fab, add_machine=True, by_type=True, days=10, warmup=2, replications=2)
    run = simulate(fab, 10, warmup=2, replications=2)
    results = [*study.cases, *study[0].lot_types.values(), *run.lots.values()]
    ends = np.array([each.ci95["on_time"] for each in results])
    assert (ends.min(), ends.max()) == (0, 1)
    assert all(low >= 0 for each in results for low, _ in each.ci95.values())
    assert max(each.ci95["utilisation"][1] for each in run.stations.values()) <= 1
    assert not re.search(r"[-+]0(\.0*)? \[", str(study))


def test_what_if_names_the_bottleneck_that_setups_make():
    study = quietly(hidden_overload(), add_machine=True, replications=2, **RUN)
    assert (study[0].bottleneck, study["coat"].bottleneck) == ("coat", "bake")
    assert (study.best, "--reach 1" in study.recommendation) == (None, True)


def test_a_pilot_run_finds_candidates_that_nominal_loads_miss(monkeypatch):
    monkeypatch.setattr("fabgym.planning.study.FEW_OPERATIONS", 1000)
    stations = {"track": {"setup": {"product": 0.8}}, "oven": {"batch": {"min": 4, "max": 9}}}
    stations |= {f"S{n}": {} for n in range(22)}
    fab = line(stations, [0.1, 0.1, *[0.2] * 22])
    study = quietly(fab, add_machine=True, days=300, replications=1)
    assert {"track", "oven"} <= {case.case for case in study.cases}


def test_the_runs_that_it_asks_for_settle_the_question():
    fab = jackson([(1, 0.7), (1, 0.62)], [[0, 1]])
    options = {"add_machine": True, "days": 1500, "warmup": 100}
    first = quietly(fab, replications=2, **options)
    assert first.best is None
    assert f"About {first.replications_needed} replications" in first.recommendation
    second = quietly(fab, replications=first.replications_needed, **options)
    assert second.best == "S0"
    assert " ".join(str(second).split()).endswith(second.recommendation)


def test_no_gain_and_fewer_releases_are_not_recommended():
    study = what_if(LINE, vary={"release_factor": [0.5], "wip_limit": [999]}, **QUICK)
    assert study.best == "as given"
    assert "release fewer lots were not ranked" in study.recommendation


def test_a_case_that_finishes_more_lots_is_named_although_they_take_longer():
    fab = jackson([(1, 0.5)], [[0]])
    study = quietly(fab, vary={"release_factor": [1.3]}, replications=4, **RUN)
    assert study.best == "as given"
    assert "by cycle time alone: more lots are finished with" in study.recommendation


def test_a_recommendation_names_what_it_costs_and_the_limits_missed():
    # Half of the lots are long ones, with a limit of 3 days on their wait for the second machine.
    fab = jackson([(1, 0.1), (1, 0.8)], [[0, 1], [0, 1]])
    changes = {"products.P0.route.1.time": 0.2, "products.P1.route.1.time": 1.4}
    changes["products.P1.route.0.queue_limit"] = {"step": 1, "time": 3}
    fab = with_changes(fab, changes)
    options = {"days": 8000, "warmup": 500, "replications": 4}
    study = what_if(fab, rules="spt", by_type=True, **options)
    station = simulate(fab, **options).stations["S1"]
    missed = station.queue_limits_missed / station.queue_limits_checked
    assert study[0].share_of_limits_missed == pytest.approx(missed, rel=0.01)
    short, long = (study["spt"].lot_types[name] for name in ("P0", "P1"))
    assert short.differences["cycle_time_days"] < 0 < long.differences["cycle_time_days"]
    assert study.best == "spt"
    assert "more queue-time limits are missed" in study.recommendation
    assert "% of queue-time limits missed" in str(study)


def test_the_highest_rate_decides_under_a_limit_on_the_x_factor():
    fab = jackson([(1, 0.6), (1, 0.3)], [[0, 1]])
    study = quietly(fab, add_machine=True, curve=[0.5, 0.8], max_x_factor=3, replications=4, **RUN)
    assert (study.best, "more lots a day" in study.recommendation) == ("S0", True)


def test_reach_buys_what_the_loads_need_and_no_more():
    # At 1.2: a needs 3 x 0.9 x 1.2 = 3.24 machines, b 0.72, and c 10 x 0.95 x 1.2 = 11.4.
    fab = jackson([(3, 0.9), (1, 0.6), (10, 0.95)], [[0, 1, 2]])
    study = quietly(fab, reach=1.2, days=20_000, replications=3)
    assert (study.reach.machines, study.reach.confirmed) == ({"S0": 1, "S2": 2}, True)
    assert study["reach 1.2"].throughput_per_day == pytest.approx(1.2, rel=0.02)


def test_reach_counts_setups():
    fab = hidden_overload().with_load(0.8)
    assert what_if(fab, reach=1.1, replications=2, **RUN).reach.machines == {}
    study = what_if(fab, reach=1.25, replications=2, **RUN)
    assert (study.reach.machines, study.best) == ({"coat": 1, "bake": 1}, "reach 1.25")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reach": 0}, "reach"),
        ({"reach": float("nan")}, "reach"),
        ({"cases": ["wip_limit=3"]}, "maps names to changes"),
        ({"cases": {"nothing": {}}}, "one or more keys"),
        ({"cases": {"x": {"stations.ecth.machines": 3}}}, "Did you mean 'etch'"),
    ],
)
def test_bad_questions(options, message):
    with pytest.raises(InputError, match=message):
        what_if(LINE, **options)


def test_the_command(cli):
    quick = "--days", 100, "--warmup", 10, "--replications", 2, "--jobs", 1
    case = "both: stations.litho.machines=2; name='a;b'; release_factor=1.1;"
    asked = "what-if", LINE, "--case", case, "--reach", 1.34, "--by-type", *quick
    # 1.34 takes the loads of etch and litho from 0.746 and 0.715 to 1.0 and 0.958.
    result = cli(*asked, "--json", "--out", "study").json()
    assert (result["reach"]["factor"], result["reach"]["machines"]) == (1.34, {"etch": 1})
    changed = with_changes(load_fab(LINE), {"stations.litho.machines": 2})
    run = simulate(changed, 100, warmup=10, replications=2, release_factor=1.1)
    assert result["cases"][1]["lot_types"]["hot"]["wip"] == pytest.approx(run.lots["hot"].wip)
    with Path("study/cases.csv").open() as table:
        assert "on_time[memory]" in {row["figure"] for row in csv.DictReader(table)}
    assert "1 at etch" in Path("study/report.html").read_text()
    for bad in "wip_limit=9", ": wip_limit=9", "x:", "x: wip_limit", "x: name=a; name=b":
        assert cli("what-if", LINE, "--case", bad).status == 2
    assert cli("what-if", LINE, *["--case", "x: wip_limit=9"] * 2).status == 2


@pytest.mark.slow
def test_smt2020_holds_its_wip_level_with_the_machines_for_five_percent_more(reference_data):
    fab = load_fab(reference_data / "smt2020/HVLM_Model.asd")
    machines = quietly(fab, reach=1.05, replications=1).reach.machines
    assert {"LithoTrack_FE_95", "LithoTrack_FE_115"} <= machines.keys()
    assert sum(machines.values()) < 15  # of 1,043
    for seed in 101, 102, 103:
        run = simulate(with_machines(fab, machines), 730, seed=seed, release_factor=1.05)
        quarters = [part.mean() for part in np.array_split(run.wip_history[:, 1], 4)]
        assert quarters[3] == pytest.approx(quarters[1], rel=0.06)
