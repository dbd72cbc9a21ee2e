"""What the schedule and the sensor do, with nobody watching."""

import time
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import dagster as dg

from nowcast_core.errors import NowcastError
from nowcast_pipeline.notify import send_alerts
from nowcast_pipeline.orchestration.chain import run_chain
from nowcast_pipeline.readers.files import SourceFile
from nowcast_pipeline.routine import SILENCE, dates_between, overdue, routine_weekdays
from nowcast_pipeline.store.feed import Feed
from nowcast_pipeline.store.offers import touched
from nowcast_pipeline.store.results import Record, latest_published, recorded
from nowcast_pipeline.workspace import Workspace

# A file counts as completely written once it has not changed for this long.
SETTLED_SECONDS = 10
# A date re-run in the UI is looked for among records changed this lately.
RECENT_SECONDS = 24 * 3600


@dataclass(frozen=True)
class Backlog:
    """What an unattended run would do now."""

    files: dict[Path, list[int]]  # new or changed, and completely written: their signatures
    dates: list[date]  # reported but not yet run, or re-run in part

    @classmethod
    def of(cls, workspace: Workspace) -> "Backlog":
        files = touched(workspace.home, _settled(workspace))
        return cls(files, sorted({*_not_run(workspace, workspace.feed), *_half_run(workspace)}))


def update(workspace: Workspace, instance: dg.DagsterInstance, scheduled: bool) -> list[date]:
    """Take new files in, run the dates since the last result, and send the new alerts."""
    workspace.listing = replace(workspace.listing, files=tuple(_settled(workspace)))
    intake = workspace.intake(unattended=True)
    before, feed = workspace.feed, intake.preview(workspace.feed)
    for problem in intake.rejected:
        workspace.progress.say(problem)
    if not feed.dates:
        raise NowcastError(intake.rejected[0] if intake.rejected else "there are no snapshots yet")
    latest = latest_published(workspace.home, workspace.settings.model)
    new = _not_run(workspace, feed)
    yesterday = workspace.today - timedelta(1)
    if scheduled and overdue(feed, workspace.today) and yesterday - feed.dates[-1] <= SILENCE:
        # Running the silent days is what tells the analyst that reports are missing.
        start = max(feed.dates[-1], latest.as_of if latest else date.min) + timedelta(1)
        new += dates_between(start, yesterday, routine_weekdays(feed))
    dates = {*new, *_half_run(workspace)}
    if latest is not None:
        arrived = feed.snapshots.keys() - before.snapshots.keys()
        dates |= {
            latest.as_of,
            *(day for day in arrived if before.dates and day > before.dates[-1]),
        }
    worked = run_chain(workspace, instance, intake, sorted(dates))
    send_alerts(workspace, new or sorted(dates)[-1:])
    return worked


def _settled(workspace: Workspace) -> list[SourceFile]:
    """By the time of last change of any kind, since a copy may keep its source's older time."""
    limit = time.time() - SETTLED_SECONDS
    return [file for file in workspace.listing.files if file.path.stat().st_ctime <= limit]


def _not_run(workspace: Workspace, feed: Feed) -> list[date]:
    latest = latest_published(workspace.home, workspace.settings.model)
    if latest is None or not feed.dates:
        return feed.dates[1:][-1:]
    return dates_between(latest.as_of + timedelta(1), feed.dates[-1], routine_weekdays(feed))


def _half_run(workspace: Workspace) -> list[date]:
    """Dates whose areas are all drawn, but whose later steps have not followed."""
    home, model = workspace.home, workspace.settings.model
    found = []
    for _, as_of in recorded(home, model):
        if time.time() - Record.path(home, model, as_of).stat().st_mtime < RECENT_SECONDS:
            record = Record.load(home, model, as_of)
            drawn = record.draft.get("nowcasts")
            if drawn and drawn != record.published.get("nowcasts") and not drawn.facts["pending"]:
                found.append(as_of)
    return found
