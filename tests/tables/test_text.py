import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fabgym import FabgymWarning, InputError
from fabgym.core.text import decode, read_text, read_toml


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_toml_reads_alike_however_it_was_saved(tmp_path, encoding, end):
    path = tmp_path / "a.toml"
    path.write_bytes(f'name = "A\u0308tzer"{end}runs =\u00a05{end}'.encode(encoding))
    assert read_toml(path) == {"name": "Ätzer", "runs": 5}


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", "Ätzer größe µm"),
        ("cp1251", "установка травления кремния"),
        ("cp1251", "Вадо Сабиле"),
        ("cp932", "エッチング装置の測定"),
        ("cp949", "식각 장비 측정 결과"),
        ("gbk", "刻蚀设备的测量结果和时间"),
    ],
)
def test_a_code_page_is_guessed_aloud(encoding, words):
    with pytest.warns(FabgymWarning, match=f"line 2 is '{words}'"):
        assert decode(f"tool\n{words}".encode(encoding), "f") == f"tool\n{words}"


@pytest.mark.filterwarnings("error")
def test_a_stated_code_page_is_not_guessed():
    assert decode("Łódź".encode("cp1250"), "f", "cp1250") == "Łódź"


def test_one_stray_byte_leaves_the_rest_of_the_utf8_alone():
    with pytest.warns(FabgymWarning, match="stray"):
        assert decode("größe ".encode() + b"caf\xe9", "f") == "größe café"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"\x89PNG\r\n\x1a\n" + bytes(range(32)) * 5, None, "not a text file"),
        (codecs.BOM_UTF16_LE + b"a\0b", None, "not whole utf-16"),
        (b"a", "utf-9", "unknown encoding"),
        (b"a", "base64", "unknown encoding"),
    ],
)
def test_what_is_not_text_is_refused(data, encoding, message):
    with pytest.raises(InputError, match=message):
        decode(data, "f", encoding)


def test_files_that_cannot_be_read_are_named(tmp_path):
    (tmp_path / "large").write_bytes(b"x" * (2**20 + 1))
    for name, message in ("none", "no such file"), (".", "folder"), ("large", "limit of 1 MB"):
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name, limit=2**20)


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("b = 0,5", "numbers like 1234.5"),
        ("b = \u201cII\u201d", "straight quotes"),
        ('b = "C:\\Users\\me"', "single quotes"),
        ("b = True", "small letters"),
        ("b = .5", "digit on each side"),
        ("b = ramp", "text in quotes"),
        ("b: 1", "key = value"),
        ("a = 2", "each key once"),
        ("b = [1, 2", "close each bracket"),
        ("b = " + "9" * 5000, "not valid TOML"),
    ],
)
def test_a_slip_in_toml_gets_its_line_and_cure(tmp_path, line, cure):
    (tmp_path / "a.toml").write_text(f"a = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"a.toml, line 2: .*{cure}"):
        read_toml(tmp_path / "a.toml")


def test_an_empty_toml_file_is_refused(tmp_path):
    (tmp_path / "a.toml").write_text("\n")
    with pytest.raises(InputError, match="is empty"):
        read_toml(tmp_path / "a.toml")


def test_deep_nesting_is_refused(tmp_path):
    (tmp_path / "a.toml").write_text("a = " + "[" * 5000 + "]" * 5000)
    with pytest.raises(InputError, match="nested too deeply"):
        read_toml(tmp_path / "a.toml")


@pytest.mark.filterwarnings("ignore::fabgym.FabgymWarning")
@settings(max_examples=200)
@given(st.binary() | st.text('a=[]{}",.1-e\n#\\é').map(str.encode))
def test_any_bytes_give_a_mapping_or_a_message(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "fuzz.toml"
    path.write_bytes(data)
    try:
        outcome = type(read_toml(path))
    except InputError as error:
        outcome = dict if str(path) in str(error) else error
    assert outcome is dict
