"""Reading users' text files, in whatever encoding their editor or spreadsheet chose."""

import codecs
import gzip
import io
import os
import re
import tomllib
import unicodedata
import warnings
import zlib
from typing import Any

from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.files import PathLike

MAX_BYTES = 256 * 2**20
MAX_TOML_BYTES = 32 * 2**20

# UTF-32 comes first, since its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gbk"]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_HANJA = re.compile("[\u4e00-\u9fff\uf900-\ufaff]")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")

_TOML_CURES = (
    ("^```", "Remove the lines of backticks."),
    ("[\u201c\u201d\u201e\u2018\u2019]", "Use straight quotes."),
    (r'"[^"]*\\', "Write a path with / or in single quotes: 'C:\\data\\demand.csv'."),
    (r"=\s*-?[\d.]+,\d", "Write numbers like 1234.5, and lists in brackets: [1, 2]."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"[=\[,]\s*-?\.\d|\d\.(?!\d)", "A decimal point needs a digit on each side: 0.5, 2.0."),
    (r"^\s*[\w.-]+\s*:", "Write key = value."),
    (r"=\s*[^\W\d]", 'Put text in quotes: key = "text".'),
    (r"[^\x00-\x7f]", "Outside quotes, use only plain letters, digits and signs."),
)


def read_bytes(path: PathLike, limit: int = MAX_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            data = file.read(limit + 1) if size <= limit else b""
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}.") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MB. Use a part of it.")
    return data


def unpacked(data: bytes, source: object, limit: int) -> bytes:
    """What a gzip file holds, up to `limit` bytes. Any other data is given back as it is."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as file:
            data = file.read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source} is a damaged gzip file ({error}). Copy it again.") from None
    if len(data) > limit:
        raise InputError(f"{source} unpacks to more than {limit >> 20} MB. Use a part of it.")
    return data


def read_text(path: PathLike, *, encoding: str | None = None, limit: int = MAX_BYTES) -> str:
    """A text file with plain line ends and composed accents. A guessed encoding is warned of."""
    return decode(read_bytes(path, limit), path, encoding)


def decode(data: bytes, source: object, encoding: str | None = None) -> str:
    """As `read_text`, for bytes that came from `source`."""
    return unicodedata.normalize("NFC", as_utf8(data, source, encoding).decode())


def as_utf8(data: bytes, source: object, encoding: str | None = None) -> bytes:
    """Text in any encoding as UTF-8 with plain line ends, which is the smallest way to hold it."""
    encoding = _evident_encoding(data) or encoding
    try:
        if encoding:
            data = data.decode(encoding).encode()
        elif not data.isascii():
            _check_utf8(data)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}. Try utf-8, cp1252 or gbk.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"{source} is not whole {encoding} text ({error}). Save it again as UTF-8."
            ) from None
        _refuse_binary(data[:4096].decode("latin-1"), source)
        data = _decode_code_page(data, source).encode()
    _refuse_binary(data[:4096].decode(errors="ignore"), source)
    # Exports leave NULs as padding, a Ctrl-Z at the end, and a mark wherever files were joined.
    for stray in b"\0", codecs.BOM_UTF8:
        if stray[:1] in data:  # one byte is found much faster than three
            data = data.replace(stray, b"")
    data = data.rstrip(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _check_utf8(data: bytes) -> None:
    """Decode it in pieces, since the whole as a string can be four times as large."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    for start in range(0, len(data), 2**20):
        decoder.decode(data[start : start + 2**20])
    decoder.decode(b"", final=True)


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _refuse_binary(start: str, source: object) -> None:
    if len(_CONTROL.findall(start)) > len(start) / 100:
        raise InputError(f"{source} is not a text file. Save it as plain text in UTF-8.")


def _decode_code_page(data: bytes, source: object) -> str:
    data = data.removeprefix(codecs.BOM_UTF8)
    escaped = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(escaped))
    accented = len(escaped) - len(data.decode("ascii", "ignore")) - strays
    if accented >= 2 * strays:
        reading = "UTF-8 with stray cp1252 bytes"
        text = _STRAY_BYTE.sub(
            lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), escaped
        )
    else:
        reading = _likeliest_code_page(data)
        text = data.decode(reading, "replace")
    number, line = next(
        ((n, line) for n, line in enumerate(text.splitlines(), 1) if not line.isascii()), (1, "")
    )
    warnings.warn(
        f"{source} is not valid UTF-8 and does not state its encoding. Read as {reading}, line "
        f"{number} is {line!r:.100}. If that is garbled, save the file as UTF-8.",
        FabgymWarning,
        stacklevel=2,
    )
    return text


def _likeliest_code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # Digits say nothing of the language, and would drown the few words that do.
    words = dict.fromkeys(w for w in re.split(rb"[\x00-\x3f]+", data[: 2**22]) if not w.isascii())
    sample = b" ".join(words)
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False)
    # Most bytes decode as Korean, but Korean is hardly written with Chinese characters now.
    likely = (m for m in matches if m.encoding != "cp949" or not _HANJA.search(str(m)))
    best = next(likely, None)
    # A few accents among plain letters fit every Latin code page, so take the commonest.
    if best is None or not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    return best.encoding


def read_toml(path: PathLike) -> dict[str, Any]:
    """A TOML file. An error quotes the line, and names the cure for the usual slips."""
    text = read_text(path, limit=MAX_TOML_BYTES).replace("\u00a0", " ")
    if not text.strip():  # valid TOML, but it would pass for a scenario with all the defaults
        raise InputError(f"{path} is empty. Write its keys, or save it again.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply. Flatten them.") from None
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
        lines = text.rstrip("\n").split("\n")
        number = int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(lines)
        line = lines[min(number, len(lines)) - 1].strip()
        cures = (cure for slip, cure in _TOML_CURES if re.search(slip, line[:1000]))
        cure = "Give each key once." if re.search("overwrite|twice", cause) else next(cures, "")
        raise InputError(
            f"{path}, line {number}: {line!r:.100} is not valid TOML ({cause:.100}). "
            + (cure or 'Write key = 1.5, key = "text" or key = [1, 2], and close each bracket.')
        ) from None
