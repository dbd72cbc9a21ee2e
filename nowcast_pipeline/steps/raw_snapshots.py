"""The step that takes the user's files into the home."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

from nowcast_core.data.errors import NowcastError
from nowcast_core.seasons.history import is_long_enough
from nowcast_pipeline.ingest.feed import Chooser, infer
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.listing import Listing, SourceFile, find_files
from nowcast_pipeline.ingest.options import Ambiguous, Choice, InputOptions
from nowcast_pipeline.settings import toml_file
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.steps import arrivals
from nowcast_pipeline.steps.staleness import made_by_other_code, note_code
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store import parquet
from nowcast_pipeline.store.geography import GeographyFolder
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.intake import Intake, read_reports
from nowcast_pipeline.store.offers import offers
from nowcast_pipeline.store.received import Feed


@dataclass(frozen=True)
class Delivery:
    """Files that are about to be taken in. Only `store` changes the home."""

    workspace: Workspace  # on a first run, with how its files are to be read
    intake: Intake
    is_new_description: bool = False

    @classmethod
    def of(
        cls,
        workspace: Workspace,
        files: Sequence[SourceFile],
        *,
        named: bool = False,
        skip_bad_files: bool = False,
        choose: Chooser | None = None,
    ) -> "Delivery":
        """Files that a command has `named` win over earlier ones, even if they are unchanged."""
        home, saved, settings = workspace.home, workspace.saved, workspace.settings
        geography = GeographyFolder.of(home, saved)
        areas, found = geography and geography.areas, Findings()
        if not workspace.feed.files:
            options = infer(files, zoned(saved), areas, found, choose)
            saved, settings = (s.for_new_home(options, areas) for s in (saved, settings))
        elif (settings.input, settings.geography) != (saved.input, saved.geography):
            _refuse_other_reading(workspace, files)
        offered = offers(home, files, only_changed=not named)
        intake = Intake(home, saved.input, geography, offered, workspace.progress, skip_bad_files)
        is_described = saved.input.is_complete and intake.reading == workspace.feed.reading
        if workspace.feed.snapshots and files and not is_described:
            intake = _described(workspace, intake, found)
        intake.inferred = [*found.notes, *(f"Warning: {text}" for text in found.warnings)]
        is_new = intake.options != saved.input
        saved, settings = (
            s.model_copy(update={"input": intake.options}) for s in (saved, settings)
        )
        return cls(replace(workspace, saved=saved, settings=settings), intake, is_new)

    def store(self) -> Workspace:
        """Store the files, and return the updated workspace."""
        workspace, home = self.workspace, self.workspace.home
        if workspace.feed.files:
            self.intake.store()
            if self.is_new_description:
                described = toml_file.load(home).model_copy(update={"input": self.intake.options})
                toml_file.save(home, described)
            if made_by_other_code(workspace, "raw_snapshots"):
                _read_again(workspace, self.intake)
            return workspace.reloaded()
        self.intake.preview(workspace.feed)  # bad input leaves no settings behind
        with home.lock("first-run"):
            meanwhile = Feed.load(home)
            if not meanwhile.files:
                toml_file.save(home, workspace.saved)
            elif meanwhile.reading != self.intake.reading:
                raise NowcastError(
                    f"another run has just started {home.path}, reading the files differently"
                )
            self.intake.store()
            note_code(workspace, "raw_snapshots")
            if not meanwhile.files and _has_seasons(home):
                toml_file.save(home, workspace.saved.with_seasonal_rules())
                workspace = replace(workspace, settings=workspace.settings.with_seasonal_rules())
            return replace(workspace, saved=toml_file.load(home))


def _has_seasons(home: Home) -> bool:
    """Whether the first or the latest report reaches back far enough for a baseline."""
    snapshots = Feed.load(home).snapshots
    ends = [snapshots[end(snapshots)] for end in (min, max) if snapshots]
    firsts = [parquet.read(home, s.file)["reference_date"].min().date() for s in ends if s.rows]
    return any(is_long_enough(first, max(snapshots), 1) for first in firsts)


def zoned(settings: Settings) -> InputOptions:
    """The input options, in the schedule's time zone unless they name their own."""
    zone = settings.schedule.timezone
    return settings.input.filled(timezone=None if zone == "UTC" else zone)


