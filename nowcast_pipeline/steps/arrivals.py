"""Which new files are completely written, for runs that nobody starts by hand.

A file's own times cannot tell: a copy may keep its source's, and clocks differ between machines.
So the home notes when it first saw each new file with its present size and time.
"""

import time
from collections.abc import Sequence
from datetime import date

from nowcast_pipeline.ingest.listing import SourceFile
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.offers import offers
from nowcast_pipeline.store.received import Feed

# A file counts as completely written once it has been seen unchanged for this long.
SETTLED_SECONDS = 10
# Snapshots grow, so one under this share of the last may be a stalled copy, and waits longer.
SHORT_SHARE, SHORT_WAITS = 0.95, 60


def settled(
    workspace: Workspace, files: Sequence[SourceFile], wait: bool = False
) -> list[SourceFile]:
    """All but the files that may still be growing. `wait` gives those just seen their time."""
    left = _seconds_left(workspace, files)
    if wait and (soon := [seconds for seconds in left.values() if seconds <= SETTLED_SECONDS]):
        time.sleep(max(soon))
        left = _seconds_left(workspace, files)
    return [file for file in files if file not in left]


def _seconds_left(workspace: Workspace, files: Sequence[SourceFile]) -> dict[SourceFile, float]:
    home, now = workspace.home, time.time()
    before, watched, left = home.read_record("watched", {}), {}, {}
    for offer in offers(home, files, only_changed=True):
        if offer.counts:
            file, name = offer.file, home.name_of(offer.file.path)
            signature, since = before.get(name, (None, now))
            since = min(since, now) if signature == offer.signature else now
            watched[name] = [offer.signature, since]
            is_short = file.path.stat().st_size < SHORT_SHARE * _size_before(workspace.feed, file)
            needed = SETTLED_SECONDS * (SHORT_WAITS if is_short else 1)
            if now - since < needed:
                left[file] = needed - (now - since)
    if watched != before:
        home.write_record("watched", watched)
    return left


def _size_before(feed: Feed, file: SourceFile) -> int:
    """Of the file that this one follows or replaces; 0 where each holds only a day's changes."""
    if not (earlier := [day for day in feed.dates if day <= (file.report_date or date.max)]):
        return 0
    last = feed.snapshots[earlier[-1]]
    return feed.file_of(last).size if last.restates or file.report_date is None else 0
