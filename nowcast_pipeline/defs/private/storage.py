"""Quicker SQLite storage for Dagster's records.

Dagster's SQLite event log builds an engine, compiles its SQL and checkpoints the file for every
event, and a date with hundreds of areas has twice that many events. `OpenEventLog` keeps its
connections open, and writes an asset's events together. The other two stores keep theirs open too.
None reads the list of migrations for a file that is already made. The format is the stock one.
"""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from traceback import walk_tb
from typing import Any

import dagster as dg
import sqlalchemy

try:
    from dagster._core.storage.event_log import SqlEventLogStorage, SqliteEventLogStorage
    from dagster._core.storage.event_log.schema import AssetCheckExecutionsTable as Checks
    from dagster._core.storage.event_log.schema import SqlEventLogStorageTable as Events
    from dagster._core.storage.runs import SqliteRunStorage
    from dagster._core.storage.schedules import SqliteScheduleStorage
except ImportError:
    SqlEventLogStorage = SqliteEventLogStorage = object  # type: ignore[assignment,misc]
    SqliteRunStorage = SqliteScheduleStorage = object  # type: ignore[assignment,misc]

# What OpenEventLog overrides or calls.
USED = ("_connect", "_initdb", "path_for_shard", "index_connection")
USED_FOR_BATCHES = ("_event_to_row", "_store_asset_event", "_store_asset_event_tags")
IS_AVAILABLE = all(hasattr(SqliteEventLogStorage, name) for name in USED)
# Older versions write an asset's tags on a connection of their own, outside a batch's.
CAN_BATCH = all(hasattr(SqliteEventLogStorage, name) for name in USED_FOR_BATCHES)
BATCHED = ("ASSET_MATERIALIZATION_PLANNED", "ASSET_MATERIALIZATION")
INDEX = "index"  # the file of all runs' asset events, beside a file for each run
BUSY_SECONDS = 30
WATCHED_VARIABLE = "NOWCAST_UI"  # set for the runs of `nowcast ui`
MILESTONES = ("STEP_START", "_SUCCESS", "_FAILURE", "_CANCELED")


def settings(folder: Path) -> dict[str, Any]:
    """What to lay over dagster.yaml, for the instance in this folder."""
    kinds = {
        "event_log_storage": (OpenEventLog, "history/runs"),
        "run_storage": (OpenRunStorage, "history"),
        "schedule_storage": (OpenScheduleStorage, "schedules"),
    }
    return {
        key: {"module": __name__, "class": kind.__name__, "config": {"base_dir": str(folder / at)}}
        for key, (kind, at) in kinds.items()
        if IS_AVAILABLE
    }


