"""Write frames as CSV, Parquet or a workbook. A file appears whole or not at all."""

import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.outputs.export.text import write_csv
from nowcast_pipeline.store.home import replace_file

SHEET_ROWS = 2**20  # all that a sheet holds
COLUMN_WIDTH = 16


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    if path.is_dir() or not path.parent.is_dir():
        cause = "is a folder" if path.is_dir() else f"is in {path.parent}, which is not a folder"
        raise NowcastError(f"{path} {cause}; give a file to write")
    if path.exists() and not path.is_file():  # a device or a pipe
        yield path
        return
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
        replace_file(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write(frames: Iterable[pd.DataFrame], kind: str, path: Path | None) -> None:
    """The frames one after another, as one table."""
    if path is None:
        if kind != "csv":
            raise NowcastError(f"{kind} cannot be printed; give a file with -o")
        _csv(frames, sys.stdout)
        return
    with replacing(path) as draft:
        if kind == "csv":
            with draft.open("w", encoding="utf-8", newline="") as stream:
                _csv(frames, stream)
        elif kind == "parquet":
            _parquet(frames, draft)
        else:
            _workbook(frames, draft)


def _csv(frames: Iterable[pd.DataFrame], stream: TextIO) -> None:
    for number, frame in enumerate(frames):
        write_csv(frame, stream, header=number == 0)


def _parquet(frames: Iterable[pd.DataFrame], path: Path) -> None:
    with ExitStack() as stack:
        writer = None
        for frame in frames:
            table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
            schema = pa.schema((field.name, _portable(field.type)) for field in table.schema)
            writer = writer or stack.enter_context(
                pq.ParquetWriter(path, schema, compression="zstd")
            )
            writer.write_table(table.cast(schema))


def _portable(kind: pa.DataType) -> pa.DataType:
    """Dates and text in the types that hubs' schemas name, not pandas' own."""
    if pa.types.is_timestamp(kind):
        return pa.date32()
    return pa.string() if pa.types.is_large_string(kind) else kind


def _workbook(frames: Iterable[pd.DataFrame], path: Path) -> None:
    import xlsxwriter

    options = {
        "constant_memory": True,
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "default_date_format": "yyyy-mm-dd",
    }
    with xlsxwriter.Workbook(path, options) as book:
        sheet, line = book.add_worksheet("nowcast"), 0
        # Left to itself, the library takes text such as {=1+1} for an array formula.
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
        sheet.freeze_panes(1, 0)
        for frame in frames:
            if line + len(frame) >= SHEET_ROWS:
                raise NowcastError(
                    f"a sheet holds {SHEET_ROWS:,} rows, too few; use csv or parquet"
                )
            if line == 0:
                sheet.set_column(0, len(frame.columns) - 1, COLUMN_WIDTH)
                sheet.write_row(0, 0, list(frame.columns), book.add_format({"bold": True}))
            for row in frame.itertuples(index=False):
                line += 1
                sheet.write_row(line, 0, row)
