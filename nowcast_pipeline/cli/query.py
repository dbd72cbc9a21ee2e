"""`nowcast sql`. It loads neither pandas nor Dagster."""

import csv
import sys
from collections.abc import Iterator

import duckdb

from nowcast_core.errors import NowcastError
from nowcast_pipeline.export.formulas import as_text
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.warehouse import Catalogue

ROWS_AT_ONCE = 10_000


def show(home: Home, query: str) -> None:
    catalogue = Catalogue.load(home)
    try:
        with catalogue.connect() as connection:
            result = connection.sql(query)
            if result is None:  # a statement with no rows, such as COPY
                return
            if sys.stdout.isatty():
                print(result)
            else:
                csv.writer(sys.stdout, lineterminator="\n").writerows(_lines(result))
    except duckdb.Error as error:
        raise NowcastError(str(error)) from None


def _lines(result: duckdb.DuckDBPyRelation) -> Iterator[list[object]]:
    yield [as_text(name) for name in result.columns]
    while rows := result.fetchmany(ROWS_AT_ONCE):
        for row in rows:
            yield [as_text(cell) if isinstance(cell, str) else cell for cell in row]
