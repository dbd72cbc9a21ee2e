"""Which new files are completely written, and which were rejected, for unattended runs.

A file's own times cannot tell: a copy may keep its source's, and clocks differ between machines.
So the home notes when it first saw each new file with its present size and time.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from nowcast_pipeline.ingest.listing import Listing, SourceFile
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import fingerprint
from nowcast_pipeline.store.offers import offers, touched
from nowcast_pipeline.store.received import Feed

# A file counts as completely written once it has been seen unchanged for this long.
SETTLED_SECONDS = 10
# Snapshots grow, so one under this share of the last may be a stalled copy, and waits longer.
SHORT_SHARE, SHORT_WAITS = 0.95, 60
# A run is launched with this share of the usual wait left, which it sits out once it has started.
LAUNCH_SHARE = 0.6


@dataclass(frozen=True)
class Arrivals:
    """The files in the feed's folder that the home has not taken in."""

    ready: set[str]  # a name for each state of a file that a run would now try
    waiting: dict[SourceFile, str]  # why, for each that may be a stalled copy
    rejected: dict[SourceFile, str]  # why, for each that is still as it was then
    misnamed: tuple[str, ...]

    @classmethod
    def of(cls, workspace: Workspace, listing: Listing) -> "Arrivals":
        home, left = workspace.home, _seconds_left(workspace, listing.files)
        changed, noted = touched(home, listing.files), home.read_record("rejected", {})
        ready, waiting, rejected = set(map(fingerprint, listing.misnamed)), {}, {}
        for file in (file for file in listing.files if file.path in changed):
            signature, why = noted.get(home.name_of(file.path), (None, ""))
            if signature == changed[file.path]:
                rejected[file] = why
            if left.get(file, 0) <= LAUNCH_SHARE * SETTLED_SECONDS:
                ready.add(fingerprint(file.path, changed[file.path]))
            elif left[file] > SETTLED_SECONDS:
                minutes = SETTLED_SECONDS * SHORT_WAITS // 60
                waiting[file] = (
                    f"{file.name} is waiting: it is smaller than the last file, so it may be a "
                    f"stalled copy. It is read once unchanged for {minutes} minutes."
                )
        return cls(ready, waiting, rejected, listing.misnamed)

    def notes(self) -> dict[date, str]:
        """What to say on each date whose file is waiting or was rejected."""
        refusals = {file: f"Rejected: {why}" for file, why in self.rejected.items()}
        found = self.waiting | refusals
        return {file.report_date: note for file, note in found.items() if file.report_date}


def note_rejected(workspace: Workspace, listing: Listing, problems: Sequence[str]) -> None:
    """Keep what a run said of each file that it could not take in. Each problem names its file."""
    home, changed = workspace.home, touched(workspace.home, listing.files)
    before, found = home.read_record("rejected", {}), {}
    for file in (file for file in listing.files if file.path in changed):
        name, why = home.name_of(file.path), [text for text in problems if file.name in text]
        if why or name in before:
            found[name] = [changed[file.path], why[0]] if why else before[name]
    if found != before:
        home.write_record("rejected", found)


def settled(workspace: Workspace, files: Sequence[SourceFile]) -> list[SourceFile]:
    """All but the files that may still be growing. Those just seen are given their time."""
    left = _seconds_left(workspace, files)
    if soon := [seconds for seconds in left.values() if seconds <= SETTLED_SECONDS]:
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
