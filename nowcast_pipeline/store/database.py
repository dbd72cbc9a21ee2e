"""DuckDB connections, and the SQL that ships with the package."""

import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import duckdb

from nowcast_pipeline.store.home import Home

OFFLINE: dict = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
# DuckDB 2 otherwise writes files that no 1.x client, such as R's, can open.
FILE_FORMAT = "v1.0.0"


def connect(path: Path | None = None) -> duckdb.DuckDBPyConnection:
    config = OFFLINE | ({"storage_compatibility_version": FILE_FORMAT} if path else {})
    connection = duckdb.connect(path or ":memory:", config=config)
    connection.execute("SET enable_progress_bar = false")
    return connection


def connect_to_read() -> duckdb.DuckDBPyConnection:
    """A connection for our own queries, in a database that the process shares: opening one costs
    more than most of them. Only what it creates as TEMP is its own."""
    connection = _shared(os.getpid()).cursor()
    connection.execute("SET enable_progress_bar = false")
    return connection


@cache
def _shared(process: int) -> duckdb.DuckDBPyConnection:
    """A forked process gets its own. Several threads would add up floats in any order."""
    config = OFFLINE | {"threads": 1, "enable_external_file_cache": False}
    return duckdb.connect(":memory:", config=config)


@cache
def statement(name: str) -> str:
    return (Path(__file__).parent / "sql" / f"{name}.sql").read_text(encoding="utf-8")


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def scan(home: Home, names: Iterable[str], by_name: bool = False) -> str:
    """A FROM clause over stored files. DuckDB takes a path for a pattern, hence the escapes.

    `by_name` is for files whose columns differ. It opens them all before any query.
    """
    root = "".join(f"[{sign}]" if sign in "[*?" else sign for sign in home.path.as_posix())
    paths = ", ".join(literal(f"{root}/{name}") for name in names)
    return f"read_parquet([{paths}], hive_partitioning = false{', union_by_name = true' * by_name})"
