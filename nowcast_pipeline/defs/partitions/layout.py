"""The names of a home's Dagster definitions, and which partitions the home has."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import cached_property
from itertools import count
from zoneinfo import ZoneInfo

import dagster as dg

from nowcast_core.data.calendar import WEEK
from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest.listing import SourceFile
from nowcast_pipeline.steps.planner import Launch
from nowcast_pipeline.steps.publication_days import (
    EVERY_DAY,
    dates_between,
    is_sparse,
    run_dates,
    silence,
)
from nowcast_pipeline.steps.raw_snapshots import list_files
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.offers import touched
from nowcast_pipeline.store.progress import SILENT
from nowcast_pipeline.store.results import recorded

DATE = "date"


@dataclass(frozen=True)
class Layout:
    prefix: str | None
    first: date
    last: date | None  # None for a live feed, whose partitions go on to today
    is_ahead: bool  # a report is dated tomorrow in the feed's time zone
    weekdays: tuple[int, ...]
    skipped: tuple[date, ...]  # past days on those weekdays on which no report came or was due
    unit: str  # area, region or none
    timezone: str

    @classmethod
    def of(
        cls, workspace: Workspace, prefix: str | None = None, wanted: Collection[date] = ()
    ) -> "Layout":
        """Covers the feed, the files waiting in its folder, all results, and the dates wanted."""
        if prefix is not None and not re.fullmatch(r"[A-Za-z]\w*", prefix, re.ASCII):
            raise NowcastError(f"the prefix {prefix!r} must be a letter, then letters, digits or _")
        feed, settings, today = workspace.feed, workspace.settings, workspace.today
        done = [as_of for _, as_of in recorded(workspace.home)]
        waiting = [file.report_date for file in _files(workspace) if file.report_date]
        dates = [*feed.dates, *waiting, *done, *wanted] or [today]
        is_live = today - max(dates) <= silence(feed)
        past = min(dates), max(feed.dates, default=date.min)
        kept = {*dates, *run_dates(feed, past[0], today if is_live else past[1])}
        weekdays = tuple(sorted({day.weekday() for day in kept})) if is_sparse(feed) else EVERY_DAY
        return cls(
            prefix,
            first=min(dates),
            last=None if is_live else max(dates),
            is_ahead=max(dates) > today,
            weekdays=weekdays,
            skipped=tuple(day for day in dates_between(*past, weekdays) if day not in kept),
            unit=settings.partition_by,
            timezone=settings.schedule.timezone,
        )

    def name(self, name: str) -> str:
        """The prefixed name of a job, schedule, sensor, resource or set of partitions."""
        return f"{self.prefix}_{name}" if self.prefix else name

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([self.prefix, asset] if self.prefix else asset)

    @cached_property
    def dates(self) -> dg.TimeWindowPartitionsDefinition:
        zone = ZoneInfo(self.timezone)
        days = ",".join(str(day) for day in sorted((day + 1) % WEEK for day in self.weekdays))
        return dg.TimeWindowPartitionsDefinition(
            start=self.first.isoformat(),
            end=self.next_date(self.last).isoformat() if self.last else None,
            fmt="%Y-%m-%d",
            cron_schedule=f"0 0 * * {'*' if self.weekdays == EVERY_DAY else days}",
            timezone=self.timezone,
            end_offset=2 if self.is_ahead else 1,  # today's window is still open
            exclusions=[datetime.combine(day, time(), zone) for day in self.skipped],
        )

    @cached_property
    def units(self) -> dg.DynamicPartitionsDefinition:
        return dg.DynamicPartitionsDefinition(name=self.name(f"{self.unit}s"))

    @cached_property
    def cells(self) -> dg.PartitionsDefinition:
        """Date × area or region, or plain dates."""
        if self.unit == "none":
            return self.dates
        return dg.MultiPartitionsDefinition({DATE: self.dates, self.unit: self.units})

    def cell_key(self, as_of: date, unit: str) -> str:
        if self.unit == "none":
            return as_of.isoformat()
        return dg.MultiPartitionKey({DATE: as_of.isoformat(), self.unit: unit})

    def has(self, day: date) -> bool:
        return self.dates.has_partition_key(day.isoformat())

    def ranges(self, dates: Iterable[date]) -> list[tuple[date, date]]:
        """The dates as runs of consecutive partitions."""
        found: list[tuple[date, date]] = []
        for day in sorted(dates):
            if found and self.next_date(found[-1][1]) == day:
                found[-1] = (found[-1][0], day)
            else:
                found.append((day, day))
        return found

    def next_date(self, day: date) -> date:
        later = (day + timedelta(days) for days in count(1))
        return next(d for d in later if d.weekday() in self.weekdays and d not in self.skipped)


def ingest_launch(layout: Layout, workspace: Workspace) -> Launch:
    """To take in whatever has arrived: on the waiting files' dates, or else on the latest."""
    files = _files(workspace)
    changed = touched(workspace.home, files)
    dates = [f.report_date for f in files if f.path in changed and f.report_date]
    last = layout.last or max(workspace.today, layout.first)
    latest = max(filter(layout.has, dates_between(last - timedelta(WEEK), last, layout.weekdays)))
    return Launch("ingest", tuple(filter(layout.has, dates)) or (latest,))


def _files(workspace: Workspace) -> tuple[SourceFile, ...]:
    try:
        return list_files(replace(workspace, progress=SILENT), skip_misnamed=True).files
    except NowcastError:  # raw_snapshots will say so; the UI must still load
        return ()
