"""A file's bytes, out of any gzip, bzip2, xz or zip around them."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest.options import Ambiguous

STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
ZIP = b"PK\x03\x04"
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
DATA_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".psv", ".txt", ".dat", ".json", ".jsonl", ".ndjson", ".parquet"),
    *(".pq", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".gz", ".bz2", ".xz", ".zip"),
}
LAYERS = 3  # a gzip in a zip happens; an archive that holds itself must end
FAR_CELL = re.compile(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>')  # filled, and beyond column Z
ROW = re.compile(rb'<row r="(\d+)"[^>/]*>')
BLOCK, KEPT_UNMEASURED = 2**23, 2**27  # bytes
DAMAGE = (
    *(EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile),
    *(RuntimeError, UnicodeError, OverflowError),
)


def unpack(path: Path, member: str | None) -> bytes:
    """Decompress by content and not by name, since browsers unpack a .gz and keep its name."""
    try:
        limits.check(path.stat().st_size, limits.FILE_BYTES, "bytes")
        data = path.read_bytes()
    except OSError as error:
        raise NowcastError(f"cannot be opened: {error.strerror}") from error
    try:
        for _ in range(LAYERS):
            if (inner := _peel(data, member)) is None:
                break
            data = inner
    except NowcastError:
        raise
    except (*DAMAGE, ValueError) as error:
        raise NowcastError(f"is truncated or damaged ({error}); get it again") from error
    if not data or data.isspace():
        raise NowcastError("is empty")
    return data


def is_stray(name: str) -> bool:
    """Hidden files, lock files, documents and unfinished downloads."""
    path = PurePosixPath(name.lower())
    return (
        any(part.startswith((".", "~", "__macosx")) for part in path.parts)
        or path.name.startswith(("readme", "license", "licence", "changelog"))
        or path.suffix not in DATA_SUFFIXES
    )


def _peel(data: bytes, member: str | None) -> bytes | None:
    for magic, opener in STREAMS.items():
        if data.startswith(magic):
            with opener(io.BytesIO(data)) as stream:
                return _drain(stream)
    if not data.startswith(ZIP):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if WORKBOOK_PARTS & set(archive.namelist()):
            size = sum(entry.file_size for entry in archive.infolist())
            limits.check(size, limits.DOCUMENT_BYTES, "bytes when unpacked")
            _check_sheets(archive)
            return None
        entry = archive.getinfo(_choose(archive.namelist(), member))
        limits.check(entry.file_size, limits.UNPACKED_BYTES, "bytes when unpacked")
        with archive.open(entry) as stream:
            return _drain(stream)


def _check_sheets(workbook: zipfile.ZipFile) -> None:
    """Refuse a sheet whose used range is so large that loading it could fill the memory."""
    for name in workbook.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            sheet = workbook.read(name)
            if far := set(FAR_CELL.findall(sheet)):
                letters = max(far, key=lambda column: (len(column), column))
                width = sum((c - ord("@")) * 26**i for i, c in enumerate(reversed(letters)))
                height = max(map(int, ROW.findall(sheet)), default=0)
                limits.check(width * height, limits.ROWS, "cells in a sheet's rectangle")


def _choose(names: list[str], member: str | None) -> str:
    found = [name for name in names if not is_stray(name)]
    if len(found) > 1:
        found = [name for name in found if not name.lower().endswith(".txt")] or found
    if len(found) > 1:
        found = [name for name in found if member in (name, PurePosixPath(name).name)] or found
    if not found:
        raise NowcastError("is a zip with no data file in it")
    if len(found) > 1:
        raise Ambiguous(
            f"holds {len(found)} data files ({found[0]}, {found[1]}, ...); unpack it and give the "
            "folder, or name one in input.sheet"
        )
    return found[0]


def _drain(stream: IO[bytes]) -> bytes:
    """The stream's bytes. A large one is measured first, so that refusing it costs no memory."""
    blocks: list[bytes] = []
    size = lines = 0
    while block := stream.read(BLOCK):
        size, lines = size + len(block), lines + block.count(b"\n")
        limits.check(size, limits.UNPACKED_BYTES, "bytes when unpacked")
        limits.check(lines, limits.ROWS, "rows")
        blocks = [*blocks, block] if size <= KEPT_UNMEASURED else []
    if size <= KEPT_UNMEASURED:
        return b"".join(blocks)
    stream.seek(0)
    return stream.read(size)
