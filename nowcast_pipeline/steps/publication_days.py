"""The dates to run, and whether the feed is late, by the core's rule for missed reports."""

from collections.abc import Collection
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from statistics import median

import numpy as np

from nowcast_core.data.calendar import WEEK, to_date, to_day
from nowcast_core.monitoring.incidents.schedule import Gap, Schedule
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.received import Feed

EVERY_DAY = tuple(range(WEEK))
# The days since a feed's last report are not run once they are this many, and this many gaps.
SILENCE, SILENT_GAPS = timedelta(days=30), 3
MOVED_DAYS = 3  # a report this soon after its day was moved, by a holiday or the like


def is_sparse(feed: Feed) -> bool:
    """Whether it publishes weekly or less often."""
    counted_on = {day for snapshot in feed.snapshots.values() for day in snapshot.weekdays}
    if len(feed.dates) < 3:
        return _usual_gap(feed) > timedelta(2 * WEEK)
    return _usual_gap(feed) >= timedelta(WEEK) or len(counted_on) == 1


def silence(feed: Feed) -> timedelta:
    return max(SILENCE, SILENT_GAPS * _usual_gap(feed))


def run_dates(feed: Feed, first: date, last: date) -> list[date]:
    """Every day or, for a sparse feed, its reports' and those on which one was due in vain."""
    if not is_sparse(feed):
        return dates_between(first, last, EVERY_DAY)
    gaps = _gaps(tuple(feed.dates), max(last, feed.dates[-1]), None)
    soon = [timedelta(days) for days in range(1, MOVED_DAYS + 1)]
    due = (to_date(day) for gap in gaps for day in gap.due)
    missed = [day for day in due if not any(day + days in feed.snapshots for days in soon)]
    return sorted(day for day in (*feed.dates, *missed) if first <= day <= last)


def dates_between(first: date, last: date, weekdays: Collection[int]) -> list[date]:
    days = (first + timedelta(offset) for offset in range((last - first).days + 1))
    return [day for day in days if day.weekday() in weekdays]


def overdue(feed: Feed, today: date, holidays: str | None = None) -> str | None:
    """Why the feed is late, if it is. A report has until the end of the day that it is due."""
    if not feed.dates:
        return "Nothing has been published yet."
    last = feed.dates[-1]
    gaps = _gaps(tuple(feed.dates), max(today - timedelta(1), last), holidays)
    if not gaps or gaps[-1].after < len(feed.dates) - 1:
        return None
    return f"The last report is of {last}, and the next was due on {to_date(gaps[-1].first)}."


def lateness(workspace: Workspace) -> str | None:
    """As `overdue`, but an archive is never late."""
    if is_archive(workspace):
        return None
    return overdue(workspace.feed, workspace.today, workspace.settings.holidays)


def is_archive(workspace: Workspace) -> bool:
    """The home has only known the feed long silent. One that falls silent later stays overdue."""
    return _is_silent(workspace) and not workspace.home.read_record("live")


def note_if_live(workspace: Workspace) -> None:
    if workspace.feed.dates and not _is_silent(workspace):
        workspace.home.write_record("live", True)


def _is_silent(workspace: Workspace) -> bool:
    feed = workspace.feed
    return bool(feed.dates) and workspace.today - feed.dates[-1] > silence(feed)


def _usual_gap(feed: Feed) -> timedelta:
    return timedelta(median([(b - a).days for a, b in pairwise(feed.dates)] or [0]))


@lru_cache(maxsize=8)
def _gaps(reports: tuple[date, ...], through: date, holidays: str | None) -> list[Gap]:
    days = np.array([day.toordinal() for day in reports])
    return Schedule(days - days[0] + to_day(reports[0]), to_day(through), holidays).gaps()
