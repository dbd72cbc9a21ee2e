"""Take files into a home. Everything is read and checked in memory before anything is stored."""

import shutil
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import pandas as pd

from nowcast_core.data.calendar import WEEK
from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest.feed import clashing_files, read_file
from nowcast_pipeline.ingest.listing import SourceFile
from nowcast_pipeline.ingest.options import InputOptions
from nowcast_pipeline.store import parquet, strata, tables
from nowcast_pipeline.store.geography import GeographyFolder
from nowcast_pipeline.store.home import Home, derived_name, file_hash, fingerprint
from nowcast_pipeline.store.offers import Offer, note_seen
from nowcast_pipeline.store.progress import SILENT, Progress
from nowcast_pipeline.store.received import Feed, Kept, Snapshot, Traits, identify

# Reading is mostly outside the interpreter's lock, and each thread holds a whole file.
READ_THREADS = 2


@dataclass(frozen=True)
class Read:
    """A file's reports, ready to store."""

    kept: Kept
    snapshots: dict[date, Snapshot]
    data: dict[str, bytes]  # by the snapshots' file names
    names: dict[str, str]
    notes: tuple[str, ...]
    oddities: dict[str, int]


@dataclass
class Intake:
    """What taking some files in would do to a home. Only `store` changes it."""

    home: Home
    options: InputOptions
    geography: GeographyFolder | None
    offered: list[Offer]
    progress: Progress = SILENT
    skip_bad_files: bool = False  # for unattended runs, which one bad file must not stop
    withdrawn: str | None = None  # the identity of a kept file to take out of the feed
    anew: bool = False  # read the kept files again, though the settings are the same
    rejected: list[str] = field(default_factory=list)
    inferred: list[str] = field(default_factory=list)  # what describing the feed had to say
    _read: dict[str, Read] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        """What the readers chose and what they found odd, in sentences."""
        notes = dict.fromkeys(note for read in self._read.values() for note in read.notes)
        oddities = sum((Counter(read.oddities) for read in self._read.values()), Counter[str]())
        return [
            *self.inferred,
            *notes,
            *clashing_files((read.kept.name, read.snapshots) for read in self._read.values()),
            *(f"{rows:,} row{'s' * (rows != 1)} {rule}." for rule, rows in oddities.items()),
        ]

    def preview(self, feed: Feed) -> Feed:
        """The feed with the offered files in it, each read at most once however often asked."""
        known = {kept.identity: kept for kept in feed.files}
        is_whole = self.home.holds(name for s in feed.snapshots.values() for name in s.files)
        reread = self.anew or feed.reading != self.reading or not is_whole
        offered = [offer for offer in self.offered if offer.counts]
        unread = [(offer.file, offer.sha256) for offer in offered if offer.identity not in known]
        if reread:  # which may change the span of a table's report dates
            in_force = {snapshot.source for snapshot in feed.snapshots.values()} - {self.withdrawn}
            unread += [(self._kept_copy(known[i]), known[i].sha256) for i in sorted(in_force)]
        self._read_all(unread, known)
        known |= {identity: read.kept for identity, read in self._read.items()}
        fresh = dict.fromkeys(offer.identity for offer in offered if offer.identity in known)
        moved = {*fresh, self.withdrawn}
        order = [kept.identity for kept in feed.files if kept.identity not in moved]
        files = [known[identity] for identity in (*order, *fresh)]
        owned, before = _owned_dates(files), _owned_dates(feed.files)
        if owned == before:
            files = list(feed.files)

        regained = [
            kept
            for kept in files
            if owned[kept.identity] - (set() if reread else before.get(kept.identity, set()))
        ]
        self._read_all([(self._kept_copy(kept), kept.sha256) for kept in regained], known)
        snapshots = {} if reread else dict(feed.snapshots)
        snapshots = {day: s for day, s in snapshots.items() if day in owned.get(s.source, ())}
        names = dict(feed.names)
        for kept in regained:
            read = self._read[kept.identity]
            snapshots |= {
                day: s for day, s in read.snapshots.items() if day in owned[kept.identity]
            }
            names |= read.names
        return replace(
            feed,
            files=tuple(files),
            snapshots=dict(sorted(snapshots.items())),
            reading=self.reading,
            names=names,
        )

    def store(self) -> Feed:
        """Keep the files and publish their reports."""
        with self.home.lock("feed"):
            feed = self.preview(Feed.load(self.home))
            self.home.create()
            taken = {kept.identity: kept for kept in feed.files}
            for offer in self.offered:
                if offer.counts and offer.identity in taken:
                    self._keep(offer, self.home.path / taken[offer.identity].path)
            used = {name for snapshot in feed.snapshots.values() for name in snapshot.files}
            for read in self._read.values():
                for name in used.intersection(read.data):
                    if not (self.home.path / name).exists():
                        self.home.write(self.home.path / name, read.data[name])
            if self.geography is not None:
                self.geography.keep(self.home)
            feed.save(self.home)
            note_seen(self.home, [o for o in self.offered if o.identity in taken or not o.counts])
        return feed

    @property
    def _areas(self) -> pd.DataFrame | None:
        return None if self.geography is None else self.geography.areas

    @property
    def reading(self) -> str:
        """A fingerprint of all that bears on how a file is read."""
        areas = self._areas
        codes = None if areas is None else areas.filter(regex="_code$|^area_(type|name)$").to_csv()
        return fingerprint(self.options.model_dump(exclude_defaults=True), codes)

    def _kept_copy(self, kept: Kept) -> SourceFile:
        return SourceFile(self.home.path / kept.path, kept.name, kept.named_date)

    def _read_all(self, files: list[tuple[SourceFile, str]], known: dict[str, Kept]) -> None:
        unread = [
            pair for pair in files if identify(pair[1], pair[0].report_date) not in self._read
        ]
        if not unread:
            return
        areas = self._areas
        pool = ThreadPoolExecutor(READ_THREADS)
        pending = {
            identify(sha256, file.report_date): pool.submit(
                read_reports, file, sha256, self.options, areas
            )
            for file, sha256 in unread
        }
        with ExitStack() as stack:
            stack.callback(pool.shutdown, cancel_futures=True)
            advance = stack.enter_context(self.progress.task("Reading files", len(pending)))
            for identity, future in pending.items():
                try:
                    self._read[identity] = future.result()
                except NowcastError as error:
                    if not self.skip_bad_files or identity in known:
                        raise
                    self.rejected.append(str(error))
                    self.offered = [o for o in self.offered if o.identity != identity]
                advance()

    def _keep(self, offer: Offer, path: Path) -> None:
        if path.exists():
            return
        with self.home.replacing(path) as draft:
            shutil.copyfile(offer.file.path, draft)
            if file_hash(draft) != offer.sha256:
                raise NowcastError(f"{offer.file.path} changed while it was being read; run again")


