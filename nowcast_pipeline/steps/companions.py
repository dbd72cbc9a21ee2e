"""Take in the files of the signals and of the denominator. A bad signal stops nothing."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest.feed import infer
from nowcast_pipeline.ingest.listing import Listing, SourceFile, find_files
from nowcast_pipeline.ingest.options import InputOptions
from nowcast_pipeline.settings.signals import DENOMINATOR
from nowcast_pipeline.steps import arrivals, graph
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store import companions
from nowcast_pipeline.store.home import fingerprint
from nowcast_pipeline.store.intake import Intake
from nowcast_pipeline.store.offers import Offer, offers
from nowcast_pipeline.store.received import Feed


def workspace_of(workspace: Workspace, name: str) -> Workspace:
    """As if the companion were a home's own feed. It has no snapshots if it is in the feed's."""
    feed, signal = workspace.saved.input, workspace.settings.signals.get(name)
    if signal is None:
        options = feed.given(count_column=feed.denominator_column, denominator_column="none")
    elif signal.snapshots is None:
        options = feed.changed(signal.reading)
    else:
        options = InputOptions(**signal.reading)
    own: dict[str, object] = {
        "snapshots": signal and signal.snapshots,
        "input": options,
        "signals": {},
    }
    settings = workspace.saved.model_copy(update=own)
    return Workspace(
        companions.home_of(workspace.home, name), settings, settings, workspace.progress
    )


def own_folders(workspace: Workspace) -> dict[str, tuple[Workspace, Listing]]:
    """By name, the signals that have files of their own, where those can be listed."""
    found = {}
    for name, signal in workspace.settings.signals.items():
        if signal.snapshots is not None:
            with suppress(NowcastError):
                listing = find_files(workspace.home.path / signal.snapshots, True)
                found[name] = workspace_of(workspace, name), listing
    return found


def ready_files(workspace: Workspace) -> set[str]:
    """As `Arrivals.ready`, for those signals."""
    folders = own_folders(workspace).values()
    return {name for folder in folders for name in arrivals.Arrivals.of(*folder).ready}


def take_in(workspace: Workspace, unattended: bool = False) -> Workspace:
    """Call it once the feed's own files are stored. Returns the updated workspace."""
    for name in companions.names(workspace.settings):
        try:
            problems = _take_in(workspace, name, unattended)
        except NowcastError as error:
            if name == DENOMINATOR:
                raise NowcastError(f"input.denominator_column: {error}") from error
            problems = [str(error)]
        if problems:
            more = f" ({len(problems) - 1} more files too)" if len(problems) > 1 else ""
            workspace.progress.say(f"Warning: {name} is not read in full: {problems[0]}{more}.")
        if problems is not None:
            companions.home_of(workspace.home, name).write_record("problems", problems)
    return workspace.reloaded() if workspace.companions else workspace


def _take_in(workspace: Workspace, name: str, unattended: bool) -> list[str] | None:
    """The files that could not be read, or None if there was nothing to read."""
    theirs = workspace_of(workspace, name)
    home, settings, geography = theirs.home, theirs.settings, workspace.geography
    code = graph.version("raw_snapshots", workspace.settings)
    given = fingerprint(settings.snapshots, settings.input.model_dump(), code)
    record = home.read_record("reading", {})
    is_known = record.get("given") == given
    kept, mirrored = theirs.feed, []
    if settings.snapshots is None:
        mirrored = [file.identity for file in workspace.feed.files]
        before = record.get("mirrored", [])
        if not is_known or before != mirrored[: len(before)]:
            kept, before = Feed(), []
        offered = _kept_files(workspace, mirrored[len(before) :])
    else:
        offered = offers(home, _own_files(theirs, unattended), only_changed=is_known)
        if record.get("snapshots") != str(settings.snapshots):
            kept = Feed()
    if is_known:
        options = InputOptions.model_validate(record["options"])
    else:
        options = _described([offer.file for offer in offered], theirs)
    may_skip = unattended or name != DENOMINATOR
    intake = Intake(home, options, geography, offered, theirs.progress, may_skip, anew=not is_known)
    is_whole = home.holds(name for s in kept.snapshots.values() for name in s.files)
    if not offered and is_whole and kept is theirs.feed and kept.reading == intake.reading:
        return None
    if kept is not theirs.feed:
        intake.preview(kept)  # a bad file leaves what is stored as it is
        replace(kept, parts=theirs.feed.parts, known=theirs.feed.known).save(home)
    intake.store()
    record = {"given": given, "mirrored": mirrored, "snapshots": str(settings.snapshots)}
    home.write_record("reading", record | {"options": options.model_dump(mode="json")})
    return intake.rejected


def _described(files: Sequence[SourceFile], theirs: Workspace) -> InputOptions:
    """By the latest file alone, if the first ones lack the signal."""
    areas = theirs.geography and theirs.geography.areas
    try:
        return infer(files, theirs.settings.input, areas)
    except NowcastError:
        return infer(files[-1:], theirs.settings.input, areas)


def _kept_files(workspace: Workspace, identities: Sequence[str]) -> list[Offer]:
    """Those of the feed's own files that are in force."""
    feed, home = workspace.feed, workspace.home
    wanted = {snapshot.source for snapshot in feed.snapshots.values()}.intersection(identities)
    return [
        Offer(SourceFile(home.path / kept.path, kept.name, kept.named_date), [], kept.sha256, True)
        for kept in feed.files
        if kept.identity in wanted
    ]


def _own_files(theirs: Workspace, unattended: bool) -> Sequence[SourceFile]:
    path = theirs.home.path / (theirs.settings.snapshots or "")
    if theirs.feed.files and not path.exists():
        theirs.progress.say(f"{path} is gone; using the files that the home has kept.")
        return ()
    files = find_files(path, True).files
    return arrivals.settled(theirs, files) if unattended else files
