"""`nowcast status`, `forget` and `prune`."""

from datetime import date
from itertools import groupby

from nowcast_core.errors import NowcastError
from nowcast_pipeline.cli.terminal import Bars, printable
from nowcast_pipeline.freshness import outdated_steps, result_dates
from nowcast_pipeline.routine import overdue
from nowcast_pipeline.store import pruning
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.intake import Intake
from nowcast_pipeline.store.offers import offers
from nowcast_pipeline.store.results import Record, recorded
from nowcast_pipeline.store.warehouse import Catalogue
from nowcast_pipeline.workspace import Workspace


def status(home: Home) -> None:
    Catalogue.load(home)
    workspace = Workspace.open(home, progress=Bars())
    feed = workspace.feed
    print(f"Feed: {len(feed.dates)} reports from {feed.dates[0]} to {feed.dates[-1]}")
    if late := overdue(feed, workspace.today):
        print(f"Overdue: {late}")
    current = {snapshot.source for snapshot in feed.snapshots.values()}
    changed = offers(home, workspace.listing.files, only_changed=True)
    if waiting := [
        offer.file.name for offer in changed if offer.counts and offer.identity not in current
    ]:
        print(printable(f"Not yet taken in: {len(waiting)} new or corrected, from {waiting[0]}"))
    if workspace.intake().reading != feed.reading:
        print("Out of date: everything, as the files are now to be read differently")
    for model in sorted({name for name, _ in recorded(home)}):
        _show_model(Workspace.open(home, {"model": model}))


def forget(home: Home, day: date) -> None:
    Catalogue.load(home)
    workspace = Workspace.open(home, progress=Bars())
    if day not in workspace.feed.snapshots:
        raise NowcastError(f"{home.path} has no snapshot of {day}")
    source = workspace.feed.snapshots[day].source
    kept = next(file for file in workspace.feed.files if file.identity == source)
    intake = Intake(home, workspace.saved.input, workspace.geography, [], withdrawn=source)
    if not (left := intake.preview(workspace.feed).dates):
        raise NowcastError(f"{kept.name} is the whole feed; start a new home instead")
    for model, as_of in recorded(home):
        if as_of > left[-1]:
            Record.path(home, model, as_of).unlink()
    workspace.take_in(intake)
    workspace.build_triangle()
    workspace.refresh_warehouse()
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


def _show_model(workspace: Workspace) -> None:
    dates, outdated = result_dates(workspace), outdated_steps(workspace)
    state = (
        f"{len(outdated)} out of date; nowcast backfill redoes them"
        if outdated
        else "all up to date"
    )
    print(f"{workspace.settings.model}: {len(dates)} dates from {dates[0]} to {dates[-1]}, {state}")
    for step, group in groupby(dates, outdated.get):
        if step is not None:
            run = list(group)
            print(f"  {run[0]} to {run[-1]}: from {step} on")
