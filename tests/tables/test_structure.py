"""Headers, separators, workbooks, and the rows that hold no data."""

import csv
import gzip
import io
import re
import subprocess
import sys
import warnings
from datetime import UTC, datetime
from unittest.mock import patch
from zipfile import ZipFile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from fabgym import FabgymWarning, InputError
from fabgym.core.tables import body, grids
from fabgym.tables import Layout, read_table

quiet = pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")


def test_rows_without_data_are_counted_and_lines_keep_their_numbers(table):
    text = (
        "Tool log; March\n\nTool;Thickness (nm);Note\n;nm;\nA;1,5;\n;;\n# paused\n"
        "Tool;Thickness (nm);Note\nB;2,5;late\nTotal;4;\n"
    )
    with pytest.warns(FabgymWarning) as caught:
        read = table(text, ["tool", "thickness"], ["recipe"])
    assert str(caught[0].message).endswith(
        "left out 1 row above the table (line 1); 1 row of comment (line 7); 1 row repeating the "
        "header (line 8); 1 row of units (line 4); 1 row of totals (line 10)."
    )
    assert read.lines.tolist() == [5, 9]
    assert read.numbers("thickness").tolist() == [1.5, 2.5]
    assert (read.others, "recipe" in read, read.text("recipe", "")) == (["Note"], False, ["", ""])


def test_data_that_looks_like_a_remark_is_kept(table):
    read = table("lot,value\n#12,1\nTotal,2\nSum,3\nTotal,4\n", ["lot", "value"])
    assert read.text("lot") == ["#12", "Total", "Sum", "Total"]


def test_a_spoilt_first_row_is_not_taken_for_units(table):
    with pytest.raises(InputError, match=r"line 2.*'failed'"):
        table("tool,value\nA,failed\nA,2\n", ["tool", "value"]).numbers("value")


def test_incomplete_rows_are_counted(table):
    with pytest.warns(FabgymWarning, match=r"1 row with no a \(line 3\); 2 rows with no b"):
        read = table("a,b\n1,2\n,3\n4,n/a\n5\n6,7\n", ["a", "b"], ["c"]).complete("a", "b", "c")
    assert read.lines.tolist() == [2, 6]
    with pytest.raises(InputError, match="no complete row"):
        table("a,b\n1,\n2,\n", ["a", "b"]).complete("b")


@pytest.mark.parametrize("rows", ["1,a 2,b 2,c 3,d", "3,d 2,c 2,b 1,a", "2,b 3,d 1,a 2,c"])
def test_time_order(table, rows):
    read = table("t,x\n" + rows.replace(" ", "\n"), ["t", "x"])
    assert read.in_time_order("t").text("x") == list("abcd")


