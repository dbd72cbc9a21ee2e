"""Find derived files and records that are damaged, and delete them so that they are made again."""

import json
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from nowcast_pipeline.store.home import RAW_LIST, SHORT_HASH, Home

DERIVED = re.compile(rf"data/[^/]+/[^/]*-[0-9a-f]{{{SHORT_HASH}}}\.(parquet|zip)")
# A home may be a folder that holds other things, so only our own records are considered.
RECORD = re.compile(
    r"index/((code|companions|results)/.*|copies|feed|home|live|lost|outbox|pages|rejected|seen|unused"
    r"|warehouse|watched)\.json"
)
CLOCK_SLACK = 2 * 10**9  # nanoseconds; the coarsest file systems keep times to two seconds


def remove_damaged(home: Home, thorough: bool = False) -> list[str]:
    """The names of what was damaged or is missing.

    Unless `thorough`, only the files that have changed since all was last found sound are read.
    """
    marker, began = home.path / "locks" / "checked", time.time_ns() - CLOCK_SLACK
    if not (home.path / "raw").is_dir():
        return []
    since = marker.stat().st_mtime_ns if marker.exists() and not thorough else 0
    changed = dict(_changes(home, "data")) | dict(_changes(home, "index"))
    found = []
    for name in sorted(name for name, when in changed.items() if when >= since):
        with suppress(FileNotFoundError):  # a run has just replaced it
            if not _is_sound(home, name):
                found.append(name)
                _remove(home, name)
    found += [name for name in _missing(home) if name not in found]
    if not found:
        with suppress(OSError):  # a read-only home can still be queried
            marker.mkdir(parents=True, exist_ok=True)
            os.utime(marker, ns=(began, began))
    return found


def _changes(home: Home, folder: str) -> Iterator[tuple[str, int]]:
    """Each file's name, and when it last changed or was copied here."""
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(home.path / folder) as entries:
        for entry in entries:
            if entry.is_dir():
                yield from _changes(home, f"{folder}/{entry.name}")
                continue
            with suppress(FileNotFoundError):
                status = entry.stat()
                yield f"{folder}/{entry.name}", max(status.st_mtime_ns, status.st_ctime_ns)


def _is_sound(home: Home, name: str) -> bool:
    if DERIVED.fullmatch(name):
        return home.is_intact(name)
    try:
        if RECORD.fullmatch(name):
            json.loads((home.path / name).read_bytes())
    except ValueError:
        return False
    return True


def _remove(home: Home, name: str) -> None:
    if name.startswith("index/results/"):  # an empty record says that the date is to be run again
        home.write(home.path / name, b"{}")
    else:
        (home.path / name).unlink()
    if name == "index/feed.json" and not (home.path / RAW_LIST).exists():  # an earlier release's
        for record in ("seen", "warehouse"):  # so that the feed's folder is read anew
            home.record_path(record).unlink(missing_ok=True)


def _missing(home: Home) -> Iterator[str]:
    published = home.read_record("warehouse", {})
    names = (name for files in published.get("files", {}).values() for _, _, name in files)
    yield from (name for name in names if not home.holds([name]))
    if (home.path / RAW_LIST).exists() and not home.record_path("feed").exists():
        yield home.name_of(home.record_path("feed"))
    size = _size(home.warehouse)  # the record is read again, as a run may be replacing both
    if size < published.get("bytes", 0) and published == home.read_record("warehouse"):
        home.warehouse.unlink()
        yield home.warehouse.name


def _size(path: Path) -> float:
    return path.stat().st_size if path.exists() else float("inf")
