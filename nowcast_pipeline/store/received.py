"""The record of what a home has received: its files, their reports, and the triangle's parts."""

import json
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property, lru_cache

from pydantic import TypeAdapter

from nowcast_core.data.calendar import WEEK, to_day
from nowcast_core.data.time_axis import TimeAxis
from nowcast_pipeline.ingest.findings import Loss
from nowcast_pipeline.ingest.read.codes import alike_warnings
from nowcast_pipeline.store.home import Home


@dataclass(frozen=True)
class Kept:
    """A file as received. It supplies its report dates, unless a later file replaces it."""

    name: str
    sha256: str
    size: int
    named_date: date | None
    first: date
    last: date

    @property
    def identity(self) -> str:
        return identify(self.sha256, self.named_date)

    @property
    def path(self) -> str:
        return f"raw/{self.sha256}/{self.name.rpartition('/')[2]}"

    @property
    def span(self) -> set[date]:
        return {self.first + timedelta(days) for days in range((self.last - self.first).days + 1)}


@dataclass(frozen=True)
class Traits:
    """What a report's file shows beyond its rows. The defaults fit a file that shows nothing."""

    undated: str | None = None  # a file of the cases with no reference date
    mixed_measures: bool = False
    labelled_by_end: bool = False
    days_in_week: int = WEEK  # fewer, for a report week that had not ended
    longest_lag: int | None = None  # that it lists, if it gives totals so far
    blanks: str | None = None  # a file of the cells that it lists with no count
    labels: str | None = None  # a file of its areas' labels, if it has crossed strata
    is_rate: bool = False


@dataclass(frozen=True)
class Snapshot:
    """One report date's rows, as read from a kept file."""

    source: str  # the kept file's identity
    file: str
    rows: int
    areas: int
    weekdays: tuple[int, ...]  # of its reference dates
    restates: bool  # as opposed to listing only changes
    traits: Traits = Traits()
    loss: Loss | None = None
    warnings: tuple[str, ...] = ()
    no_headline: str | None = None  # why the areas have no total worth giving
    measure_conditions: tuple[str, ...] = ()  # one for each thing that it counts, as --where takes

    @property
    def files(self) -> list[str]:
        return [
            self.file,
            *filter(None, [self.traits.undated, self.traits.blanks, self.traits.labels]),
        ]


@dataclass(frozen=True)
class Part:
    """One report date's rows of the lag triangle, and the feed's shape as known on that date."""

    key: str  # of this snapshot and all before it
    file: str
    rows: int
    falls: int  # counts revised down
    restates: bool
    max_delay: int
    step: int
    first_reference: date  # of the feed
    last_reference: date  # of this report
    traits: Traits = Traits()

    @property
    def axis(self) -> TimeAxis:
        return TimeAxis.stored(self.step, to_day(self.first_reference), self.traits.labelled_by_end)


@dataclass(frozen=True)
class Feed:
    files: tuple[Kept, ...] = ()  # later ones take precedence
    snapshots: dict[date, Snapshot] = field(default_factory=dict)
    reading: str = ""  # a fingerprint of how the files were read
    names: dict[str, str] = field(default_factory=dict)  # of areas, as the files give them
    parts: dict[date, Part] = field(default_factory=dict)
    known: str | None = None  # a file of the last published counts, as of the last part

    @classmethod
    def load(cls, home: Home) -> "Feed":
        """Without its record, the feed has just its files, and the next intake reads them all."""
        if feed := home.read_record("feed", None, _parse):
            return feed
        with suppress(FileNotFoundError, NotADirectoryError, ValueError):
            return _ADAPTER.validate_json(home.raw_list.read_bytes())
        return cls()

    def save(self, home: Home) -> None:
        home.write_record("feed", _ADAPTER.dump_python(self, mode="json"))
        files, path = _ADAPTER.dump_json(self, include={"files"}), home.raw_list
        if not path.exists() or path.read_bytes() != files:
            home.write(path, files)

    @cached_property
    def dates(self) -> list[date]:
        return sorted(self.snapshots)

    @cached_property
    def built(self) -> list[date]:
        """The report dates that have a part."""
        return sorted(self.parts)

    def built_through(self, last: date) -> list[date]:
        return self.built[: bisect_right(self.built, last)]

    def file_of(self, snapshot: Snapshot) -> Kept:
        return next(kept for kept in self.files if kept.identity == snapshot.source)

    def latest(self, as_of: date) -> Snapshot | None:
        """The report in force on that date."""
        at = bisect_right(self.dates, as_of)
        return self.snapshots[self.dates[at - 1]] if at else None

    def warnings(self, as_of: date, areas: Iterable[str]) -> list[str]:
        """The reasons that the files give to doubt that date's result."""
        if (snapshot := self.latest(as_of)) is None:
            return []
        lost = snapshot.loss.warning if snapshot.loss else None
        return [*filter(None, [lost]), *snapshot.warnings, *alike_warnings(areas)]

    def no_headline(self, as_of: date) -> str | None:
        """The sentence that stands in place of that date's headline, if it can have none."""
        snapshot = self.latest(as_of)
        return snapshot.no_headline if snapshot else None

    def parts_between(self, first: date, last: date) -> dict[date, Part]:
        days = self.built[bisect_left(self.built, first) : bisect_right(self.built, last)]
        return {day: self.parts[day] for day in days}


_ADAPTER = TypeAdapter(Feed)


@lru_cache(maxsize=2)
def _parse(data: bytes) -> Feed:
    """A run loads the feed for each step, and it grows with every report."""
    feed = _ADAPTER.validate_python(json.loads(data))
    return replace(feed, snapshots=_by_date(feed.snapshots), parts=_by_date(feed.parts))


def identify(sha256: str, named_date: date | None) -> str:
    """An id for a file. The hash is not enough, as a stale snapshot has yesterday's bytes."""
    return f"{sha256}:{named_date or ''}"


def _by_date(items: dict) -> dict:
    return dict(sorted(items.items()))
