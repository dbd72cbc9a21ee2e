"""What to run next. The sensor asks Dagster to launch it, and the CLI runs it in its own process.

Nothing here writes: the plan is a function of the home's records and the request.
"""

import time
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from nowcast_pipeline.steps import lag_triangle, publication
from nowcast_pipeline.steps.day import DAYS_IN_MEMORY, Day
from nowcast_pipeline.steps.facts import NowcastsFacts
from nowcast_pipeline.steps.graph import DATE_JOBS, JOBS
from nowcast_pipeline.steps.publication_days import lateness, run_dates, silence
from nowcast_pipeline.steps.staleness import due_backtests, gaps, result_dates
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.results import Record, latest_published

# A date re-run in the UI is looked for among records changed this lately.
RECENT_SECONDS = 24 * 3600


@dataclass(frozen=True)
class Request:
    """Dates to bring up to date."""

    dates: tuple[date, ...]
    reason: str  # for the runs' tags
    force: bool = False  # redo their steps even if up to date
    areas: tuple[str, ...] = ()  # draw these again even if up to date
    fetch: bool = False  # download before taking files in
    through: date | None = None  # leave the files of later dates waiting
    news: tuple[date, ...] | None = None  # send notifications, of the alerts since these dates


@dataclass(frozen=True)
class Launch:
    """An asset job, and the dates to run it on."""

    job: str
    dates: tuple[date, ...]


def plan(
    workspace: Workspace, request: Request, done: Collection[Launch], jobs: Collection[str] = JOBS
) -> Launch | None:
    """The first of `jobs` that has work. No job is run twice on a date, with one exception.

    An error on one date stops a run's later steps on all its dates. So those that are still out of
    date after a run together are each tried alone.
    """
    tried = {(launch.job, day) for launch in done for day in launch.dates}

    def untried(job: str, dates: Iterable[date]) -> Launch | None:
        left = tuple(day for day in dates if (job, day) not in tried)
        return Launch(job, left) if left and job in jobs else None

    if launch := untried("ingest", lag_triangle.due(workspace)):
        return launch
    if workspace.unbuilt:
        return None
    # A batch goes through all its jobs before the next starts, while its data are in memory.
    dates = request.dates if set(DATE_JOBS).intersection(jobs) else ()
    for start in range(0, len(dates), DAYS_IN_MEMORY):
        days = workspace.days(dates[start : start + DAYS_IN_MEMORY])
        due = {day.as_of: _jobs_due(day, request) for day in days}
        for job in DATE_JOBS:
            if launch := untried(job, [day for day in due if job in due[day]]):
                return launch
            for as_of in due:
                if job in jobs and due[as_of].get(job) and Launch(job, (as_of,)) not in done:
                    return Launch(job, (as_of,))
    if "backtest" in jobs:
        forced = request.dates if request.force else ()
        if launch := untried("backtest", due_backtests(workspace, forced=forced)):
            return launch
    home = workspace.home
    latest = latest_published(home, workspace.saved.model)
    latest = latest or latest_published(home, workspace.settings.model)
    return untried("write_report", [latest.as_of] if latest else [])


def _jobs_due(day: Day, request: Request) -> dict[str, bool]:
    """The jobs that have work on the date, up to the first that is out of date, which is True."""
    record, due = day.record(), dict[str, bool]()
    outdated = set(day.outdated(record.draft))
    for job in DATE_JOBS:
        if outdated.intersection(JOBS[job]):
            return due | {job: True}
        redraw = job == "nowcast_areas" and (request.areas or NowcastsFacts.of(record.draft).failed)
        unpublished = job == "judge" and not publication.is_published(day.home, record)
        if request.force or redraw or unpublished:
            due[job] = False
    return due


def backlog(workspace: Workspace) -> list[date]:
    """The dates that are waiting to be run: new ones, recent gaps, and any left half done."""
    home, model = workspace.home, workspace.settings.model
    found = {*_since_last_result(workspace), *lost(workspace)}
    recent = workspace.today - silence(workspace.feed)
    found.update(day for day in gaps(workspace) if day >= recent)
    for as_of in result_dates(workspace):
        if as_of >= recent and not Record.load(home, model, as_of).published:
            found.add(as_of)
        elif time.time() - Record.path(home, model, as_of).stat().st_mtime < RECENT_SECONDS:
            record = Record.load(home, model, as_of)
            drawn = record.draft.get("nowcasts")
            is_new = drawn and drawn != record.published.get("nowcasts")
            if is_new and not NowcastsFacts.of(record.draft).pending:
                found.add(as_of)
    return sorted(found)


def lost(workspace: Workspace) -> list[date]:
    """The newest batch of the dates whose results were damaged."""
    dates = workspace.home.read_record("lost", []) if workspace.is_as_saved else []
    return [date.fromisoformat(day) for day in dates[-DAYS_IN_MEMORY:]]


def morning(workspace: Workspace, reason: str, with_overdue: bool) -> Request:
    """What an unattended run brings up to date, once the new files are in."""
    feed, latest = workspace.feed, latest_published(workspace.home, workspace.settings.model)
    new = _since_last_result(workspace)
    if with_overdue:
        new += _overdue_days(workspace, latest.as_of if latest else date.min)
    dates = {*new, *backlog(workspace)}
    if latest is not None:  # it may have run before some reports came, or on one since corrected
        seen = publication.last_report(workspace.home, latest)
        dates |= {latest.as_of, *(day for day in feed.dates if day > seen)}
    wanted = tuple(sorted(dates))
    return Request(wanted, reason, news=tuple(new) or wanted[-1:])


def _since_last_result(workspace: Workspace) -> list[date]:
    feed, latest = workspace.feed, latest_published(workspace.home, workspace.settings.model)
    if latest is None or not feed.dates:
        return feed.dates[1:][-1:]
    return run_dates(feed, latest.as_of + timedelta(1), feed.dates[-1])


def _overdue_days(workspace: Workspace, after: date) -> Sequence[date]:
    """The days whose report is overdue. They are run so that the page says it is missing."""
    feed, yesterday = workspace.feed, workspace.today - timedelta(1)
    if not feed.dates or not lateness(workspace) or yesterday - feed.dates[-1] > silence(feed):
        return []
    start = max(feed.dates[-1], after) + timedelta(1)
    return run_dates(feed, start, yesterday)
