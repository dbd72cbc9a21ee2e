"""Text in any encoding, as UTF-8."""

import codecs
import re
from dataclasses import dataclass

import pyarrow as pa

from nowcast_core.data.errors import NowcastError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SAMPLE = 2**16
BINARY, LOST_BYTES = re.compile(rb"[\1-\6]"), re.compile(rb"\0(?:\0{7}|(?<=\d\0)\0*\d)")
# Other code pages, read as Western European, give runs of accents or symbols inside words.
GARBLED = re.compile(r"[^\x00-\x7f\s]{4}|ƒ|[^\W\d][¡-¬¯³µ¸¹¼-¿\ufffdŸ]|[¢-©¬¯³¼-¾\ufffd][^\W\d]")


@dataclass(frozen=True)
class Text:
    utf8: bytes
    assumed: str | None = None  # the code page, where nothing in the file gave it
    doubtful: bool = False


def decode(data: bytes, encoding: str | None) -> Text:
    """`encoding` applies only to what is not Unicode, so one feed may hold both."""
    if wide := _wide_encoding(data):
        return Text(_recode(data, wide))
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\0" in data:
        data = _without_stray_nuls(data)
    if _is_utf8(data):
        return Text(data)
    if encoding:
        return Text(_recode(data, encoding))
    western = data.decode("cp1252", "replace")
    if not GARBLED.search(western):
        return Text(western.encode(), "cp1252")
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    best = from_bytes(data[:SAMPLE]).best()
    guess = best.encoding if best else "cp1252"
    return Text(data.decode(guess, "replace").encode(errors="replace"), guess, doubtful=True)


def _without_stray_nuls(data: bytes) -> bytes:
    """Databases leave NULs in text. A long run of them, or one among digits, is lost data."""
    if BINARY.search(data[:SAMPLE]) or LOST_BYTES.search(data):
        raise NowcastError("is damaged, or is not a table: it is not text, a workbook or Parquet")
    return data.replace(b"\0", b"")


def _wide_encoding(data: bytes) -> str | None:
    for mark, name in MARKS:
        if data.startswith(mark):
            return name
    head = data[:SAMPLE]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):  # dates and counts are ASCII
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(data: bytes) -> bool:
    """Check for valid UTF-8 without the copy that decoding makes."""
    if data.isascii():
        return True
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    try:
        pa.LargeStringArray.from_buffers(1, offsets, pa.py_buffer(data)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        raise NowcastError(
            f"is not whole {encoding} text: it is truncated, or input.encoding is wrong"
        ) from error
