"""Instants in every spelling, and time columns against each other."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fabgym import FabgymWarning, InputError
from fabgym.tables import Layout, read_table

pytestmark = pytest.mark.filterwarnings("error")

DATES = {
    "ymd": ["%Y-%m-%d", "%Y/%-m/%-d", "%Y.%m.%d", "%Y_%m_%d", "%Y%m%d", "%y-%m-%d", "%y-%b-%d"],
    "dmy": [
        "%d.%m.%Y",
        "%-d.%-m.%y",
        "%d/%m/%Y",
        "%d-%m-%y",
        "%d-%b-%y",
        "%a, %-d %B %Y",
        "%d%b%Y",
    ],
    "mdy": ["%-m/%-d/%Y", "%m/%d/%y", "%m-%d-%Y", "%b %-d, %Y", "%A, %B %d %Y"],
}
DATES["ymd"] += ["%Y-%b-%d", "%Y年%-m月%-d日", "%Y. %-m. %-d."]
CLOCKS = ["%H:%M", "%-H:%M:%S", "%H:%M:%S.%f", "%H:%M:%S,%f", "%H.%M", "%H.%M.%S.%f", "%H-%M"]
CLOCKS += ["%H-%M-%S", "%H-%M-%S-%f", "%H_%M_%S", "%H%M", "%H%M%S", "%H%M%S%f", "%Hh%M"]
CLOCKS += ["%-I:%M %p", "%I:%M:%S%p", "%I.%M.%S.%f000 %p", "%H時%M分%S秒"]
WHOLE = {
    "%Y%m%d%H%M": "ymd",
    "%Y%m%d%H%M%S": "ymd",
    "%Y%m%d%H%M%S%f": "ymd",
    "%Y%m%d%H%M%S.%f": "ymd",
    "%Y%m%dT%H%M%S%z": "ymd",
    "%d%m%Y%H%M%S": "dmy",
    "%Y-%m-%d-%H.%M.%S.%f": "ymd",  # DB2
    "%d-%b-%y %I.%M.%S.%f %p %z": "dmy",  # Oracle
    "%d%b%y:%H:%M:%S": "dmy",  # SAS
    "%d/%b/%Y:%H:%M:%S %z": "dmy",
    "%a %b %d %H:%M:%S %Y": "mdy",
    "%a %b %d %Y %H:%M:%S GMT%z (Local Time)": "mdy",
    "%H:%M %d/%m/%Y": "dmy",
}
SPELLINGS = st.sampled_from(list(WHOLE.items())) | st.builds(
    lambda date, gap, clock, zone: (date[0] + gap + clock + zone, date[1]),
    st.sampled_from([(date, order) for order, dates in DATES.items() for date in dates]),
    st.sampled_from([" ", "T", "_", "-", ", "]),
    st.sampled_from(CLOCKS),
    st.sampled_from(["", "", " %z", " UTC%z"]),
)


def written(moment, spelling):
    for code in "dmHI":  # not every system knows the codes without a leading zero
        spelling = spelling.replace(f"%-{code}", str(int(format(moment, f"%{code}"))))
    return format(moment, spelling)


@settings(max_examples=600)
@given(
    moments=st.lists(
        st.datetimes(datetime(1995, 1, 1), datetime(2040, 1, 1)), min_size=1, max_size=5
    ),
    spelling=SPELLINGS,
    offset=st.sampled_from([0, 60, -300, 330, 540]),
)
def test_random_instants_come_back(tmp_path_factory, moments, spelling, offset):
    spelling, order = spelling
    zone = timezone(timedelta(minutes=offset)) if "%z" in spelling else UTC
    lost = {
        part: 0 for part, code in (("second", "%S"), ("microsecond", "%f")) if code not in spelling
    }
    moments = [moment.replace(tzinfo=zone, **lost) for moment in moments]
    path = tmp_path_factory.getbasetemp() / "instants.csv"
    lines = "".join(f"{written(moment, spelling)};x\n" for moment in moments)
    path.write_text(f"t;u\n{lines}", encoding="utf-8")
    expected = pytest.approx([moment.timestamp() for moment in moments], abs=1e-6, rel=0)

    assert read_table(path, ["t"], layout=Layout(dates=order)).times("t").tolist() == expected
    if "%y" not in spelling:  # with the order unstated: the same, or a question
        try:
            found = read_table(path, ["t"]).times("t").tolist()
        except InputError as error:
            found = str(error)
        assert found == expected or "may mean" in found


@pytest.fixture
def between(table):
    """The minutes from a to b in each row."""

    def read(*rows, header="a;b", **layout):
        text = "\n".join([header, *rows])
        times = table(text, ["a", "b"], layout=Layout(**layout)).time_columns("a", "b")
        return ((times["b"] - times["a"]) / 60).tolist()

    return read


@pytest.mark.parametrize(
    "row",
    [
        "2023-07-04_11-40-00;2023-07-04_12-10-00",
        "20230704114000250;20230704121000250",
        "2023-10-29 02:45 CEST+2;2023-10-29 02:15 CET+1",
        "26-MAR-23 01.45.00 AM EUROPE/BERLIN;26-MAR-23 03.15.00 AM EUROPE/BERLIN",
        "12/07/2023 23:45;13/07/2023 00:15",
        "2023-07-04 23:30;2023-07-04 24:00",
        "2023. 7. 4. 오전 11:45;2023. 7. 4. 오후 12:15",
        "Jul 4 2023 11:40:00:000AM;Jul 4 2023 12:10:00:000PM",
        "July 4th, 2023 at 11:30 am;July 4th, 2023 at 12 pm",
    ],
)
def test_half_an_hour(between, row):
    assert between(row) == [30]


def test_a_short_year_may_come_first(between):
    rows = "23-Jul-14 23:45;23-Jul-15 00:15", "23-Jul-15 01:00;23-Jul-15 01:30"
    assert between(*rows, dates="ymd") == [30, 30]
    with pytest.raises(InputError, match="23 July 2014 or 14 July 2023"):
        between(*rows)
    assert between("230714234500;230715001500", dates="ymd") == [30]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["2023-07-04 11:40+02:00;2023-07-04 12:10"], "column 'b'.*with and without a zone"),
        (["2023-07-04 11:40;720"], "column 'b'.*mix dates and plain numbers"),
        (["13/07/2023 11:40;07/13/2023 12:10"], "column 'b'.*order: day, month, year"),
        (["2023-07-04 11:40 EST+5;2023-07-04 12:10 EST+5"], "two different zones"),
        (["2023-07-04 11-40-00-05;2023-07-04 12-10-00-05"], "not a whole date"),
        (["2023-07-04 11:40-30;2023-07-04 12:10-30"], "no zone's offset"),
        (["2023-07-04 11:60;2023-07-04 12:10"], "no such time of day"),
        (["4 July 11:40:00;4 July 12:10:00"], "not a whole date"),
        (["13.07. 11.40.00;13.07. 12.10.00"], "not a whole date"),
        (["2023-10-29 02:30 Europe/Berlin;2023-10-29 04:00 Europe/Berlin"], "clocks change"),
        (["13.07.2023;13.07.2023", "07/08/2023;14.07.2023"], "line 3.*not written like"),
        (["7/13/23 1:00 PM;7/13/23 2:00 PM", "7/13/23 3:00;7/13/23 4:00 PM"], "12 and 24 hours"),
        (["202302271100;202302271200", "202302301100;202303011200"], "line 3.*not a whole date"),
        (["2.02307E+13;2.02307E+13"], "a spreadsheet has rounded"),
        (["1688470800;1688472600000"], "another unit"),
    ],
)
def test_what_cannot_be_settled_is_refused(between, rows, message):
    with pytest.raises(InputError, match=message):
        between(*rows)


def test_the_units_in_the_header_must_agree(between):
    assert between("0;60", header="a (min);b [minutes]") == [1]
    with pytest.raises(InputError, match="another unit"):
        between("0;60", header="a (min);b (h)")


def test_what_is_probably_no_time_is_warned_of(between):
    with pytest.warns(FabgymWarning, match="column 'a'.*count as midnight"):
        between("2023-07-04;2023-07-04 12:10")
    with pytest.warns(FabgymWarning, match="line 3, column 'b'.*50 years"):
        between("2023-07-04;2023-07-05", "2023-07-04;9999-12-31")


def test_seconds_since_1970_stay_numbers(table):
    for unit in 1, 1000, 10**6:
        values = (1_688_470_800 + 977 * np.arange(50)) * unit
        read = table("t\n" + "\n".join(map(str, values)), ["t"])
        assert not read.holds_dates("t")
        assert read.times("t").tolist() == values.tolist()
