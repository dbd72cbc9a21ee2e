"""Open a file of any format as a `Table`."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest.files.delimited import read_delimited
from nowcast_pipeline.ingest.files.encoding import decode
from nowcast_pipeline.ingest.files.epoch import serial_shift
from nowcast_pipeline.ingest.files.header import SEARCHED_ROWS, find_header
from nowcast_pipeline.ingest.files.table import TEXT, Misread, Table, from_rows, quote
from nowcast_pipeline.ingest.files.unpack import ZIP, unpack
from nowcast_pipeline.ingest.options import Ambiguous, InputOptions

PARQUET, OLD_EXCEL = b"PAR1", b"\xd0\xcf\x11\xe0"
NOTES_ROWS = 20  # a longer sheet with dates is a table, whatever its headers
JSON_DEPTH = 3  # how far inside an API's envelope the records may lie


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name at the head of any complaint about it."""
    try:
        yield
    except NowcastError as error:
        placed = isinstance(error, Misread) or str(error).startswith(("line ", "row "))
        error.args = (f"{name}{',' if placed else ''} {error}",)
        raise


def open_table(path: Path, options: InputOptions) -> Table:
    data = unpack(path, options.sheet)
    if data.startswith(PARQUET):
        return _read_parquet(data)
    if data.startswith((ZIP, OLD_EXCEL)):
        return _read_workbook(data, options.sheet)
    text = decode(data, options.encoding)
    start = text.utf8[:200].lstrip().lower()
    if start.startswith((b"<!", b"<html", b"<?xml", b"<head", b"<body", b"<h1", b"<div")):
        raise NowcastError("is a web page, not a table; the download may have failed")
    is_json = start.startswith(b"{") or (start[:1] == b"[" and start[1:].lstrip()[:1] in b"{[]")
    table = _read_json(text.utf8) if is_json else read_delimited(text.utf8)
    if not text.assumed:
        return table
    note = f"Text that is not Unicode was read as {text.assumed} (input.encoding)."
    return replace(table, notes=(note,), doubtful_encoding=text.doubtful)


def _read_parquet(data: bytes) -> Table:
    from pyarrow import parquet  # each format's library loads only when it is needed

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        size = file.metadata.num_rows
        limits.check(size, limits.ROWS, "rows")
        limits.check(size * file.metadata.num_columns, limits.CELLS, "cells")
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        unpacked = sum(group.total_byte_size for group in groups)
        limits.check(unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
        flat = [f.name for f in file.schema_arrow if not pa.types.is_nested(f.type)]
        batches = [
            [_as_text(column) for column in batch.columns]
            for batch in file.iter_batches(2**20, columns=flat, use_threads=False)
        ]
        columns = tuple(pa.chunked_array(chunks, TEXT) for chunks in zip(*batches, strict=True))
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise NowcastError("is a truncated or damaged Parquet file; get it again") from error
    if not columns or len(columns) != len(flat):
        raise NowcastError("has no rows, or two columns of one name")
    order = np.arange(len(columns[0]), dtype=np.int32)
    return Table(tuple(name.strip() for name in flat), columns, order + 1, order, "row")


def _as_text(column: pa.Array) -> pa.Array:
    column.validate(full=True)
    if pa.types.is_timestamp(column.type):
        if column.type.tz in ("UTC", "Etc/UTC", "+00:00"):  # the feed's zone may be another
            column = pc.floor_temporal(column, 15, "minute")
        else:
            column = pc.local_timestamp(column).cast(pa.date32(), safe=False)
    return column.cast(pa.string()).fill_null("").dictionary_encode()


def _read_workbook(data: bytes, sheet: str | None) -> Table:
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [name for name in book.sheet_names if name.lower() == (sheet or "").lower()]
        if sheet and not names and len(book.sheet_names) > 1:
            listed = ", ".join(map(quote, book.sheet_names))
            raise NowcastError(f'has no sheet "{sheet}" (input.sheet); it has {listed}')
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in names or book.sheet_names
        }
    except (NowcastError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the library's panics are no Exception
        raise NowcastError(f"is a damaged or locked workbook ({error})") from error
    heads = {name: find_header(_texts(rows[:SEARCHED_ROWS])) for name, rows in sheets.items()}
    filled = [name for name, rows in sheets.items() if rows]
    if not filled:
        raise NowcastError("is empty")
    dated = [name for name in filled if heads[name][1].heads_dates]
    tables = [name for name in dated if heads[name][1].points > 2 or len(sheets[name]) > NOTES_ROWS]
    tables = tables or dated
    if len(tables) > 1:
        listed = ", ".join(map(quote, tables))
        raise Ambiguous.of(f"has tables on the sheets {listed}", "sheet", tables)
    name = tables[0] if tables else max(filled, key=lambda name: heads[name][1])
    rows, at = _texts(sheets[name]), heads[name][0]
    notes = (f"Read the sheet {quote(name)} (input.sheet).",) if len(filled) > 1 else ()
    table = from_rows(rows[at], rows[at + 1 :], at + 2)
    return replace(table, notes=notes, serial_shift=serial_shift(data))


def _texts(rows: list[list[Any]]) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in rows]


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def _read_json(data: bytes) -> Table:
    limits.check(len(data), limits.DOCUMENT_BYTES, "bytes of JSON")
    try:
        rows = _json_rows(_load_json(data.decode()), JSON_DEPTH)
        if not rows:
            raise NowcastError("is JSON that holds no rows")
        headers, *body = _texts(rows)
        return from_rows(headers, body, 1)
    except NowcastError:
        raise
    except (ValueError, RecursionError) as error:
        raise NowcastError(f"is truncated or invalid JSON ({error})") from error


def _load_json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in text.split("\n") if line.strip()]


def _json_rows(node: Any, depth: int) -> list[list[Any]]:
    """Header and rows, from records, rows or columns, perhaps inside an envelope."""
    if isinstance(node, list):
        if node and all(isinstance(item, dict) for item in node):
            records = [_flatten(item) for item in node]
            keys = list(dict.fromkeys(key for record in records for key in record))
            return [keys, *([record.get(key) for key in keys] for record in records)]
        return node if all(isinstance(item, list) for item in node) else []
    if not isinstance(node, dict) or not depth:
        return []
    if isinstance(node.get("columns"), list) and (rows := _json_rows(node.get("data"), 0)):
        return [node["columns"], *rows] if isinstance(node["data"][0], list) else rows
    inner = [_json_rows(child, depth - 1) for child in node.values()]
    if any(inner):
        return max(inner, key=len)
    columns = [list(c.values()) if isinstance(c, dict) else c for c in node.values()]
    if columns and all(isinstance(c, list) and len(c) == len(columns[0]) for c in columns):
        return [list(node), *map(list, zip(*columns, strict=True))]
    return []


def _flatten(record: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": item for inner, item in value.items()}
        else:
            flat[key] = value
    return flat
