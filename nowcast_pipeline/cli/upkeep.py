"""`nowcast status`, `forget` and `prune`."""

from datetime import date

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.cli.terminal import Bars, printable
from nowcast_pipeline.ingest.listing import Listing
from nowcast_pipeline.outputs.freshness import Freshness
from nowcast_pipeline.outputs.report.writing import write_report
from nowcast_pipeline.steps import companions, lag_triangle
from nowcast_pipeline.steps.arrivals import Arrivals
from nowcast_pipeline.steps.publication_days import is_archive, lateness
from nowcast_pipeline.steps.raw_snapshots import Delivery, list_files
from nowcast_pipeline.steps.staleness import gaps, span
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store import pruning
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.intake import Intake
from nowcast_pipeline.store.offers import offers
from nowcast_pipeline.store.results import Record, latest_published, recorded
from nowcast_pipeline.store.warehouse import Catalogue


def status(home: Home) -> None:
    Catalogue.load(home)
    workspace = Workspace.open(home, progress=Bars())
    feed = workspace.feed
    print(f"Feed: {len(feed.dates)} reports from {feed.dates[0]} to {feed.dates[-1]}")
    listing = list_files(workspace, skip_misnamed=True)
    arrivals = Arrivals.of(workspace, listing)
    for problem in (*arrivals.misnamed, *arrivals.rejected.values()):
        print(printable(f"Rejected: {problem}"))
    if waiting := _not_taken_in(workspace, listing):
        print(f"Not yet taken in: {waiting}")
    elif is_archive(workspace):
        print("An archive: no further report is expected.")
    elif late := lateness(workspace):
        print(f"Overdue: {late}")
    for name, (theirs, files) in companions.own_folders(workspace).items():
        if waiting := _not_taken_in(theirs, files):
            print(f"Not yet taken in, of the signal {name}: {waiting}")
    if Delivery.of(workspace, ()).intake.reading != feed.reading:
        print("Out of date: everything, as the files are now to be read differently")
    for model in sorted({name for name, _ in recorded(home)}):
        _show_model(Workspace.open(home, {"model": model}))


def forget(home: Home, day: date) -> None:
    Catalogue.load(home)
    workspace = Workspace.open(home, progress=Bars())
    if day not in workspace.feed.snapshots:
        raise NowcastError(f"{home.path} has no snapshot of {day}")
    kept = workspace.feed.file_of(workspace.feed.snapshots[day])
    intake = Intake(home, workspace.saved.input, workspace.geography, [], withdrawn=kept.identity)
    if not (left := intake.preview(workspace.feed).dates):
        raise NowcastError(f"{kept.name} is the whole feed; start a new home instead")
    for model, as_of in recorded(home):
        if as_of > left[-1]:
            Record.path(home, model, as_of).unlink()
            (home.reports / f"{as_of}.html").unlink(missing_ok=True)
    intake.store()
    workspace = lag_triangle.run(companions.take_in(workspace.reloaded()))
    if latest_published(home, workspace.settings.model):
        write_report(workspace)
    else:
        workspace.refresh_warehouse()
        home.report.unlink(missing_ok=True)
    print(
        printable(
            f"Forgot {kept.name}; it is kept as {kept.path}. "
            "nowcast backfill redoes the dates that used it."
        )
    )


def prune(home: Home, hours: float) -> None:
    Catalogue.load(home)
    files, size = pruning.prune(home, hours * 3600)
    waiting = len(home.read_record("unused"))
    later = (
        f"; {waiting:,} more can go once they have been unused for {hours:g} hours"
        if waiting
        else ""
    )
    print(f"Deleted {files:,} files ({size / 1e6:.1f} MB){later}.")


def _not_taken_in(workspace: Workspace, listing: Listing) -> str | None:
    current = {snapshot.source for snapshot in workspace.feed.snapshots.values()}
    changed = offers(workspace.home, listing.files, only_changed=True)
    names = [offer.file.name for offer in changed if offer.counts and offer.identity not in current]
    return printable(f"{len(names)} new or corrected, from {names[0]}") if names else None


def _show_model(workspace: Workspace) -> None:
    found = Freshness.of(workspace)
    dates, state = found.dates, "all up to date"
    if found.sentences():
        what = len(found.redo) or "what follows from them is"
        state = f"{what} out of date; nowcast backfill redoes {'them' if found.redo else 'it'}"
    count = f"{len(dates)} date{'' if len(dates) == 1 else 's'}"
    print(f"{workspace.settings.model}: {count} ({span(dates)}), {state}")
    for sentence in found.sentences():
        print(f"  {sentence}")
    if missing := gaps(workspace):
        print(f"  Not run: {len(missing)} of the dates in between, from {missing[0]}")
