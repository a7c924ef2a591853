"""A fab as a workbook, and as a written fab file."""

from pathlib import Path

import gymnasium as gym
import pytest
from hypothesis import assume, given, settings
from openpyxl import Workbook, load_workbook

from fabgym import FabgymWarning, InputError
from fabgym.fab import Fab, load_fab
from fabgym.fab.files import save_fab
from tests.fab.random_fabs import random_fabs

ROOT = Path(__file__).parent.parent.parent
LINE = ROOT / "examples" / "data" / "line.toml"
SMALL = {
    "time_unit": "hour",
    "stations": {"etch": {}},
    "products": {"A": {"route": [{"station": "etch", "time": 1}]}},
}
TYPED = {
    "Stations": [
        ["Our line"],
        ["Station", "Machines", "Batch max", "Notes"],
        ["oven", 2, 4, "old"],
        [7],
    ],
    "Routes": [
        [
            "Product",
            "Step",
            "Station",
            "Time (min)",
            "Time SCV",
            "Rework probability",
            "Rework step",
        ],
        ["A", 30, 7, "12,5", 0, 0.1, 20],
        ["A", 10, "oven", 240],
        ["A", 20, 7, 30, 0.5],
        ["B", 1, 7, 5],
    ],
    "Releases": [["product", "rate"], ["A", 0.0078125], ["B", 0.015625]],
    "Outages": [
        ["station", "kind", "between", "repair", "repair distribution", "every", "time"],
        [7, "Breakdown", 6000, 60, "Exponential"],
        ["oven", "maintenance", None, None, None, 10080, 300],
    ],
}


def typed(tmp_path, sheet=None, cell=None, value=None):
    book = Workbook()
    book.remove(book.active)
    for title, rows in TYPED.items():
        book.create_sheet(title)
        for row in rows:
            book[title].append(row)
    if sheet:
        book[sheet][cell] = value
    book.save(tmp_path / "typed.xlsx")
    return tmp_path / "typed.xlsx"


def there_and_back(fab, folder):
    save_fab(fab, folder / "fab.xlsx", overwrite=True)
    save_fab(folder / "fab.xlsx", folder / "fab.toml", overwrite=True)
    return load_fab(folder / "fab.toml")


@pytest.mark.filterwarnings("ignore:.*above the table")
def test_a_workbook_typed_by_hand(tmp_path):
    repair = {"distribution": "exponential", "mean": 60}
    route = [
        {"station": "oven", "time": 240},
        {"station": "7", "time": {"distribution": "gamma", "mean": 30, "scv": 0.5}},
        {"station": "7", "time": 12.5, "rework": {"probability": 0.1, "step": 1}},
    ]
    assert load_fab(typed(tmp_path)) == Fab.load(
        time_unit="minute",
        stations={
            "oven": {
                "machines": 2,
                "batch": {"max": 4},
                "maintenance": [{"every": 10080, "time": 300}],
            },
            "7": {"breakdowns": [{"between": 6000, "repair": repair}]},
        },
        products={"A": {"route": route}, "B": {"route": [{"station": "7", "time": 5}]}},
        release={"rate": 3 / 128, "mix": {"A": 1 / 128, "B": 2 / 128}},
    )


@pytest.mark.filterwarnings("ignore:.*above the table")
@pytest.mark.parametrize(
    ("sheet", "cell", "value", "message"),
    [
        ("Stations", "B3", 1.5, "'Stations', line 3: stations.oven.machines"),
        ("Stations", "B3", "#REF!", "line 3.*a formula's error"),
        ("Stations", "B3", "=1+1", "line 3.*no saved values"),
        ("Stations", "B2", "Machine", "Did you mean 'machines'"),
        ("Stations", "A4", "oven", "line 4.*has a row already"),
        ("Routes", "C4", "ovn", "'Routes', line 4: .*Did you mean 'oven'"),
        ("Routes", "D4", "30 min", "line 4.*with no unit"),
        ("Routes", "B4", 10, "line 4.*a step of that number already"),
        ("Routes", "G2", 25, "line 2.*has no 25 for 'A'"),
        ("Routes", "D1", "Time", "does not state its time unit"),
        ("Releases", "A3", "C", "'Releases', line 3.*unknown product 'C'"),
        ("Releases", "B1", "rate (lots/day)", "states no unit.*minutes and days"),
        ("Outages", "A3", "kiln", "'Outages', line 3.*unknown station"),
        ("Outages", "F2", 100, "line 2.*a breakdown has no such key"),
    ],
)
def test_a_slip_is_placed(tmp_path, sheet, cell, value, message):
    with pytest.raises(InputError, match=message):
        load_fab(typed(tmp_path, sheet, cell, value))


