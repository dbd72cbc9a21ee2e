"""Frames to Parquet and back. Equal rows give equal bytes, so a file's name identifies its rows."""

from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.tables import Table

TYPES = {
    "BIGINT": pa.int64(),
    "BOOLEAN": pa.bool_(),
    "DATE": pa.date32(),
    "DOUBLE": pa.float64(),
    "FLOAT[]": pa.list_(pa.float32()),
    "INTEGER": pa.int32(),
    "VARCHAR": pa.string(),
    "VARCHAR[]": pa.list_(pa.string()),
}


@cache
def schema(table: Table) -> pa.Schema:
    return pa.schema([(column.name, TYPES[column.type]) for column in table.columns])


def encode(table: Table, rows: pd.DataFrame | pa.Table) -> bytes:
    """Columns that the table does not have are dropped."""
    if not len(rows):
        arrow = schema(table).empty_table()
    elif isinstance(rows, pd.DataFrame):
        columns = [_column(rows[field.name], field.type) for field in schema(table)]
        arrow = pa.table(columns, schema=schema(table))
    else:
        arrow = rows.select(schema(table).names).cast(schema(table))
    if table.order:
        arrow = arrow.sort_by([(name, "ascending") for name in table.order])
    sink = pa.BufferOutputStream()
    # Floats seldom repeat, so a dictionary of them costs time and space.
    repeating = [c.name for c in table.columns if c.type not in ("DOUBLE", "FLOAT[]")]
    options = {"compression": "zstd", "use_dictionary": repeating, "store_schema": False}
    pq.write_table(arrow.combine_chunks(), sink, **options)
    return sink.getvalue().to_pybytes()


def write(home: Home, table: Table, stem: str, rows: pd.DataFrame | pa.Table) -> str:
    return home.put(table.name, stem, ".parquet", encode(table, rows))


def read(home: Home, name: str) -> pd.DataFrame:
    return read_arrow(home, name).to_pandas(date_as_object=False, coerce_temporal_nanoseconds=True)


def read_arrow(home: Home, name: str, columns: list[str] | None = None) -> pa.Table:
    file = pa.BufferReader((home.path / name).read_bytes())
    return pq.ParquetFile(file).read(columns, use_threads=False)


def row_count(home: Home, name: str) -> int:
    return pq.read_metadata(home.path / name).num_rows


def _column(values: pd.Series, kind: pa.DataType) -> pa.Array:
    if kind == pa.date32():
        return pa.array(pd.to_datetime(values).to_numpy("datetime64[D]"), kind, from_pandas=True)
    if kind == pa.list_(pa.float32()):
        points = np.array(values.to_list())
        return pa.FixedSizeListArray.from_arrays(points.ravel(), points.shape[1]).cast(kind)
    if values.isna().all():
        return pa.nulls(len(values), kind)
    return pa.array(values, from_pandas=True).cast(kind)