def read_reports(
    file: SourceFile, sha256: str, options: InputOptions, areas: pd.DataFrame | None
) -> Read:
    reading = read_file(file, options, areas)
    snapshots: dict[date, Snapshot] = {}
    data: dict[str, bytes] = {}

    def encode(table: tables.Table, day: date | str, rows: pd.DataFrame) -> str:
        encoded = parquet.encode(table, rows)
        name = derived_name(table.name, str(day), ".parquet", encoded)
        data[name] = encoded
        return name

    undated = {} if reading.undated is None else dict(list(reading.undated.groupby("report_date")))
    blanks = {} if reading.blanks is None else dict(list(reading.blanks.groupby("report_date")))
    labels = (
        encode(tables.LABELS, "areas", strata.label_rows(reading.strata))
        if reading.strata
        else None
    )
    source, last = identify(sha256, file.report_date), reading.reports["report_date"].max()
    for moment, rows in reading.reports.groupby("report_date"):
        day, references = moment.date(), rows["reference_date"].unique()
        traits = Traits(
            encode(tables.UNDATED_CASES, day, undated[moment]) if moment in undated else None,
            len(set(reading.measures.values())) > 1,
            reading.labelled_by_end,
            reading.days_in_last_week if moment == last else WEEK,
            reading.longest_lag(rows),
            encode(tables.BLANKS, day, blanks[moment]) if moment in blanks else None,
            labels,
            reading.is_rate,
        )
        snapshots[day] = Snapshot(
            source,
            encode(tables.holding(tables.SNAPSHOT, reading.is_rate), day, rows),
            len(rows),
            rows["area_code"].nunique(),
            tuple(sorted({reference.weekday() for reference in references})),
            reading.restates,
            traits,
            reading.losses.get(day),
            reading.warnings_on(day),
            reading.no_headline,
            measure_conditions=reading.measure_conditions,
        )
    size = file.path.stat().st_size
    kept = Kept(file.name, sha256, size, file.report_date, min(snapshots), max(snapshots))
    return Read(kept, snapshots, data, reading.names, reading.notes, reading.oddities)


def _owned_dates(files: Sequence[Kept]) -> dict[str, set[date]]:
    """The report dates that each file supplies."""
    owned: dict[str, set[date]] = {}
    taken: set[date] = set()
    for kept in reversed(files):
        owned[kept.identity] = kept.span - taken
        taken |= owned[kept.identity]
    return owned
