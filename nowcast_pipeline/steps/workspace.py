"""A home as it is at one moment, with the settings in force. `reloaded` sees later changes."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

from nowcast_core.data.errors import NowcastError, TooLittleHistory
from nowcast_pipeline.settings import toml_file
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.store import companions, triangle
from nowcast_pipeline.store.geography import GeographyFolder
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.progress import SILENT, Progress
from nowcast_pipeline.store.publishing import refresh_warehouse
from nowcast_pipeline.store.received import Feed
from nowcast_pipeline.store.warehouse import Catalogue


@dataclass(frozen=True, eq=False)
class Workspace:
    home: Home
    saved: Settings  # as in nowcast.toml, or as they will be once a first run is accepted
    settings: Settings  # with a command's flags
    progress: Progress = SILENT

    @classmethod
    def open(
        cls, home: Home, flags: Mapping[str, Any] | None = None, progress: Progress = SILENT
    ) -> "Workspace":
        """Flags become the settings of a home with no data yet. Nothing is written here."""
        saved = toml_file.load(home)
        settings = toml_file.override(saved, flags) if flags else saved
        workspace = cls(home, saved, settings, progress)
        return workspace if workspace.feed.files else replace(workspace, saved=settings)

    def reloaded(self) -> "Workspace":
        return replace(self)

    @cached_property
    def feed(self) -> Feed:
        return Feed.load(self.home)

    @cached_property
    def companions(self) -> dict[str, Feed]:
        """The signals and the denominator, by name."""
        return companions.load(self.home, self.settings)

    @cached_property
    def geography(self) -> GeographyFolder | None:
        return GeographyFolder.of(self.home, self.settings)

    @cached_property
    def unbuilt(self) -> list[date]:
        """The report dates whose part of the triangle does not follow from their snapshots."""
        found = set(triangle.outdated(self.home, self.feed, self.saved.max_delay))
        for feed in self.companions.values():
            due = {
                *triangle.outdated(self.home, feed, self.saved.max_delay),
                *feed.parts.keys() - feed.dates,
            }
            if due and self.feed.dates:
                found.update(
                    [day for day in self.feed.dates if day >= min(due)] or self.feed.dates[-1:]
                )
        return sorted(found)

    @property
    def is_as_saved(self) -> bool:
        """Whether the results are the same as with no flags."""
        free = {"snapshots", "threads", "title", "partition_by", "partition_days"}
        ours, saved = (s.model_dump(exclude=free) for s in (self.settings, self.saved))
        for values in (ours, saved):
            values["geography"] = values["geography"] and self.home.path / values["geography"]
            values["alerts"] = values["alerts"]["rules"]
        return ours == saved

    @property
    def today(self) -> date:
        return datetime.now(ZoneInfo(self.settings.schedule.timezone)).date()

    def day(self, as_of: date) -> Day:
        if self.unbuilt and self.unbuilt[0] <= as_of:
            raise NowcastError(
                f"lag_triangle is out of date from {self.unbuilt[0]}; materialise it"
            )
        return Day(self.home, self.settings, self.feed, self.geography, as_of, self.companions)

    def days(
        self, dates: Iterable[date], warn: Callable[[str], None] = lambda _: None
    ) -> Iterator[Day]:
        """The dates that have enough history. The others are passed over, with a warning."""
        for as_of in dates:
            day = self.day(as_of)
            try:
                _ = day.parts
            except TooLittleHistory as error:
                warn(f"Skipped {as_of}: {error}.")
            else:
                yield day

    def refresh_warehouse(self) -> Catalogue:
        return refresh_warehouse(self.home, self.saved.model, self.progress)