def _described(workspace: Workspace, intake: Intake, found: Findings) -> Intake:
    """The intake with a whole description, for a home that has none or whose own was edited."""
    feed, areas = workspace.feed, intake.geography and intake.geography.areas
    in_force = dict.fromkeys(feed.file_of(snapshot) for snapshot in feed.snapshots.values())
    files = [SourceFile(workspace.home.path / k.path, k.name, k.named_date) for k in in_force]
    options = zoned(workspace.saved).given(columns=None)

    def as_before(doubt: Ambiguous, _: list[str]) -> Choice | None:
        nonlocal options
        for choice in doubt.choices:
            with suppress(NowcastError):
                read = read_reports(files[-1], "", options.given(**choice), areas).snapshots
                if read[max(read)].file == feed.snapshots[feed.dates[-1]].file:
                    options = options.given(**choice)
                    return choice
        return None

    try:
        whole = infer(files, options, areas, found, as_before)
        described = replace(intake, options=whole, rejected=[], _read={})
        described.preview(feed)
    except NowcastError as error:
        if intake.reading == feed.reading:
            found.warnings.append(
                f"The feed has no one description, so each file gets its own: {error}."
            )
        return intake
    return described


def take_in_ready_files(workspace: Workspace, through: date) -> tuple[Workspace, Intake]:
    """For unattended runs: store what is completely written, and pass over any bad file."""
    listing = list_files(workspace, skip_misnamed=True)
    files = arrivals.settled(workspace, files_through(listing, through))
    if not files and not workspace.feed.files:
        raise NowcastError("there are no snapshots yet")
    delivery = Delivery.of(workspace, files, skip_bad_files=True)
    if not delivery.intake.preview(workspace.feed).dates:
        raise NowcastError(delivery.intake.rejected[0])
    workspace = delivery.store()
    delivery.intake.rejected[:0] = listing.misnamed
    return workspace, delivery.intake


def list_files(workspace: Workspace, named: bool = False, skip_misnamed: bool = False) -> Listing:
    """The feed's files. A home whose folder has gone, or is still empty, runs on its own."""
    home, has_files = workspace.home, bool(workspace.feed.files)
    if workspace.settings.snapshots is None:
        if has_files:
            return Listing((), ())
        raise NowcastError(f"{home.path} has no feed yet; name one, as in nowcast run SNAPSHOTS")
    path = home.path / workspace.settings.snapshots
    is_gone = not path.exists() or (path.is_dir() and not any(path.iterdir()))
    if is_gone and has_files and not named:
        workspace.progress.say(f"{path} is gone or empty; using the files that the home has kept.")
        return Listing((), ())
    return find_files(path, skip_misnamed)


def files_through(listing: Listing, last: date) -> list[SourceFile]:
    """The files up to a date, and always the first: a table may hold dates before its name's."""
    files = [file for file in listing.files if (file.report_date or date.min) <= last]
    return files or list(listing.files[:1])


def _read_again(workspace: Workspace, like: Intake) -> None:
    """Read the kept files after the readers' code changed. Equal rows make nothing out of date."""
    try:
        Intake(like.home, like.options, like.geography, [], like.progress, anew=True).store()
    except NowcastError as error:
        workspace.progress.say(
            f"Warning: this version cannot read a kept file ({error}), so the feed stays as it "
            "was first read."
        )
    note_code(workspace, "raw_snapshots")


def _refuse_other_reading(workspace: Workspace, files: Sequence[SourceFile]) -> None:
    """Refuse flags that change how the latest files read. Flags that agree are allowed."""
    home, saved, settings = workspace.home, workspace.saved, workspace.settings

    before, now = saved.input.model_dump(), settings.input.model_dump()
    differences = {name: now[name] for name in now if now[name] != before[name]}

    def reading_of(file: SourceFile, settings: Settings, flags: Choice) -> object:
        geography = GeographyFolder.of(home, settings)
        try:
            return read_reports(
                file, "", saved.input.changed(flags), geography and geography.areas
            ).snapshots
        except NowcastError:
            return None

    kept = max(workspace.feed.files, key=lambda file: file.last)
    for file in (SourceFile(home.path / kept.path, kept.name, kept.named_date), *files[-1:]):
        if reading_of(file, saved, {}) != reading_of(file, settings, differences):
            changed = [f"{name} = {value!r}" for name, value in differences.items()]
            raise NowcastError(
                f"{', '.join(changed) or 'that geography'} would read {file.name} differently "
                f"from how this home reads it. Use another --home, or edit {home.settings} to "
                "have every file read again"
            )
