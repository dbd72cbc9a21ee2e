"""DuckDB connections, and the SQL that ships with the package."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

import duckdb

from nowcast_pipeline.store.home import Home

OFFLINE: dict = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}


def connect(path: Path | None = None) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(path or ":memory:", config=OFFLINE)
    connection.execute("SET enable_progress_bar = false")
    return connection


@cache
def statement(name: str) -> str:
    return (Path(__file__).parent / "sql" / f"{name}.sql").read_text(encoding="utf-8")


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def scan(home: Home, names: Iterable[str]) -> str:
    """A FROM clause over stored files. DuckDB takes a path for a pattern, hence the escapes."""
    root = "".join(f"[{sign}]" if sign in "[*?" else sign for sign in home.path.as_posix())
    paths = ", ".join(literal(f"{root}/{name}") for name in names)
    return f"read_parquet([{paths}], hive_partitioning = false)"
