"""Delete derived files that nothing refers to any more. Raw files are never deleted."""

import time

from nowcast_pipeline.store import companions
from nowcast_pipeline.store.home import SHORT_HASH, Home
from nowcast_pipeline.store.received import Feed
from nowcast_pipeline.store.results import Record, recorded

HEX = "[0-9a-f]"
# A home may be a folder that holds other things, so only names that we make are considered.
OURS = (
    f"data/*/*-{HEX * SHORT_HASH}.parquet",
    f"data/learned/*-{HEX * SHORT_HASH}.zip",
    f"tmp/{HEX * 32}*",
)


def prune(home: Home, older_than_seconds: float) -> tuple[int, int]:
    """Delete unused derived files, and return how many files and bytes were freed.

    A file goes only once it has been seen unused for `older_than_seconds`: a run under way may be
    about to publish it, and an analyst's open warehouse may still read it.
    """
    with home.lock("feed"), home.lock("records"):
        used, now = _in_use(home), time.time()
        paths = [p for pattern in OURS for p in home.path.glob(pattern) if p.is_file()]
        unused = {
            name: p for p in paths if (name := p.relative_to(home.path).as_posix()) not in used
        }
        noted = home.read_record("unused", {})
        files = size = 0
        waiting = {}
        for name, path in unused.items():
            try:
                status = path.stat()
            except FileNotFoundError:  # a draft that has just been put in its place
                continue
            since = max(noted.get(name, now), status.st_mtime)
            if now - since >= older_than_seconds:
                path.unlink(missing_ok=True)
                files, size = files + 1, size + status.st_size
            else:
                waiting[name] = since
        home.write_record("unused", waiting)
    return files, size


def _in_use(home: Home) -> set[str | None]:
    used: set[str | None] = set()
    for feed in (Feed.load(home), *companions.stored(home).values()):
        used.update([feed.known], *(snapshot.files for snapshot in feed.snapshots.values()))
        used.update(*((part.file, part.traits.undated) for part in feed.parts.values()))
    for files in home.read_record("warehouse", {"files": {}})["files"].values():
        used.update(name for _, _, name in files)
    for found in recorded(home):
        record = Record.load(home, *found)
        for output in (*record.draft.values(), *record.published.values()):
            used.update(output.files.values())
    return used
