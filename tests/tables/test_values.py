"""Numbers, dates and labels in the spellings that people use."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fabgym import FabgymWarning, InputError
from fabgym.tables import Layout, read_table

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def column(table):
    def read(cells, separator=";", other="x", **layout):
        rows = "".join(f'"{cell}"{separator}"{other}"\n' for cell in cells)
        return table(f"a{separator}b\n{rows}", ["a"], layout=Layout(**layout, from_flags=True))

    return read


@pytest.mark.parametrize(
    ("cells", "separator", "values"),
    [
        (["12,5", "1.500", "1.234.567,8"], ";", [12.5, 1500, 1234567.8]),
        (["12.5", "1,500", "1,234,567.8"], ",", [12.5, 1500, 1234567.8]),
        (["71,907", "61,045"], ";", [71.907, 61.045]),
        (["71.907", "61.045", "12"], ",", [71.907, 61.045, 12]),
        (["0,125", "1,500"], "\t", [0.125, 1.5]),
        (["1\u00a0234,5", "1'234"], ";", [1234.5, 1234]),
        (["\u22123", "(4.5)", "6-", "+7", "\uff11\uff12"], ",", [-3, -4.5, -6, 7, 12]),
        (["1,5E+03", "2e-2", ",5"], ";", [1500, 0.02, 0.5]),
    ],
)
def test_numbers(column, cells, separator, values):
    assert column(cells, separator).numbers("a").tolist() == values


@pytest.mark.parametrize(
    ("cells", "separator"),
    [(["1,500", "12"], ","), (["1.500", "2.250"], ";"), (["1.500", "12"], ",")],
)
def test_a_mark_that_may_be_either_is_not_guessed(column, cells, separator):
    with pytest.raises(InputError, match=r"line 2, column 'a'.*may mean 1.5 or 1500.*--decimal"):
        column(cells, separator).numbers("a")
    point, comma = (column(cells, separator, decimal=mark).numbers("a")[0] for mark in ".,")
    assert (point, comma) == ((1.5, 1500) if "." in cells[0] else (1500, 1.5))


def test_another_column_settles_the_mark(column):
    assert column(["1.500"], other="0,25").numbers("a") == [1500]
    assert column(["1.500"], other="0.25").numbers("a") == [1.5]


@pytest.mark.parametrize(
    "cell", ["12 nm", "inf", "1e999", "1_000", "1,5", "50%", "1.2.3", "n/a", ""]
)
def test_a_bad_number_is_placed(column, cell):
    with pytest.raises(InputError, match=r"t\.csv, line 3, column 'a'"):
        column(["2.5", cell]).numbers("a")


def test_defaults_and_whole_numbers(column):
    assert column(["10.0", "", "#N/A"]).integers("a", -1).tolist() == [10, -1, -1]
    assert np.isnan(column(["1", "NaN"]).numbers("a", np.nan)[1])
    for cell in "10.5", "1e30":
        with pytest.raises(InputError, match=r"line 2.*whole number"):
            column([cell]).integers("a")


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-19 17:05",
        "2024-03-19T17:05:00.000",
        "2024-03-19T17:05:00Z",
        "2024-03-19 18:05:00+01:00",
        "2024-03-19 18:05 CET",
        "2024/3/19 17:05",
        "2024年3月19日 17:05",
        "19.03.2024 17:05",
        "19.3.24, 17.05",
        "19/03/2024 17:05",
        "19-03-2024 17:05:00",
        "3/19/2024 5:05 PM",
        "03/19/24 17:05:00",
        "19 Mar 2024 17:05",
        "March 19, 2024 5:05pm",
        "19-MAR-24 05.05.00.000000 PM",
        "Wed Mar 20 2024 01:05:00 GMT+0800",
        "20240319170500",
    ],
)
def test_dates(column, cell):
    read = column([cell])
    assert read.holds_dates("a")
    assert read.times("a") == [datetime(2024, 3, 19, 17, 5, tzinfo=UTC).timestamp()]


def test_one_order_of_day_and_month_holds_for_the_column(column):
    def days_apart(cells, **layout):
        return np.diff(column(cells, **layout).times("a"))[0] / 86400

    assert days_apart(["09.03.2024 05:00", "09.04.2024 05:00"]) == 31
    assert days_apart(["09/03/2024", "09/04/2024", "13/04/2024"]) == 31
    assert days_apart(["09/03/2024", "09/04/2024", "09/13/2024"]) == 1
    assert days_apart(["09/03/2024", "09/04/2024"], dates="mdy") == 1
    assert days_apart(["24-03-09", "24-03-10"], dates="ymd") == 1


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2024", "09/03/2024"], "line 3.*9 March 2024 or 3 September 2024.*--dates"),
        (["24-03-09", "24-03-10"], "line 2.*24 March 2009 or 9 March 2024"),
        (["13/03/2024", "03/14/2024"], "line 3.*not a whole date"),
        (["2024-02-28", "2024-02-30"], "line 3.*not a whole date"),
        (["05:00", "06:00"], "line 2.*not a whole date"),
        (["9 March"], "not a whole date"),
        (["2024-03-09 05:00 CST"], "not a whole date"),
        (["2024-03-09 05:00Z", "2024-03-09 06:00"], "line 3.*with and without a zone"),
    ],
)
def test_doubtful_dates_are_refused(column, cells, message):
    with pytest.raises(InputError, match=message):
        column(cells).times("a")


def test_plain_numbers_are_times_too(column):
    read = column(["481634410", "12,5"])
    assert not read.holds_dates("a")
    assert read.times("a").tolist() == [481634410, 12.5]


def test_labels_merge_aloud_under_the_commonest_spelling(column):
    read = column(["b", "ETCH 1", " etch\u00a01", "etch 1", "7.0", "7", "7"])
    with pytest.warns(FabgymWarning, match="'7' and '7.0'; 'etch 1' and 'ETCH 1'"):
        names, codes = read.labels("a")
    assert (names, codes.tolist()) == (["7", "b", "etch 1"], [1, 2, 2, 2, 0, 0, 0])


@settings(max_examples=40)
@given(
    seconds=st.integers(0, 10**7),
    stated=st.sampled_from([("s", "seconds"), ("mins", "minutes"), ("Hr", "hours"), ("d", "days")]),
    wanted=st.sampled_from(["second", "minute", "hour", "day"]),
)
def test_a_length_of_time_is_the_same_in_any_unit(tmp_path_factory, seconds, stated, wanted):
    length, (spelling, name) = timedelta(seconds=seconds), stated
    clock = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    path = tmp_path_factory.getbasetemp() / "lengths.csv"
    path.write_text(f"x,wait ({spelling})\n1,{length / timedelta(**{name: 1})!r}\n2,{clock}\n")
    expected = length / timedelta(**{f"{wanted}s": 1})
    found = read_table(path, ["wait"]).durations("wait", wanted)
    assert found.tolist() == pytest.approx([expected, expected], rel=1e-12)
