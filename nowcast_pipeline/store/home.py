"""The paths in a home folder, with atomic writes and locks."""

import hashlib
import json
import os
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from nowcast_core.data.errors import NowcastError

FORMAT = 1
HOME_VARIABLE, DEFAULT_HOME = "NOWCAST_HOME", "nowcast-home"
COMPANIONS = "companions"  # the folder of the signals' and the denominator's records
RAW_LIST = "raw/files.json"  # which of the raw files are in force, to remake index/feed.json from
INSTANCE_VARIABLE = "NOWCAST_DAGSTER_HOME"
# Of a SHA-256 digest, in names of derived files: collisions are out of reach within one folder.
SHORT_HASH = 20
# Windows refuses to replace a file while a reader, an indexer or a virus scanner has it open.
WAITS_FOR_READERS = (0.01, 0.03, 0.1, 0.3, 0.6)  # seconds
IN_USE = "permission denied. If another program, such as Excel, has it open, close it there"
Result = TypeVar("Result")


def fingerprint(*parts: object) -> str:
    """A short hash of anything that JSON or `str` can spell out."""
    text = json.dumps(parts, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:SHORT_HASH]


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Home:
    """A home folder. Opening one changes nothing; `create` does."""

    path: Path
    companion: str = ""  # whose records are meant, if not the feed's own

    @classmethod
    def open(cls, path: Path | None = None) -> "Home":
        path = path or Path(os.environ.get(HOME_VARIABLE) or DEFAULT_HOME)
        home = cls(path.expanduser().resolve())
        if home.path.exists() and not home.path.is_dir():
            raise NowcastError(f"{path} is a file; the home must be a folder")
        found = FORMAT
        with suppress(NowcastError):  # a damaged record is soon written again
            found = home.read_record("home", {"format": FORMAT})["format"]
        if found > FORMAT:
            raise NowcastError(
                f"{path} has format {found}, and this version reads up to {FORMAT}; upgrade nowcast"
            )
        return home

    def create(self) -> None:
        if not self.record_path("home").exists():
            self.write_record("home", {"format": FORMAT})

    @property
    def settings(self) -> Path:
        return self.path / "nowcast.toml"

    @property
    def warehouse(self) -> Path:
        return self.path / "warehouse.duckdb"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def reports(self) -> Path:
        """The folder of earlier dates' pages."""
        return self.path / "reports"

    @property
    def dagster(self) -> Path:
        """Dagster's own folder. A cluster has one apart, with its own storage and launcher."""
        return Path(os.environ.get(INSTANCE_VARIABLE) or self.path / "dagster").resolve()

    def record_path(self, name: str) -> Path:
        folder = f"{COMPANIONS}/{self.companion}" if self.companion else ""
        return self.path / "index" / folder / f"{name}.json"

    @property
    def raw_list(self) -> Path:
        return self.path / RAW_LIST.replace(
            ".json", f"{self.companion and '-'}{self.companion}.json"
        )

    def read_record(
        self, name: str, default: Any = None, parse: Callable[[bytes], Any] = json.loads
    ) -> Any:
        path = self.record_path(name)
        try:
            return parse(_once_free(path.read_bytes))
        except (FileNotFoundError, NotADirectoryError):
            return default
        except ValueError as error:
            raise NowcastError(f"{path} is damaged ({error}); nowcast status mends it") from error

    def write_record(self, name: str, record: object) -> None:
        data = json.dumps(record, sort_keys=True, default=str).encode()
        path = self.record_path(name)
        if not path.exists() or path.read_bytes() != data:
            self.write(path, data)

    def name_of(self, path: Path) -> str:
        """A path as records hold it: one inside the home moves with it."""
        return (path.relative_to(self.path) if path.is_relative_to(self.path) else path).as_posix()

    def note_copy(self, original: Path, name: str) -> None:
        if original != self.path / name:
            self.write_record(
                "copies", self.read_record("copies", {}) | {self.name_of(original): name}
            )

    def original_or_copy(self, given: Path) -> Path:
        """What a setting names or, where that has gone, the copy that was kept of it."""
        path = self.path / given
        copy = None if path.exists() else self.read_record("copies", {}).get(self.name_of(path))
        return self.path / copy if copy else path

    def holds(self, names: Iterable[str]) -> bool:
        """Whether derived files are still there. Any that are not can be made again."""
        # Years of results make this a hot loop, and pathlib takes several times as long.
        return all(os.access(f"{self.path}/{name}", os.F_OK) for name in names)

    def is_intact(self, name: str) -> bool:
        """Whether a derived file still has the hash that is in its name."""
        path = self.path / name
        return path.stem.endswith(file_hash(path)[:SHORT_HASH])

    def put(self, folder: str, stem: str, suffix: str, data: bytes) -> str:
        """Store derived bytes under a name that holds their hash, and give that relative path."""
        name = derived_name(folder, stem, suffix, data)
        if (self.path / name).exists():
            (self.path / name).touch()  # in use again, so not for pruning
        else:
            self.write(self.path / name, data)
        return name

    def write(self, path: Path, data: bytes) -> None:
        with self.replacing(path) as draft:
            draft.write_bytes(data)

    @contextmanager
    def replacing(self, path: Path) -> Iterator[Path]:
        """A scratch path that takes the place of `path`, durably, if the block ends well."""
        draft = self.path / "tmp" / uuid.uuid4().hex
        draft.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(draft, path)
            _sync_folder(path.parent)
        finally:
            draft.unlink(missing_ok=True)

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Wait for one of the home's locks. The system frees it if the process dies."""
        from filelock import FileLock  # slow to import, and most queries need no lock

        (self.path / "locks").mkdir(parents=True, exist_ok=True)
        with FileLock(self.path / "locks" / name):
            yield


def replace_file(draft: Path, path: Path) -> None:
    try:
        _once_free(lambda: draft.replace(path))
    except PermissionError as error:  # whose text names only the draft
        raise PermissionError(error.errno, IN_USE, str(path)) from error


def _once_free(action: Callable[[], Result]) -> Result:
    for seconds in WAITS_FOR_READERS:
        with suppress(PermissionError):
            return action()
        time.sleep(seconds)
    return action()


def derived_name(folder: str, stem: str, suffix: str, data: bytes) -> str:
    return f"data/{folder}/{stem}-{hashlib.sha256(data).hexdigest()[:SHORT_HASH]}{suffix}"


def _sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut, where the system allows."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
