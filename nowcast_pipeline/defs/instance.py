"""The home's Dagster instance. Its history is only a record, so no fault in it stops a result."""

import re
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self, TypeVar

import dagster as dg
import sqlalchemy.exc
import yaml

from nowcast_pipeline.defs import private
from nowcast_pipeline.defs.private import storage
from nowcast_pipeline.store.home import Home, fingerprint

# The fingerprint of each dagster.yaml that a release has written, other than the present one.
EARLIER_SETTINGS = {"9d965bb07a9fe2395639"}
MAKING = "being-made"
STORAGE_SETTINGS = {"storage", "event_log_storage", "run_storage", "schedule_storage"}
STORES = ("history", "schedules")
# How SQLite says that a file is torn or half made, as opposed to busy or on a full disk.
DAMAGE = re.compile(
    "malformed|not a database|no such table|already exists|unsupported file|Could not decode"
)
Result = TypeVar("Result")


def open_instance(home: Home) -> dg.DagsterInstance:
    config = home.dagster / "dagster.yaml"
    with home.lock("dagster"):  # two first runs would both create the tables
        _renew_settings(home, config)
        overrides = _quicker_storage(home)
        if not _named(home) & STORAGE_SETTINGS:
            _start_making(home.dagster)
        instance = dg.DagsterInstance.local_temp(str(home.dagster), overrides)
        private.create_tables(instance)
        (home.dagster / MAKING).unlink(missing_ok=True)
    return instance


class History:
    """An instance that is replaced when its storage fails: by a new one if its files are damaged,
    and otherwise by one in memory."""

    def __init__(
        self, home: Home, warn: Callable[[str], None], host: dg.DagsterInstance | None = None
    ) -> None:
        self._home, self._warn, self._opened = home, warn, _identity(home)
        self.is_hosts = host is not None and Path(host.root_directory).resolve() != home.dagster
        if host is not None and self.is_hosts:
            self.instance = host
            return
        try:
            self.instance = open_instance(home)
            self._opened = _identity(home)
        except Exception as error:
            self.instance = self._replacement(error)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self.is_hosts:
            self.instance.dispose()

    def attempt(self, work: Callable[[dg.DagsterInstance], Result]) -> Result:
        """Does the work again if the storage fails under it, so it must be safe to repeat."""
        try:
            return work(self.instance)
        except Exception as error:
            if self.is_hosts or _storage_error(error) is None:
                raise
            self.instance.dispose()
            self.instance = self._replacement(error)
        return work(self.instance)

    def verify(self) -> None:
        """Read the files through, before they are left to a daemon that cannot replace them."""
        files = ("history/runs.db", "history/runs/index.db", "schedules/schedules.db")

        def read(instance: dg.DagsterInstance) -> None:
            for path in filter(Path.exists, (self._home.dagster / name for name in files)):
                with closing(sqlite3.connect(path)) as connection:
                    if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                        raise sqlite3.DatabaseError(f"{path.name} is malformed")
            instance.get_run_records()
            instance.get_asset_records()

        self.attempt(read)

    def _replacement(self, error: BaseException) -> dg.DagsterInstance:
        home = self._home
        error = _storage_error(error) or error
        cause = (str(error).splitlines() or [repr(error)])[0]
        if DAMAGE.search(cause) or storage.is_unreadable_record(error):
            with suppress(Exception):  # the files may be open elsewhere, or the disk full
                self._set_aside(cause)
                instance, self._opened = open_instance(home), _identity(home)
                return instance
        self._warn(f"Warning: Dagster cannot record this run in {home.dagster} ({cause}).")
        return dg.DagsterInstance.ephemeral()

    def _set_aside(self, cause: str) -> None:
        folder = self._home.dagster
        with self._home.lock("dagster"):
            if _identity(self._home) != self._opened:  # another process has just done it
                return
            aside = folder / f"damaged-{datetime.now(UTC):%Y%m%dT%H%M%S%f}"
            aside.mkdir()
            for store in filter(Path.exists, (folder / name for name in STORES)):
                store.rename(aside / store.name)
        self._warn(
            f"Warning: Dagster's run history was damaged ({cause}). It is set aside in {aside}, "
            "and starts anew. No result is lost."
        )


def _quicker_storage(home: Home) -> dict[str, Any]:
    is_sqlite = not _named(home) & STORAGE_SETTINGS
    return storage.settings(home.dagster) if is_sqlite else {}


def _named(home: Home) -> set[str]:
    return set(yaml.safe_load((home.dagster / "dagster.yaml").read_bytes()) or {})


def service_instance(home: Home, is_daemon: bool) -> str:
    """The instance for a service of `nowcast ui`: what dagster.yaml leaves open is made quicker."""
    from nowcast_pipeline.defs.private import launcher  # commands have no use for its imports

    overrides = {} if "run_launcher" in _named(home) else launcher.settings()
    overrides |= _quicker_storage(home) if is_daemon else {}
    return private.instance_reference(home.dagster, overrides)


def _renew_settings(home: Home, config: Path) -> None:
    """Give the home this version's dagster.yaml, unless the user has edited the one it has."""
    found = config.exists() and fingerprint(config.read_text(encoding="utf-8"))
    if not found or found in EARLIER_SETTINGS:
        home.write(config, Path(__file__).with_name("dagster.yaml").read_bytes())


def _identity(home: Home) -> int | None:
    folder = home.dagster / STORES[0]
    return folder.stat().st_ino if folder.exists() else None


def _storage_error(error: BaseException | None) -> BaseException | None:
    """The database's own error among the causes, if there is one."""
    seen = []
    while error is not None and error not in seen:
        if isinstance(error, sqlite3.Error | sqlalchemy.exc.SQLAlchemyError):
            return getattr(error, "orig", None) or error
        if storage.is_unreadable_record(error):
            return error
        seen.append(error)
        error = error.__cause__ or error.__context__
    return None


def _start_making(folder: Path) -> None:
    """Mark the instance as unfinished. Dagster would accept a half-created SQLite file."""
    stores = [folder / name for name in STORES]
    if (folder / MAKING).exists():
        for store in stores:
            shutil.rmtree(store, ignore_errors=True)
    elif not any(store.exists() for store in stores):
        (folder / MAKING).touch()