@pytest.mark.filterwarnings("ignore:.*above the table")
def test_a_column_of_the_users_own_is_warned_of(tmp_path):
    with pytest.warns(FabgymWarning, match="'Vendor' has no effect"):
        load_fab(typed(tmp_path, "Stations", "D2", "Vendor"))


@pytest.mark.filterwarnings("ignore:.*above the table")
def test_a_misspelt_product_does_not_split_its_route_in_silence(tmp_path):
    with pytest.warns(FabgymWarning, match="taken as one product"):
        assert load_fab(typed(tmp_path, "Routes", "A3", "a")) == load_fab(typed(tmp_path))
    with pytest.warns(FabgymWarning, match="'AA' has a route but no releases"):
        load_fab(typed(tmp_path, "Routes", "A3", "AA"))
    save_fab(LINE, tmp_path / "line.xlsx")
    book = load_workbook(tmp_path / "line.xlsx")
    book["routes"]["A2"] = "Logic"
    book.save(tmp_path / "line.xlsx")
    with pytest.raises(InputError, match=r"line 2.*Did you mean 'logic'"):
        load_fab(tmp_path / "line.xlsx")


@pytest.mark.parametrize("source", ["I", "II", "intel", "foundry", LINE])
def test_there_and_back(tmp_path, source):
    assert there_and_back(source, tmp_path) == load_fab(source)


@settings(max_examples=15)
@given(random_fabs())
def test_random_fabs_there_and_back(tmp_path_factory, values):
    try:
        fab = Fab.load(values)
    except InputError:
        assume(False)
    assert there_and_back(fab, tmp_path_factory.getbasetemp()) == fab


def test_listed_lots_a_release_rule_and_odd_names(tmp_path):
    name = '=SUM(1, "光") \\.x'
    fab = Fab.load(
        SMALL,
        name=name,
        stations={name: {"setup": {"changes": [{"after": "s", "time": 2}], "min_run": {"s": 3}}}},
        products={"1.50": {"route": [{"station": name, "time": 0.1 + 0.2, "setup": "s"}]}},
        lot_lists={"list": {"product": "1.50", "release": [0, 2.5], "due": [9, 8]}},
        initial=[{"product": "1.50", "count": 2}],
        crew={"all": {"operates": [name]}},
        release_rule={"name": "conwip", "limit": 4},
    )
    assert there_and_back(fab, tmp_path) == fab
    assert load_workbook(tmp_path / "fab.xlsx")["stations"]["A2"].data_type == "s"


@pytest.mark.parametrize("name", ["two  spaces", "escape\x1b"])
def test_what_a_workbook_cannot_hold_is_named(tmp_path, name):
    fab = Fab.load(SMALL, name=name)
    with pytest.raises(InputError, match=f"cannot hold .*{name[:5]}"):
        save_fab(fab, tmp_path / "fab.xlsx")
    save_fab(fab, tmp_path / "fab.toml")
    assert [path.name for path in tmp_path.iterdir()] == ["fab.toml"]
    assert load_fab(tmp_path / "fab.toml") == fab


def test_a_workbook_is_a_fab_wherever_a_fab_file_is(cli):
    assert cli("convert", LINE, "--out", "line.xlsx", "--json").json()["steps"] == 8
    runs = [cli("simulate", fab, "--days", 30, "--json").json() for fab in (LINE, "line.xlsx")]
    assert runs[0] == runs[1]
    assert gym.make("fabgym/FabDispatch-v0", fab="line.xlsx").unwrapped.scenario.fab == load_fab(
        LINE
    )
    for out in "line.xlsx", "line.csv":
        assert cli("convert", LINE, "--out", out).status == 2


def test_the_first_format_opens():
    samples = ROOT / "tests" / "samples"
    assert load_fab(samples / "fab-v1.xlsx") == load_fab(samples / "fab-v1.toml")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
def test_smt2020_there_and_back(tmp_path, reference_data):
    fab = load_fab(reference_data / "smt2020" / "HVLM_Model.asd")
    assert there_and_back(fab, tmp_path) == fab
