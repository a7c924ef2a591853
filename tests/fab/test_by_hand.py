"""Small fabs whose every event was worked out on paper."""

import pytest

from fabgym.fab import DeadlockError, OverloadWarning, load_fab, rank_lots, simulate


def fab(stations, route, lots=1, **more):
    """One product, with `lots` released at time 0. The unit is the day."""
    return {
        "time_unit": "day",
        "stations": stations,
        "products": {"A": {"route": route}},
        "orders": {"A": {"product": "A", "every": 1, "repeats": 1, "lots": lots}},
        **more,
    }


def step(station, time, **more):
    return {"station": station, "time": time, **more}


def column(description, *names, days=1000):
    events = simulate(description, days, events=True).events
    return events[list(names)].squeeze(axis=1).to_numpy().tolist()


def test_a_cascading_machine_overlaps_two_lots_and_is_not_held_by_handling():
    station = {"cascade": True, "load_time": 1, "unload_time": 1}
    # 25 wafers take 6 + 24 * 1, and the next lot may follow after 25.
    description = fab({"x": station}, [step("x", 6, wafer_interval=1)], lots=3)
    assert column(description, "start", "departure") == [[0, 32], [25, 57], [50, 82]]
    description = fab({"x": station}, [step("x", 10, interval=2)], lots=3)
    assert column(description, "start") == [0, 2, 10]


def test_per_wafer_times_and_batches_counted_in_wafers():
    assert column(fab({"x": {}}, [step("x", 2, per_wafer=True)]), "end") == [50]
    batch = {"min": 50, "max": 80, "unit": "wafers"}
    assert column(fab({"x": {"batch": batch}}, [step("x", 7)], lots=7), "end") == [7] * 3 + [14] * 3


def test_batch_fill_counts_whole_lots():
    batch = {"max": 80, "unit": "wafers"}
    result = simulate(fab({"x": {"batch": batch}}, [step("x", 7)], lots=4), 100)
    assert result.stations["x"].batch_fill == pytest.approx((1 + 1 / 3) / 2)


def test_a_minimum_run_holds_the_setup_even_against_a_hot_lot():
    setup = {"changes": [{"after": "p", "time": 5}], "min_run": {"p": 3}}
    description = fab({"x": {"setup": setup}}, [step("x", 1, setup="p")])
    description["products"]["B"] = {"route": [step("x", 1, setup="q", setup_time=2)], "priority": 9}
    description["orders"] = {
        "A": {"product": "A", "every": 10, "repeats": 3},
        "B": {"product": "B", "every": 1, "repeats": 1, "first": 1},
    }
    assert column(description, "type", "end") == [["A", 6], ["A", 11], ["A", 21], ["B", 24]]


@pytest.mark.parametrize(("least_setup", "machines"), [(False, [0, 1]), (True, [0, 0])])
def test_a_lot_takes_the_longest_idle_machine_or_the_one_set_up_for_it(least_setup, machines):
    station = {"machines": 2, "setup": {"least_setup_machine": least_setup}}
    description = fab({"x": station}, [step("x", 1, setup="p", setup_time=3)] * 2)
    assert column(description, "machine") == machines


def test_one_operator_walks_loads_unloads_and_rests():
    stations = {
        "x": {"load_time": 2, "unload_time": 1},
        "y": {"load_time": 2, "unload_time": 1, "position": 3},
    }
    crew = {"operates": ["x", "y"], "walk": 1, "breaks": [{"every": 900, "first": 14, "time": 20}]}
    # x: load 0-2, process to 12, unload to 13. The walk and load at y end at 18, the break at 38.
    description = fab(stations, [step("x", 10), step("y", 10)], crew={"operator": crew})
    assert column(description, "end") == [13, 39]


def test_a_break_with_grace_waits_for_a_job_that_covers_it():
    crew = {"operates": ["x"], "breaks": [{"every": 900, "first": 1, "time": 10, "grace": 99}]}
    route = [step("x", 3), step("x", 10), step("x", 3)]
    description = fab({"x": {"load_time": 2}}, route, crew={"operator": crew})
    assert column(description, "end") == [5, 17, 22]


def test_one_vehicle_drives_back_for_each_lot():
    transport = {"vehicles": 1, "time": 2, "per_cell": 4, "start": 0, "finish": 2}
    description = fab({"x": {"position": 1}}, [step("x", 100)], lots=2, transport=transport)
    assert column(description, "arrival") == [6, 16]
    # The first lot is out at 106 + 6; for the second the vehicle comes back: 206 + 4 + 6.
    assert simulate(description, 1000).lots["A"].cycle_time_days == (112 + 216) / 2


