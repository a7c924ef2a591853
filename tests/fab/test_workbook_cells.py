"""A workbook's cell or heading is converted or refused, and never passed over for a default."""

import re
from datetime import time, timedelta
from zipfile import ZipFile

import pytest
from openpyxl import Workbook

from fabgym import FabgymWarning, InputError
from fabgym.fab import load_fab

SHEETS = {
    "fab": {"key": ["time unit"], "value": ["minute"]},
    "stations": {"station": ["bake", "coat"], "machines": [3, 2]},
    "routes": {"product": ["A", "A"], "step": [1, 2], "station": ["bake", "coat"], "time": [9, 6]},
    "releases": {"product": ["A"], "rate": [0.05]},
}
LIST = {"lot lists": {"list": ["early"], "product": ["A"]}}


@pytest.fixture
def save(tmp_path):
    """Save `SHEETS` with other columns. None removes a column or sheet; a pair has a format."""

    def write(hidden=(), **changes):
        book = Workbook()
        book.remove(book.active)
        for title, columns in (SHEETS | changes).items():
            if columns is None:
                continue
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title in hidden else "visible"
            columns = {k: v for k, v in (SHEETS.get(title, {}) | columns).items() if v is not None}
            for place, (heading, values) in enumerate(columns.items(), 1):
                for line, value in enumerate([heading, *values], 1):
                    cell = sheet.cell(line, place)
                    if isinstance(value, tuple):
                        cell.value, cell.number_format = value
                    else:
                        cell.value = value
        book.save(tmp_path / "fab.xlsx")
        return tmp_path / "fab.xlsx"

    return write


def step_times(path):
    return [step.time.average for step in load_fab(path).products["A"].route]


def test_a_hidden_sheet_counts(save):
    outages = {"station": ["coat"], "kind": ["breakdown"], "between": [900], "repair": [100]}
    fab = load_fab(save(outages=outages, hidden=["outages", "routes"]))
    assert fab.stations["coat"].availability == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("heading", "cells", "minutes"),
    [
        ("time (min)", [timedelta(hours=26, minutes=30), 6], [1590, 6]),
        ("time (h)", [time(0, 45), 0.5], [45, 30]),
        ("time", ["1:10:00", timedelta(seconds=30)], [70, 0.5]),
        ("time (sec/lot)", [90, 30], [1.5, 0.5]),
        ("Time [in hours]", [2, 0.1], [120, 6]),
        ("time (hrs. per batch)", [2, 1], [120, 60]),
        ("time\uff08d\uff09", [1, 0.25], [1440, 360]),
    ],
)
def test_times_are_converted(save, heading, cells, minutes):
    assert step_times(save(routes={"time": None, heading: cells})) == minutes


def test_a_row_of_units_counts_as_the_headings_units(save):
    routes = {column: [None, *cells] for column, cells in SHEETS["routes"].items()}
    with pytest.warns(FabgymWarning, match="row of units"):
        assert step_times(save(routes=routes | {"time": ["h", 2, 1]})) == [120, 60]


@pytest.mark.parametrize(("unit", "lots"), [("lots/day", 72), ("per hour", 3), ("lots/wk", 504)])
def test_rates_are_converted(save, unit, lots):
    assert load_fab(save(releases={"rate": None, f"rate ({unit})": [lots]})).release.rate == 0.05


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("probability (%)", 0.5),
        ("probability %", 0.5),
        ("probability (%)", (0.005, "0.0%")),
        ("probability (%)", (0.5, '0.0"%"')),
        ("probability", (0.005, "0.0%")),
        ("probability (ppm)", 5000),
    ],
)
def test_half_a_percent(save, heading, cell):
    assert load_fab(save(routes={heading: [None, cell]})).visits("A").tolist() == [1, 0.005]


def test_what_counts_wafers_or_lots_is_not_converted(save):
    outages = {"station": ["bake", "coat"], "kind": ["maintenance"] * 2, "time": [5, 5]}
    outages |= {"clock": ["wafers", None], "every (h)": [500, 2]}
    fab = load_fab(save(outages=outages, stations={"batch (min)": [2], "batch max (lots)": [4]}))
    assert [station.maintenance[0].every for station in fab.stations.values()] == [500, 120]
    assert (fab.stations["bake"].batch.min, fab.stations["bake"].batch.max) == (2, 4)


def test_a_bare_column_among_several_units_is_refused_until_it_has_one(save):
    sheets = {"fab": None, "routes": {"time": None, "time (h)": [1, 2]}}
    sheets["stations"] = {"load time (s)": [36]}
    with pytest.raises(InputError, match="'rate': it states no unit"):
        load_fab(save(**sheets))
    fab = load_fab(save(**sheets, releases={"rate": None, "rate (lots/day)": [12]}))
    assert (fab.time_unit, fab.stations["bake"].load_time, fab.release.rate) == ("hour", 0.01, 0.5)