def is_unreadable_record(error: BaseException) -> bool:
    """Whether Dagster's storage could not decode what it had stored."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    is_decoding = isinstance(error, ValueError) or "Deserialization" in type(error).__name__
    return is_decoding and any(name.startswith("dagster._core.storage") for name in modules)


def delete_run(instance: dg.DagsterInstance, run_id: str) -> None:
    """With its check results and its emptied SQLite file, which Dagster would keep for ever."""
    storage = instance.event_log_storage
    if IS_AVAILABLE and isinstance(storage, SqlEventLogStorage):
        with storage.index_connection() as connection:
            connection.execute(Checks.delete().where(Checks.c.run_id == run_id))
    instance.delete_run(run_id)
    if isinstance(storage, OpenEventLog):
        storage.close_run_files()  # Windows refuses to delete a file that is open
    for path in Path(instance.root_directory, "history", "runs").glob(f"{run_id}.*"):
        with suppress(PermissionError):  # the UI may have it open
            path.unlink(missing_ok=True)


class OpenEventLog(SqliteEventLogStorage):
    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self._engines: dict[str, sqlalchemy.Engine] = {}
        self._batch: list[dg.EventLogEntry] = []
        self._batching = threading.RLock()  # the daemon has many threads
        self._tables: set[str] = set()
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "OpenEventLog":
        return cls(inst_data=inst_data, **config_value)

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sqlalchemy.Connection]:
        with self._batching:
            self._write_batch()
        with self._db_lock, self._engine(shard).begin() as connection:
            yield connection

    def store_event(self, event: dg.EventLogEntry) -> None:
        """Buffer events of one kind on one asset until the log is next used for something else."""
        kind = _batch_kind(event)
        with self._batching:
            if self._batch and kind != _batch_kind(self._batch[0]):
                self._write_batch()
            if kind is not None:
                self._batch.append(event)
                return
        super().store_event(event)
        if os.environ.get(WATCHED_VARIABLE) and str(event.dagster_event_type).endswith(MILESTONES):
            with self._connect(event.run_id) as connection:  # the UI watches the file, not its log
                connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)")

    def has_table(self, table_name: str) -> bool:
        if table_name not in self._tables and super().has_table(table_name):
            self._tables.add(table_name)
        return table_name in self._tables

    def _write_batch(self) -> None:
        events, self._batch = self._batch, []
        if not events:
            return
        rows, insert = [self._event_to_row(event) for event in events], Events.insert()
        with self._connect(events[0].run_id) as connection:
            connection.execute(insert, rows)
        with self._connect(INDEX) as connection:
            ids = [connection.execute(insert, row).lastrowid for row in rows]
            self._store_asset_event_tags(connection, events, ids)
            self._store_asset_event(connection, events[-1], ids[-1])  # only the latest is kept

    def close_run_files(self) -> None:
        for run in set(self._engines) - {INDEX}:
            self._engines.pop(run).dispose()

    def dispose(self) -> None:
        while self._engines:
            self._engines.popitem()[1].dispose()
        super().dispose()

    def _engine(self, shard: str) -> sqlalchemy.Engine:
        if shard not in self._engines:
            self.close_run_files()  # one run's file at a time
            path = Path(self.path_for_shard(shard))
            engine = _open_engine(path, sqlalchemy.StaticPool)
            if shard not in self._initialized_dbs:
                if shard != INDEX and not path.exists():
                    self._create(path)
                elif not _is_made(path):
                    self._initdb(engine)
                self._initialized_dbs.add(shard)
            self._engines[shard] = engine
        return self._engines[shard]

    @cached_property
    def _empty_file(self) -> bytes:
        """A run's file has the index's tables. Migrating to them takes longer than a step."""
        with self._engine(INDEX).connect() as index, closing(sqlite3.connect(":memory:")) as new:
            schema = "SELECT sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%' ORDER BY rowid"
            new.executescript(";".join(index.exec_driver_sql(schema).scalars()))
            revisions = index.exec_driver_sql("SELECT * FROM alembic_version")
            new.executemany("INSERT INTO alembic_version VALUES (?)", map(tuple, revisions))
            new.commit()
            content = bytearray(new.serialize())
        content[18:20] = b"\2\2"  # how SQLite's header asks for a write-ahead log
        return bytes(content)

    def _create(self, path: Path) -> None:
        with (draft := path.with_suffix(".draft")).open("wb") as file:
            file.write(self._empty_file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


class _KeptOpen:
    """In place of an engine for every query."""

    _conn_string: str
    _stock: Any  # Dagster's own class, which makes the tables
    _file: str

    @classmethod
    def from_config_value(cls: Any, inst_data: Any, config_value: Any) -> Any:
        if not _is_made(path := Path(config_value["base_dir"], cls._file)):
            cls._stock.from_local(**config_value)
        return cls(f"sqlite:///{path}", inst_data)

    @cached_property
    def _engine(self) -> sqlalchemy.Engine:
        path = Path(self._conn_string.removeprefix("sqlite:///"))
        return _open_engine(path, sqlalchemy.QueuePool)

    @contextmanager
    def connect(self) -> Iterator[sqlalchemy.Connection]:
        with self._engine.begin() as connection:
            yield connection

    def dispose(self) -> None:
        self._engine.dispose()


class OpenRunStorage(_KeptOpen, SqliteRunStorage):
    _stock, _file = SqliteRunStorage, "runs.db"


class OpenScheduleStorage(_KeptOpen, SqliteScheduleStorage):
    _stock, _file = SqliteScheduleStorage, "schedules.db"


def _is_made(path: Path) -> bool:
    """Dagster stamps a file with its revision once the tables are there."""
    if not path.exists():
        return False
    with closing(sqlite3.connect(path, BUSY_SECONDS)) as file, suppress(sqlite3.OperationalError):
        return bool(file.execute("SELECT * FROM alembic_version").fetchall())
    return False


def _open_engine(path: Path, pool: type[sqlalchemy.Pool]) -> sqlalchemy.Engine:
    engine = sqlalchemy.create_engine(
        sqlalchemy.URL.create("sqlite", database=str(path)),
        poolclass=pool,
        connect_args={"timeout": BUSY_SECONDS, "check_same_thread": False},
    )
    sqlalchemy.event.listen(engine, "connect", _sync_at_checkpoints)
    return engine


def _batch_kind(event: dg.EventLogEntry) -> tuple | None:
    inner = event.dagster_event
    if not CAN_BATCH or inner is None or inner.event_type_value not in BATCHED:
        return None
    return event.run_id, inner.event_type_value, inner.asset_key


def _sync_at_checkpoints(connection: Any, _: Any) -> None:
    """With a write-ahead log, a power cut can then cost the last events but not the file."""
    connection.execute("PRAGMA synchronous = NORMAL")
