"""The published tables as SQL views over a fixed list of files, so no reader sees a mix."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import duckdb

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.store import database, tables
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.results import Record

SUMMARY, BY_PERIOD = "backtest_summary", "backtest_by_period"


@dataclass(frozen=True)
class Catalogue:
    """For each table, its files as [date or "", model or "", path from the home]."""

    home: Home
    files: dict[str, list[list[str]]]

    @classmethod
    def load(cls, home: Home) -> "Catalogue":
        """What is published. Renews the warehouse file if the home moved or its format differs."""
        stored = home.read_record("warehouse")
        if stored is None:
            raise NowcastError(f"{home.path} has no results yet; start with nowcast run SNAPSHOTS")
        if stored["home"] != str(home.path) or not home.warehouse.exists():
            return cls._republished(home)
        if stored.get("format") != database.FILE_FORMAT or "file_is_older" in stored:
            with suppress(OSError):  # a read-only home can still be queried
                return cls._republished(home)
        return cls(home, stored["files"])

    @classmethod
    def _republished(cls, home: Home) -> "Catalogue":
        with home.lock("warehouse"):
            catalogue = cls(home, home.read_record("warehouse")["files"])
            catalogue.publish()
        return catalogue

    def publish(self) -> bool:
        """Replace warehouse.duckdb, which whoever has it open keeps as it was. Hold its lock.

        Windows refuses while the file is open. That gives False, and the next command tries again.
        """
        record = {"home": str(self.home.path), "files": self.files, "format": database.FILE_FORMAT}
        stored = self.home.read_record("warehouse", {})
        stored.pop("bytes", None)
        if self.home.warehouse.exists() and stored == record:
            return True
        if stored:  # until the new file's size is known, none can be taken for damage
            self.home.write_record("warehouse", stored)
        try:
            self._replace_file()
        except PermissionError:
            self.home.write_record("warehouse", record | {"file_is_older": True})
            return False
        self.home.write_record("warehouse", record | {"bytes": self.home.warehouse.stat().st_size})
        return True

    def _replace_file(self) -> None:
        with self.home.replacing(self.home.warehouse) as draft:
            with database.connect(draft) as connection:
                connection.execute("BEGIN")
                self._create_views(connection, [table.name for table in tables.WAREHOUSE])
                connection.execute(_comments())
                connection.execute("COMMIT")
            # A client's log of changes to the old file must not be replayed on the new one.
            self.home.warehouse.with_suffix(".duckdb.wal").unlink(missing_ok=True)

    def narrowed(
        self, models: Collection[str] | None = None, first: date = date.min, last: date = date.max
    ) -> "Catalogue":
        """Only these models and dates, so that a query's cost does not grow with the history."""
        start, end = first.isoformat(), last.isoformat()
        return Catalogue(
            self.home,
            {
                name: [
                    [day, model, path]
                    for day, model, path in files
                    if (not day or start <= day <= end)
                    and (not model or models is None or model in models)
                ]
                for name, files in self.files.items()
            },
        )

    def as_of(self, model: str, day: date) -> "Catalogue":
        """Nothing after a date, and with its areas, which need not be the latest date's."""
        areas = Record.load(self.home, model, day).files[tables.AREAS.name]
        files = self.narrowed(last=day).files | {tables.AREAS.name: [["", "", areas]]}
        return Catalogue(self.home, files)

    def dates(self, model: str) -> list[date]:
        """The as-of dates that a model has results for."""
        found = self.files[tables.RESULTS.name]
        return sorted(date.fromisoformat(day) for day, name, _ in found if name == model)

    def connect(
        self, names: Collection[str] | None = None, with_summaries: bool = True
    ) -> duckdb.DuckDBPyConnection:
        """A private database with the views named, or all. It takes no lock and blocks nobody."""
        if names is None:  # for the user's own queries
            self._create_views(connection := database.connect(), self.files)
        else:
            connection = database.connect_to_read()
            self._create_views(connection, names, "TEMP VIEW", with_summaries)
        return connection

    def _create_views(
        self,
        connection: duckdb.DuckDBPyConnection,
        names: Collection[str],
        kind: str = "VIEW",
        with_summaries: bool = True,
    ) -> None:
        if tables.BACKTEST_SCORES.name in names:  # its summary reads these too
            names = {*names, tables.NOWCASTS.name, tables.RESULTS.name}
        for table in tables.WAREHOUSE:
            if table.name not in names:
                continue
            rows = self._rows(connection, table)
            query = database.statement("alert_life") if table is tables.ALERTS else "FROM {rows}"
            connection.execute(f"CREATE {kind} {table.name} AS {query.format(rows=rows)}")
        if tables.BACKTEST_SCORES.name in names and with_summaries:
            for view, test in ((SUMMARY, "!="), (BY_PERIOD, "=")):
                rows = f"({database.statement(SUMMARY)}) WHERE grouped_by {test} 'period'"
                connection.execute(f"CREATE {kind} {view} AS FROM {rows}")

    def _rows(self, connection: duckdb.DuckDBPyConnection, table: tables.Table) -> str:
        """Files differ where a release added a column, or a feed a key. What one lacks is null."""
        nulls = ", ".join(f'NULL::{column.type} AS "{column.name}"' for column in table.columns)
        if not (paths := [path for _, _, path in self.files.get(table.name, [])]):
            return f"(SELECT {nulls} WHERE false)"
        declared = [column.name for column in table.columns]
        ends = (
            _column_names(connection, database.scan(self.home, [path]))
            for path in {paths[0], paths[-1]}
        )
        if table not in tables.UNEVEN and all(names in (declared, None) for names in ends):
            return database.scan(self.home, paths)
        rows = database.scan(self.home, paths, by_name=True)
        return f"(SELECT {nulls} WHERE false UNION ALL BY NAME FROM {rows})"


def _column_names(connection: duckdb.DuckDBPyConnection, rows: str) -> list[str] | None:
    with suppress(duckdb.Error):
        return connection.sql(f"FROM {rows}").columns
    return None


def renew(home: Home) -> None:
    """Point a moved home's warehouse at its new place, if it has one to point."""
    with suppress(NowcastError):
        Catalogue.load(home)


def _comments() -> str:
    return ";".join(
        f"COMMENT ON VIEW {table.name} IS {database.literal(table.description)}"
        for table in tables.WAREHOUSE
    )