def test_the_users_own_names(table):
    layout = Layout({"Time": "wann", "tool": "product"})
    read = table("Wann,Product,Time\n1,A,2\n", ["time", "tool"], ["product"], layout=layout)
    assert (read.text("time"), read.text("tool"), "product" in read) == (["1"], ["A"], False)
    with pytest.raises(InputError, match="Did you mean 'time'"):
        table("a\n1\n", ["time"], layout=Layout({"tme": "a"}))
    with pytest.raises(InputError, match="no column is named 'b'"):
        table("a\n1\n", ["a"], ["time"], layout=Layout({"time": "b"}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("tool,value\n", "no rows"),
        ("Log\ntools,value\nA,1\n", "line 2: .*Is 'tools' meant for 'tool'.*--column tool=NAME"),
        ("tool,value,Value\nA,1,2\n", "columns 2 and 3 are both named"),
        ("tool,value\nA,1\nB,2,5\n", "line 3: this row has more cells"),
        ("tool,value,\nA,1,\nB,2,5\n", "line 3: this row has more cells"),
        ('value,tool\n1,"A\n2,B\n3,C\n', "line 2: a quote opens"),
        ('tool,value\n"A,1\n' + "B,2\n" * 40_000, "line 2"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_is_explained(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text, ["tool", "value"], layout=Layout(from_flags=True))


def test_one_of_the_optional_columns_must_be_there(table):
    with pytest.raises(InputError, match="name a column 'a' or 'b'"):
        table("1\n2\n1\n", (), ["a", "b"])


def test_sizes_are_limited(table, monkeypatch):
    monkeypatch.setattr(grids, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="more than 1,000 cells"):
        table("a,b\n" + "1,2\n" * 600, ["a"])


def test_a_simulators_own_files(table):
    options = {"layout": Layout(dates="mdy"), "comment": "~", "allow_empty": True}
    read = table(
        '~ "old\nGROUP\tRPT#\tSTART\tNEW\nG\t10.0\t01/02/18\n\t7\t\tx\n', ["group"], **options
    )
    assert read.header == ("GROUP", "RPT#", "START", "NEW")
    assert (read.text("group", ""), read.integers("RPT#").tolist()) == (["G", ""], [10, 7])
    assert read.times("START", 0)[0] == datetime(2018, 1, 2, tzinfo=UTC).timestamp()
    empty = table("GROUP\tRPT#\n", ["group"], **options).complete("group")
    assert (len(empty), empty.others, empty.times("RPT#").size) == (0, [], 0)


@quiet
@pytest.mark.parametrize(
    "text",
    [
        "12\n6.5\n20",
        "12\n6,5\n20\n",
        "12,\n6.5,\n20,\n",
        ";12\n;6,5\n;20\n",
        "Plan 2024\n\nLots\n12\n6.5\n20\n",
        "shift,demand\n-,-\n1,12\n2,6.5\n3,20\n",
        "Demand\n12,0\n6,5\n20,0\n",
        "shift,Demand (lots)\n1,12\n2,6.5\n3,20\nTotal,38.5\n",
    ],
)
def test_a_series_needs_no_header(table, text):
    assert table(text, ["demand"], bare=True).numbers("demand").tolist() == [12, 6.5, 20]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,12\n2,15\n", "one number or two"),
        ("shift,lots\n1,12\n2\n", "no column is named 'demand'"),
        ("1;12\n2;15\n3\n", "no column is named 'demand'"),
        ("n/a\n15\n", "line 1.*no value"),
        ("12 lots\n15\n", "line 1.*not a finite number"),
        ("shift\n1\n2\n", "no column is named 'demand'"),
        ("demand\n-\n2\n", "line 2.*no value"),
        ("shift,demand\n1,\n2,15\n", "line 2.*no value"),
    ],
)
def test_a_series_never_shifts_in_silence(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text, ["demand"], ["shift"], bare=True).numbers("demand")


def test_a_gap_in_a_series_is_counted(table):
    with pytest.warns(FabgymWarning, match=r"1 row with no value \(line 2\)"):
        table("1\n\n3\n\n\n", ["demand"], bare=True)


def test_a_workbook(tmp_path):
    book = Workbook()
    book.active.append(["About this log"])
    for name in "March", "April":
        sheet = book.create_sheet(name)
        for row in [], ["time", "tool", "value"], [datetime(2024, 3, 9, 5), 7, 71.907]:
            sheet.append(row)
        sheet.append(["09.03.2024 06:00", "e\u0301", "1,5"])
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match=r"'March' and .*'April'.*--sheet"):
        read_table(tmp_path / "log.xlsx", ["time", "value"], layout=Layout(from_flags=True))
    read = read_table(tmp_path / "log.xlsx", ["time", "value"], layout=Layout(sheet="april"))
    assert read.numbers("value").tolist() == [71.907, 1.5]
    assert read.times("time")[1] - read.times("time")[0] == 3600
    assert (read.text("tool"), read.lines.tolist()) == (["7", "\u00e9"], [3, 4])

    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "log.xlsx").read_bytes()[:-300])
    with ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("a.csv", "time\n1\n")
    for name in "cut.xlsx", "other.zip":
        with pytest.raises(InputError, match="not a readable workbook"):
            read_table(tmp_path / name, ["time"])


