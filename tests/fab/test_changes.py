from pathlib import Path

import pytest

from fabgym import InputError
from fabgym.fab import load_fab
from fabgym.fab.changes import with_changes

LINE = load_fab(Path(__file__).parents[2] / "examples/data/line.toml")


def tiny(*stations):
    route = [{"station": name, "time": 1} for name in stations]
    return load_fab(
        {
            "time_unit": "hour",
            "stations": {name: {} for name in stations},
            "products": {"A": {"route": route}, "B": {"route": route}},
            "release": {"rate": 0.5},
        }
    )


def test_only_the_named_keys_change():
    changed = with_changes(
        LINE,
        {
            "stations.etch.machines": 3,
            "stations.etch.breakdowns.0.repair.mean": 2,
            "products.logic.route[1].time": 0.2,
            "stations.furnace.setup.product": 1,
            "transport.time": 0.1,
        },
    )
    expected = LINE.model_dump()
    expected["stations"]["etch"]["machines"] = 3
    expected["stations"]["etch"]["breakdowns"][0]["repair"]["mean"] = 2
    expected["products"]["logic"]["route"][1]["time"]["mean"] = 0.2
    expected["stations"]["furnace"]["setup"]["product"] = 1
    assert changed.transport.time.average == 0.1
    assert changed.model_dump() | {"transport": None} == expected
    assert LINE.stations["etch"].machines == 2


def test_none_removes_and_a_whole_table_adds():
    changed = with_changes(
        LINE,
        {
            "orders.hot": None,
            "orders.rush": {"product": "memory", "every": 9},
            "stations.etch.breakdowns.0": None,
            "stations.litho.maintenance.0": {"every": 24, "time": 1},
            "stations.furnace.batch": None,
            "wip_limit": None,
        },
    )
    assert list(changed.orders) == ["rush"]
    assert changed.stations["etch"].breakdowns == ()
    assert changed.stations["litho"].maintenance[0].every == 24
    assert changed.stations["furnace"].batch is None


def test_keys_that_must_change_together():
    changed = with_changes(LINE, {"stations.furnace.batch.min": 6, "stations.furnace.batch.max": 6})
    assert changed.batch_lots("logic", 0) == (6, 6)


@pytest.mark.parametrize("key", ["stations.etch.1.machines", 'stations."etch.1".machines'])
def test_names_with_dots(key):
    changed = with_changes(tiny("etch", "etch.1"), {key: 4})
    assert [each.machines for each in changed.stations.values()] == [1, 4]


def test_a_star_stands_for_names_and_items():
    changes = {"stations.*ch.machines": 7, "products.*.route.*.time": 2, "orders.*": None}
    changed = with_changes(LINE, changes)
    assert [each.machines for each in changed.stations.values()] == [2, 1, 7]
    assert [changed.raw_process_time("memory"), changed.orders] == [6, {}]


def test_one_weight_of_an_equal_mix_keeps_the_others():
    assert with_changes(tiny("etch"), {"release.mix.A": 3}).mix() == {"A": 0.75, "B": 0.25}


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("stations.ecth.machines", 3, "stations.ecth.machines: .*Did you mean 'etch'"),
        ("stations.ecth", 3, "Did you mean 'etch'"),
        ("stations.ecth", None, "Did you mean 'etch'"),
        ("statons.etch.machines", 3, "Did you mean 'stations'"),
        ("stations.etch.machine", 3, "Did you mean 'machines'"),
        ("stations.etch.machine", None, "Did you mean 'machines'"),
        ("stations.etch.machines", 0, "^stations.etch.machines: must be greater"),
        ("stations.etch.machines.more", 1, "single value 2"),
        ("products.logic.route.5.time", 1, "position from 0 to 4"),
        ("products.logic.route.last.time", 1, "position from 0 to 4"),
        ("products.logic.route.0.station", "oven", "with products.logic.route.0.station='oven'"),
        ("release.mix.logik", 1, "logik"),
        ("stations..machines", 1, "names joined by dots"),
        ("stations.oven*.machines", 1, "nothing in stations matches"),
        ("", 1, "names joined by dots"),
    ],
)
def test_bad_keys_and_values_are_named(key, value, message):
    with pytest.raises(InputError, match=message):
        with_changes(LINE, {key: value})
