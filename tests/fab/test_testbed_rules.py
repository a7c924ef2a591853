"""The rules that SMT2020 needs, and the field's figures, each on a case worked by hand."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np
import pytest

from fabgym import InputError
from fabgym.fab import OverloadWarning, load_fab, simulate
from tests.fab.test_by_hand import column, fab, step


def listed(stations, route, **columns):
    return fab(stations, route, orders={}, lot_lists={"few": {"product": "A", **columns}})


@pytest.mark.parametrize(("holds", "starts"), [(False, [0, 2, 10]), (True, [0, 2, 13])])
def test_a_cascading_job_may_hold_its_place_during_handling(holds, starts):
    station = {"cascade": True, "load_time": 1, "unload_time": 2, "hold_during_handling": holds}
    description = fab({"x": station}, [step("x", 10, interval=2)], lots=3)
    assert column(description, "start", "departure") == [[start, start + 13] for start in starts]
    assert load_fab(description).step_time("A", 0) == starts[2] / 2


@pytest.mark.parametrize(
    ("delays", "rows"), [(True, [[0, 30], [1, 32]]), (False, [[1, 12], [0, 30]])]
)
def test_a_later_lot_passes_one_in_setup_unless_the_setup_delays_it(delays, rows):
    station = {"cascade": True, "setup": {"delays_next": delays}}
    description = fab({"x": station}, [step("x", 10, interval=2, setup="p", setup_time=20)], lots=2)
    assert column(description, "lot", "end") == rows


@pytest.mark.parametrize(("clears", "setups"), [(False, [5, 0, 0]), (True, [5, 0, 5])])
def test_a_step_without_a_setup_may_clear_the_machines(clears, setups):
    needs = step("x", 1, setup="p", setup_time=5)
    description = fab({"x": {"setup": {"blank_clears": clears}}}, [needs, step("x", 1), needs])
    assert column(description, "setup") == setups


def test_a_step_may_set_up_for_every_lot():
    station = {"setup": {"changes": [{"after": "p", "time": 5}]}}
    route = [step("x", 1, setup="p", setup_always=True), step("x", 1, setup="p")]
    assert column(fab({"x": station}, route, lots=2), "setup") == [5, 5, 0, 0]


@pytest.mark.parametrize("in_table", [False, True])
def test_a_random_setup_follows_its_law_and_leaves_the_process_times_alone(in_table):
    def events(time):
        station = {"setup": {"changes": [{"after": "p", "time": time}]}} if in_table else {}
        process = {"distribution": "exponential", "mean": 1}
        only = step(
            "x", process, setup="p", setup_always=True, setup_time=None if in_table else time
        )
        return simulate(fab({"x": station}, [only], lots=4000), 1e5, events=True).events

    random, fixed = events({"distribution": "uniform", "low": 2, "high": 8}), events(5)
    assert np.quantile(random["setup"], [0, 0.25, 0.5, 1]) == pytest.approx(
        [2, 3.5, 5, 8], abs=0.15
    )
    processes = [
        (each["end"] - each["start"] - each["setup"]).to_numpy() for each in (random, fixed)
    ]
    assert processes[0] == pytest.approx(processes[1], abs=1e-6)


@pytest.mark.parametrize(("limit", "missed"), [(6, 0), (5.9, 1)])
def test_a_queue_limit_may_run_from_processing_to_processing(limit, missed):
    # Unloading 1, setup 3 and loading 2 lie between the two.
    first = step("x", 9, queue_limit={"step": 1, "time": limit, "counts_handling": True})
    stations = {"x": {"load_time": 7, "unload_time": 1}, "y": {"load_time": 2, "unload_time": 7}}
    description = fab(stations, [first, step("y", 9, setup="p", setup_time=3)])
    assert simulate(description, 99).stations["y"].queue_limits_missed == missed


def test_listed_lots_have_their_own_size_and_due_date_and_are_reported_as_one():
    lots = {"release": [1, 0, 1], "due": [30, 3, 9], "wafers": [2, 4, 6]}
    description = listed({"x": {}}, [step("x", 1, per_wafer=True)], **lots) | {"rule": "edd"}
    run = simulate(description, 20, events=True)
    assert run.events[["end", "due"]].to_numpy().tolist() == [[4, 3], [10, 9], [12, 30]]
    (few,) = run.lots.values()
    # The cycle times are 4, 9 and 11, and the raw process times 4, 6 and 2.
    assert (few.finished, few.cycle_time_days, few.x_factor, few.wip) == (3, 8, 2, 1.2)
    assert (few.cycle_time_sd_days, few.tardiness_days) == pytest.approx((math.sqrt(13), 2 / 3))
    assert few.on_time == pytest.approx(1 / 3)
    assert few.cycle_time_percentiles_days[50] == pytest.approx(9, rel=0.002)
    assert "last listed lot was released on day 1," in str(run.table())


def test_a_batch_of_mixed_sizes_passes_over_a_lot_that_does_not_fit():
    station = {"batch": {"min": 30, "max": 55, "unit": "wafers"}}
    lots = {"release": [0, 1, 2, 2], "wafers": [9, 20, 25, 1]}
    description = listed({"x": station}, [step("x", 5)], **lots)
    assert column(description, "lot", "start") == [[0, 2], [1, 2], [2, 2], [3, 2]]
    description["lot_lists"]["few"] |= {"release": [0] * 4, "wafers": [20, 20, 20, 10]}
    assert column(description, "lot") == [0, 1, 3]


def test_a_list_counts_as_load_and_scales_with_its_lead_times():
    lots = {"release": [0, 10, 20], "due": [5, 17, 29], "wafers": [2, 4, 6]}
    model = load_fab(listed({"x": {}}, [step("x", 1, per_wafer=True)], **lots))
    assert model.loads() == pytest.approx({"x": 0.4})
    faster = model.with_load(2).lot_lists["few"]
    assert (faster.release, faster.due) == ((0, 5, 10), (5, 12, 19))
    product = model.with_release(1, {"A": 1}).products["A"]
    assert (product.wafers, product.lead_time) == (4, 7)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"release": [0, 1], "due": [5]}, "lot_lists.few: due has 1 entries and release has 2"),
        ({"release": [0, -1]}, r"lot_lists.few.release\[1\]"),
        ({"release": [0], "product": "B"}, "lot_lists.few.product: unknown product"),
    ],
)
def test_a_bad_list_is_refused_with_its_place(columns, message):
    with pytest.raises(InputError, match=message):
        load_fab(listed({"x": {}}, [step("x", 1)], **columns))


def test_lead_times_spread_evenly_and_orders_may_share_a_lot_type():
    order = {"product": "A", "every": 4, "lead_time": 10, "lead_time_spread": 0.2, "lot_type": "T"}
    description = fab({"x": {}}, [step("x", 1)], orders={"a": order, "b": order | {"first": 2}})
    run = simulate(description, 8000, events=True)
    leads = run.events["due"] - run.events["arrival"]
    assert np.quantile(leads, [0, 0.25, 0.5, 1]) == pytest.approx([8, 9, 10, 12], abs=0.1)
    assert {name: each.finished for name, each in run.lots.items()} == {"T": 4000}


def test_the_row_for_all_lots_weighs_each_lot_alike():
    description = fab({"x": {}, "y": {"machines": 3}}, [step("x", 2)])
    description["products"]["B"] = {"route": [step("y", 10)], "lead_time": 6}
    description["orders"]["B"] = {"product": "B", "every": 1, "repeats": 1, "lots": 3}
    run = simulate(description, 100)
    whole = run.all_lots
    assert (whole.finished, whole.cycle_time_days, whole.cycle_time_sd_days) == (4, 8, 4)
    assert (whole.on_time, whole.tardiness_days, whole.x_factor) == (0.25, 3, 1)
    assert whole.cycle_time_percentiles_days[50] == pytest.approx(10, rel=0.002)
    assert (whole.wip, run.lots["B"].cycle_time_sd_days) == (run.wip, 0)
    assert len(repr(run)) < 120
    assert repr(run.fab) == "Fab(stations=2, machines=4, products=2, steps=2)"


@pytest.mark.filterwarnings("ignore::fabgym.fab.OverloadWarning")
def test_queue_length_counts_lots_that_still_wait_and_only_after_the_warm_up():
    route = [step("x", 10), step("x", 10, same_machine_as=0)]
    # From day 5 to 25 the machine does the first steps of three lots, and two always wait.
    station = simulate(fab({"x": {}}, route, lots=3), 25, warmup=5).stations["x"]
    assert (station.queue_length, station.lots_on_machines, station.lots_started) == (2, 1, 2)
    assert station.tied_queue_length == (10 + 2 * 5) / 20


def test_initial_lots_count_as_scrapped_no_more_than_as_finished():
    station = {"breakdowns": [{"between": 1, "repair": 0.5, "scrap": True}]}
    description = fab(
        {"x": station}, [step("x", 2)], lots=2, initial=[{"product": "A", "count": 4}]
    )
    run = simulate(description, 50, events=True)
    assert (run.lots["A"].released, run.lots["A"].scrapped) == (2, 2)
    assert run.events["scrapped"].sum() == 6


@pytest.mark.parametrize(
    ("station", "more", "place"),
    [
        ({"maintenance": [{"every": 3, "time": 4}]}, {}, "stations.x.maintenance: this takes 133%"),
        ({"maintenance": [{"every": 4, "time": 2}] * 2}, {}, "stations.x.maintenance"),
        ({}, {"crew": {"c": {"operates": ["x"], "breaks": [{"every": 1, "time": 1}]}}}, "crew.c"),
    ],
)
def test_absences_that_take_all_the_time_are_refused_with_their_cure(station, more, place):
    with pytest.raises(InputError, match=f"{place}.*shorter than `every`"):
        simulate(fab({"x": station}, [step("x", 1)], **more), 10)


def test_long_maintenance_that_leaves_time_for_work_is_run():
    gap = {"maintenance": [{"every": 3, "time": 6, "min_gap": 2}]}
    description = fab({"x": gap}, [step("x", 1)], orders={}, release={"rate": 0.1})
    assert load_fab(description).loads() == pytest.approx({"x": 0.4})
    assert simulate(description, 8000).stations["x"].availability == pytest.approx(0.25, abs=0.01)
    description["stations"]["x"] = {"maintenance": [{"first": 50, "every": 3, "time": 6}]}
    with pytest.warns(OverloadWarning, match="outages take all its time.*Shorten"):
        simulate(description, 60)


def test_replications_give_the_same_numbers_wherever_they_run():
    options = {"replications": 300, "events": True, "release_factor": 0.5, "warmup": 1}
    seen = []
    here = simulate("II", 3, progress=lambda done, total: seen.append(done / total), **options)
    with ThreadPoolExecutor(2) as executor:
        there = simulate("II", 3, executor=executor, **options)
    assert repr(asdict(here.all_lots)) == repr(asdict(there.all_lots))
    assert here.to_pandas("stations").equals(there.to_pandas("stations"))
    assert (here.wip_history == there.wip_history).all()
    assert here.events.equals(there.events)
    assert (seen, seen[-1]) == (sorted(seen), 1)


def test_the_command_names_its_rule_takes_changes_and_refuses_two_rules(cli, tmp_path):
    (tmp_path / "f.toml").write_text(
        'time_unit = "day"\nstations.x = {}\nproducts.A.route = [{ station = "x", time = 1 }]\n'
        'release = { arrivals = "constant", rate = 0.25, lots = 2 }\n'
    )
    run = "simulate", "f.toml", "--days", 80
    assert "under edd" in cli(*run, "--rule", "EDD").out
    plain, more = (cli(*run, "--json", *x).json() for x in ([], ["--set", "stations.x.machines=2"]))
    assert (plain["rule"], plain["lots"]["A"]["x_factor"]) == ("fifo", 1.5)
    assert (more["all_lots"]["x_factor"], more["lots"]["A"]["tardiness_days"]) == (1, 0)
    two = cli(*run, "--rule", "fifo", "--rule", "edd")
    assert (two.status, two.out) == (2, "")
    assert "what-if FAB --rule fifo --rule edd" in two.err
    away = cli(*run, "--set", "stations.x.maintenance=[{every = 1, time = 2}]")
    assert away.status == 2
    assert "f.toml: stations.x.maintenance" in away.err