@quiet
@settings(max_examples=100)
@given(
    rows=st.lists(
        st.tuples(
            st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)),
            st.text('abÄß光,;|"', min_size=1, max_size=6),
            st.floats(-1e7, 1e7),
        ),
        min_size=1,
        max_size=8,
    ),
    separator=st.sampled_from(",;\t|"),
    comma=st.booleans(),
    grouped=st.sampled_from(["", ","]),
    dates=st.sampled_from(["%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M", "%d %b %Y %I:%M %p"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from([[], [["Log, March"], []], [["Tool", "all"], ["Rows", "8"]]]),
    order=st.permutations(range(3)),
)
def test_any_way_of_saving_gives_the_same_values(
    tmp_path_factory, rows, separator, comma, grouped, dates, encoding, title, order
):
    marks = str.maketrans(",.", ".,") if comma else {}
    lines = [["TIME", " Tool", "value "]]
    lines += [[f"{t:{dates}}", name, f"{v:{grouped}.2f}".translate(marks)] for t, name, v in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(title + [[r[n] for n in order] for r in lines])
    path = tmp_path_factory.getbasetemp() / "saved.txt"
    path.write_bytes(text.getvalue().encode(encoding))

    read = read_table(path, ["time", "tool", "value"])
    minutes = [t.replace(second=0, microsecond=0, tzinfo=UTC).timestamp() for t, _, _ in rows]
    assert read.times("time").tolist() == minutes
    assert read.text("tool") == [name for _, name, _ in rows]
    assert read.numbers("value").tolist() == [round(value, 2) for _, _, value in rows]


PIECES = [*'a,;\t\n\n"#-/.:e0912 \0\u200b\x1c', "Total", "n/a", "2024", "Mar", "+", "PM", "sep="]


@quiet
@settings(max_examples=400)
@given(
    start=st.sampled_from([b"", b"a\n", b"a,b\n", b"b;a\n", b"PK\x03\x04"]),
    rest=st.binary() | st.lists(st.sampled_from(PIECES), max_size=30).map("".join).map(str.encode),
    bare=st.booleans(),
    reader=st.sampled_from(["text", "numbers", "integers", "times", "in_time_order", "complete"]),
)
def test_any_bytes_give_values_or_a_message(tmp_path_factory, start, rest, bare, reader):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(start + rest)
    try:
        read = read_table(path, ["a"], bare=bare)
        fine = 0 < len(getattr(read, reader)("a")) <= len(read)
    except InputError as error:
        fine = str(path) in str(error)
    assert fine


ODD_LINES = ["", ",,", "a,b,c", "# note", '"x,y",2,3', '"two\nlines",2,3', "1,2", " 1 , 2  2,3"]
ODD_LINES += ['"1","2","3"', '1,5" wafer,3', "e\u0301,\u00a0,光", ",2,3", '"a""b",2," 3"', "1,2,3,"]


@given(st.lists(st.tuples(st.sampled_from([*ODD_LINES, "7,8,9"]), st.integers(1, 9)), min_size=9))
def test_a_long_file_reads_in_pieces_as_it_does_by_rows(tmp_path_factory, runs):
    path = tmp_path_factory.getbasetemp() / "long.csv"
    middle = "".join(f"{line}\n" * count + "4,5,6\n" * 9 for line, count in runs)
    path.write_text("a,b,c\n" + "1,2,3\n" * 420 + middle + "1,2,3\n" * 9, encoding="utf-8")

    def read(piece):
        with patch.object(grids, "_PIECE", piece), warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            table = read_table(path, ["a", "b", "c"])
        return (
            [table.text(c, "") for c in "abc"],
            table.lines.tolist(),
            [str(w.message) for w in said],
        )

    assert read(16) == read(2**20)


def test_long_columns_that_were_not_asked_for_can_still_be_read(table, monkeypatch):
    monkeypatch.setattr(body, "_SPARE_BYTES", 100)
    read = table("a,b,c\n" + "".join(f"1,{n},\n" for n in range(300)), ["a"])
    assert (read.others, read.take([7, 299]).integers("b").tolist()) == (["b"], [7, 299])


def save_workbook(path, rows, merged=()):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_a_merged_cell_counts_in_each_of_its_rows(tmp_path):
    rows = [["tool", "value"], ["A", 1], [None, 2], ["B", 3], [], [None, 4]]
    path = save_workbook(tmp_path / "m.xlsx", rows, ["A2:A3", "A4:A5", "B4:B5"])
    read = read_table(path, ["tool", "value"])
    assert (read.text("tool", ""), read.numbers("value").tolist()) == ([*"AAB", ""], [1, 2, 3, 4])


def test_formulas_that_were_never_calculated(tmp_path):
    path = save_workbook(tmp_path / "f.xlsx", [["a", "b"], [1, 2], [2, "=A3+1"]])
    read = read_table(path, ["a", "b"])
    assert read.numbers("a").tolist() == [1, 2]
    with pytest.raises(InputError, match=r"line 3, column 'b': the formulas .* no saved values"):
        read.complete("b")
    with ZipFile(path) as old, ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>3</v>", old.read(name)))
    assert read_table(tmp_path / "saved.xlsx", ["b"]).numbers("b").tolist() == [2, 3]


def test_a_half_converted_column_is_warned_of(tmp_path):
    def read(converted):
        path = save_workbook(tmp_path / "h.xlsx", [["t"], [converted], ["14/05/2023 08:00"]])
        return read_table(path, ["t"]).times("t")

    with pytest.warns(FabgymWarning, match=r"line 2.*disagree on the order"):
        read(datetime(2023, 11, 5, 8))
    with warnings.catch_warnings(action="error"):
        assert read(datetime(2023, 5, 11, 8)) @ [-1, 1] == 3 * 86400


def test_plain_text_needs_no_heavy_library(tmp_path):
    (tmp_path / "a.csv").write_text("t\n09.03.2024 05:00\n")
    program = (
        "import sys; from fabgym.tables import read_table\n"
        "read_table(sys.argv[1], ['t']).times('t')\n"
        "assert not {'pandas', 'openpyxl', 'dateutil', 'charset_normalizer'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "a.csv"], check=True)


def test_a_strict_workbook(tmp_path):
    path = save_workbook(tmp_path / "usual.xlsx", [["t", "x"], [datetime(2024, 3, 9, 5), 1.5]])
    usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
    with ZipFile(path) as old, ZipFile(tmp_path / "strict.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(usual, rb"http://purl.oclc.org/ooxml/\1/", old.read(name)))
    read = read_table(tmp_path / "strict.xlsx", ["t", "x"])
    assert (read.text("t"), read.numbers("x").tolist()) == (["2024-03-09 05:00:00"], [1.5])


def test_escaped_control_characters_are_no_part_of_a_name(tmp_path):
    rows = [["tool_x000D_"], ["CMP 1_x000D_\n"], ["CMP_x0009_1"], ["CMP_x1200_"]]
    read = read_table(save_workbook(tmp_path / "e.xlsx", rows), ["tool"])
    assert read.text("tool") == ["CMP 1", "CMP 1", "CMP_x1200_"]


def test_a_date_in_a_format_of_east_asian_excel(tmp_path):
    book = Workbook()
    book.active.append(["t"])
    book.active.cell(2, 1, 45360.25).number_format = "0.00"
    book.save(tmp_path / "number.xlsx")
    with ZipFile(tmp_path / "number.xlsx") as old, ZipFile(tmp_path / "date.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'numFmtId="2"', b'numFmtId="31"'))
    assert read_table(tmp_path / "date.xlsx", ["t"]).text("t") == ["2024-03-09 06:00:00"]


def test_a_hidden_sheet_is_read_or_named(tmp_path):
    book = Workbook()
    for title, rows in ("new", [["a"], [1]]), ("old", [["a", "b"], [2, 3]]):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book["old"].sheet_state = "hidden"
    book.save(tmp_path / "h.xlsx")
    with pytest.warns(FabgymWarning, match="'old' has these columns too, but is hidden"):
        assert read_table(tmp_path / "h.xlsx", ["a"]).text("a") == ["1"]
    assert read_table(tmp_path / "h.xlsx", ["b"]).text("b") == ["3"]


def test_na_is_a_name_among_names_and_no_value_among_numbers(table):
    read = table("region,x\nEU,1\nNA,2\nNone,3\nNULL,4\nEU,NA\n", ["region", "x"])
    with pytest.warns(FabgymWarning) as caught:
        assert read.complete("region", "x").text("region") == ["EU", "NA", "None"]
    assert "'NA' is taken as the name of a region" in str(caught[0].message)


def test_a_gzip_file(tmp_path, monkeypatch):
    packed = gzip.compress(b"a\n" + b"7\n" * 999)
    (tmp_path / "a.csv.gz").write_bytes(packed)
    assert read_table(tmp_path / "a.csv.gz", ["a"]).numbers("a").sum() == 7 * 999
    (tmp_path / "cut.csv.gz").write_bytes(packed[:-9])
    with pytest.raises(InputError, match="damaged gzip"):
        read_table(tmp_path / "cut.csv.gz", ["a"])
    monkeypatch.setattr(grids, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(tmp_path / "a.csv.gz", ["a"])