def test_the_cures_for_units_of_wafers_work(save):
    routes = {"time": None, "time (s)": [12, 6], "per wafer": ["yes", "yes"]}
    stations = {"batch max (wafers)": [50], "batch unit": ["wafers"]}
    fab = load_fab(save(routes=routes, stations=stations))
    assert fab.raw_process_time("A") == pytest.approx(25 * 18 / 60)
    assert fab.batch_lots("A", 0) == (1, 2)


def test_the_time_unit_above_numbers_is_no_row_of_units(save):
    fab = load_fab(save(fab={"key": ["time unit", "wip limit"], "value": ["hour", 40]}))
    assert (fab.time_unit, fab.wip_limit) == ("hour", 40)


@pytest.mark.filterwarnings("ignore:.*row of units")
@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"releases": {"rate": None, "rate (lots/month)": [9]}}, "line 1.*'lots/month' is not"),
        ({"releases": {"rate": None, "rate (wafers/day)": [9]}}, "'wafers/day' is not understood"),
        ({"releases": {"rate": None, "rate (h)": [9]}}, "'h' is not understood"),
        ({"routes": {"time": None, "time (shifts)": [1, 2]}}, "'shifts' is not understood"),
        ({"routes": {"time": None, "time (s/wafer)": [1, 2]}}, "add a column 'per wafer'"),
        ({"routes": {"time": ["1:30", 2]}}, "line 2.*'1:30' is not a finite number"),
        ({"routes": {"time unit": ["h", "min"]}}, "a column of units is not read"),
        ({"routes": {"time scv (%)": [50]}}, "'%' is not understood"),
        ({"routes": {"time": None, "time (h)": [1, 2], "time low": [1]}}, "minutes, or in hours"),
        ({"routes": {"step": ["?", "?"]}}, "line 2, column 'step'"),
        ({"routes": {"batch group": ["-", "-"]}}, "line 2, column 'batch group': '-' is no value"),
        ({"stations": {"load time in seconds": [30]}}, "is 'load time' meant"),
        ({"stations": {"batch max (wafers)": [50]}}, "add a column 'batch unit'"),
        ({"stations": {"machines": [3, "?"]}}, r"line 3, column 'machines': '\?' is no value"),
        ({"stations": {"machines": ["n/a", 2]}}, "line 2, column 'machines'"),
        ({"stations": {"machines": ["three", 2]}}, "line 2, column 'machines'"),
        ({"stations": {"machines": ["=1+2", 2]}}, "line 2, column 'machines'.*no saved values"),
        ({"stations": {"machines": [3, timedelta(days=2)]}}, "line 3.*shows a duration"),
        ({"stations": {"cascade": ["?"]}}, "line 2, column 'cascade'"),
        ({"fab": {"key": ["time unit", "wip limit"], "value": ["h", "NaN"]}}, "line 3"),
        ({"fab": {"key": ["time unit", "transport time (s)"], "value": ["h", 9]}}, "has a unit"),
        ({"Releases_": SHEETS["releases"]}, "Keep one"),
        (
            LIST | {"listed lots": {"list": ["early"] * 2, "release": [None, 1], "due": [5, None]}},
            "line 2, column 'release': the cell is empty",
        ),
        (
            LIST | {"listed lots": {"list": ["early"] * 2, "release": [0, 1], "due": [5, None]}},
            "line 3, column 'due': the cell is empty",
        ),
    ],
)
def test_what_is_not_understood_is_refused(save, sheets, message):
    with pytest.raises(InputError, match=message):
        load_fab(save(**sheets))


@pytest.mark.parametrize(
    "cell",
    [
        '<c r="B3" t="str"><f>1+1</f></c>',
        '<c r="B3" t="str"><f>1+1</f><v></v></c>',
        "<c t='n' r='B3'><f>1+1</f><v/></c>",
        "<c><f>1+1</f><v>0</v></c>",
        '<c r="B3"><f t="shared" si="0"/></c>',
    ],
)
def test_a_formula_that_was_never_calculated_is_refused_however_it_is_written(save, cell):
    path = save()
    with ZipFile(path) as old, ZipFile(path.with_name("new.xlsx"), "w") as new:
        for name in old.namelist():
            part = old.read(name)
            if name.endswith("sheet2.xml"):
                part = re.sub(rb'<c r="B3".*?</c>', cell.encode(), part)
            new.writestr(name, part)
    with pytest.raises(InputError, match=r"line 3, column 'machines'.*no saved values"):
        load_fab(path.with_name("new.xlsx"))