def test_a_breakdown_pauses_a_job_and_maintenance_waits_for_its_end():
    station = {
        "breakdowns": [{"first": 4, "between": 999, "repair": 3}],
        "maintenance": [{"first": 2, "every": 999, "time": 5}],
    }
    assert column(fab({"x": station}, [step("x", 10)], lots=2), "end") == [13, 28]


def test_a_failure_on_the_busy_clock_scraps_the_lot():
    station = {"breakdowns": [{"clock": "busy", "between": 15, "repair": 3, "scrap": True}]}
    rows = column(fab({"x": station}, [step("x", 10)], lots=3), "end", "scrapped")
    assert rows == [[10, False], [15, True], [28, False]]


def test_maintenance_by_wafers_is_staggered_over_the_machines():
    service = {"clock": "wafers", "every": 50, "time": 100, "stagger": True}
    description = fab({"x": {"machines": 2, "maintenance": [service]}}, [step("x", 1)], lots=4)
    assert column(description, "machine", "start") == [[0, 0], [1, 0], [1, 1], [0, 101]]


def test_one_technician_serves_machines_in_turn():
    station = {"machines": 2, "maintenance": [{"first": 0, "every": 999, "time": 5}]}
    description = fab({"x": station}, [step("x", 50)], lots=2, crew={"one": {"maintains": ["x"]}})
    assert column(description, "start") == [5, 10]


def test_queue_time_limits_are_reported_and_not_enforced():
    route = [step("x", 1, queue_limit={"step": 1, "time": 5}), step("y", 5)]
    result = simulate(fab({"x": {}, "y": {}}, route, lots=3), 100).stations["y"]
    assert (result.queue_limits_checked, result.queue_limits_missed) == (3, 1)  # waits 0, 4, 8


def test_the_warm_up_is_not_counted():
    description = fab({"x": {}}, [step("x", 1)], release={"arrivals": "constant", "rate": 0.25})
    result = simulate({**description, "orders": {}}, 100, warmup=60)
    assert (result.lots["A"].released, result.lots["A"].finished, result.wip) == (10, 10, 0.25)


def test_keys_of_the_due_date_rules():
    lot = {"due": [30], "remaining_time": [8], "remaining_steps": [4]}
    rules = "edd", "critical-ratio", "least-slack", "slack-per-step"
    assert [rank_lots(rule, 10, **lot)[0] for rule in rules] == [30, 2.5, 12, 3]


def test_a_deadlock_is_named_even_while_other_lots_flow():
    stations = {"x": {"buffer": 1}, "y": {"buffer": 1}, "free": {}}
    description = fab(stations, [step("x", 1), step("y", 5), step("x", 1)], lots=6)
    description["products"]["B"] = {"route": [step("free", 0.1)]}
    description["release"] = {"rate": 1, "mix": {"B": 1}}
    with pytest.raises(DeadlockError, match="deadlock: the lots at x, y can never move"):
        simulate(description, 1000)
    assert simulate({**description, "wip_limit": 3}, 1000).lots["A"].finished == 6


def test_a_wip_limit_below_the_batch_size_is_a_deadlock():
    with pytest.raises(DeadlockError, match="at x"):
        simulate(fab({"x": {"batch": 3}}, [step("x", 1)], lots=3, wip_limit=2), 10)


def test_overload_is_warned_of_by_station_and_only_if_it_is_there():
    stations = {"x": {"maintenance": [{"every": 10, "time": 2}]}, "y": {}}
    description = fab(stations, [step("x", 1), step("y", 1)], orders={}, release={"rate": 0.9})
    with pytest.warns(OverloadWarning, match=r"overloaded at x \(112.5%\)\."):
        simulate(description, 10)
    assert load_fab(description).with_load(0.8).loads() == pytest.approx({"x": 0.9, "y": 0.72})


@pytest.mark.parametrize("crowd", [47, 48, 49, 50, 200])
def test_a_crowd_of_nearly_simultaneous_events_keeps_its_order(crowd):
    # Each lot has its own machine, and all end within a moment, in scrambled order. Twice.
    times = [1 + (lot * 37 % 211) * 1e-9 for lot in range(crowd)]
    description = {
        "time_unit": "day",
        "stations": {"x": {"machines": crowd}, "y": {}},
        "products": {
            f"P{lot}": {"route": [step("x", time), step("y", 1)]} for lot, time in enumerate(times)
        },
        "orders": {
            f"P{lot}": {"product": f"P{lot}", "every": 500, "repeats": 2} for lot in range(crowd)
        },
    }
    events = simulate(description, 1000, events=True).events
    served = events[events["station"] == "y"].sort_values("start")
    expected = [start + time for start in (0, 500) for time in sorted(times)]
    assert served["arrival"].tolist() == pytest.approx(expected, abs=1e-11)
