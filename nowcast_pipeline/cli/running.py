"""`nowcast run` and `nowcast backfill`. Input is checked in full before the home is touched."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

from nowcast_core.data.calendar import WEEK
from nowcast_core.data.errors import NowcastError, TooLittleHistory
from nowcast_core.data.max_delay import SHORTEST
from nowcast_core.data.task import MIN_REPORTS, check_history, history_days
from nowcast_pipeline.cli import summary
from nowcast_pipeline.cli.asking import ask
from nowcast_pipeline.cli.terminal import Bars
from nowcast_pipeline.ingest.listing import Listing
from nowcast_pipeline.steps import companions
from nowcast_pipeline.steps.planner import Request
from nowcast_pipeline.steps.publication_days import is_sparse, run_dates, silence
from nowcast_pipeline.steps.raw_snapshots import Delivery, files_through, list_files
from nowcast_pipeline.steps.staleness import result_dates
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.offers import touched
from nowcast_pipeline.store.positivity import kept_tests
from nowcast_pipeline.store.received import Feed
from nowcast_pipeline.store.results import Record, published

LONGEST_GAP = timedelta(history_days(max_delay=0, step=1))


def run(
    home: Home, flags: dict[str, Any], as_of: date | None, areas: Sequence[str], force: bool = False
) -> None:
    delivery, listing = _read_files(home, flags, as_of or date.max)
    workspace = delivery.workspace
    feed = delivery.intake.preview(workspace.feed)
    through, as_of = as_of, as_of or _latest_date(workspace, feed)
    _check_dates(workspace, listing, feed, as_of, as_of)
    _check_recent(workspace, feed, as_of)
    workspace = _take_in(delivery, listing, feed)
    # While later files are waiting, this date's alerts are no news.
    later = [file for file in listing.files if (file.report_date or as_of) > as_of]
    news = () if touched(home, later) else (as_of,)
    _complete(workspace, Request((as_of,), "run", force, tuple(areas), through=through, news=news))
    workspace = workspace.reloaded()
    if as_of not in feed.snapshots:
        workspace.progress.say(f"There is no snapshot for {as_of}, so it ran on the earlier ones.")
    record = published(home, workspace.settings.model, as_of)
    summary.warn(workspace, record)
    summary.show_day(workspace, record)


def backfill(
    home: Home, flags: dict[str, Any], first: date | None, last: date | None, force: bool = False
) -> None:
    if first and last and first > last:
        raise NowcastError(f"--from {first} is after --to {last}")
    delivery, listing = _read_files(home, flags, date.max)  # later files hold the backtests' truth
    workspace = delivery.workspace
    feed = delivery.intake.preview(workspace.feed)
    first, last = (
        first or min(feed.dates[0], last or date.max),
        last or max(feed.dates[-1], first or date.min, *result_dates(workspace)),
    )
    _check_dates(workspace, listing, feed, first, last)
    dates = run_dates(feed, first, last)
    if not dates:
        raise NowcastError(f"the feed has no report day from {first} to {last}")
    workspace = _take_in(delivery, listing, feed)
    worked = _complete(workspace, Request(tuple(dates), "backfill", force))
    workspace = workspace.reloaded()
    records = (Record.load(home, workspace.settings.model, day) for day in dates)
    done = [record for record in records if record.published]
    for record in done:
        summary.warn_of_failures(workspace, record)
    ran = sum(record.as_of in worked for record in done)
    print(
        f"{len(done)} date{'' if len(done) == 1 else 's'} from {first} to {last} with "
        f"{workspace.settings.model}: {ran} run, {len(done) - ran} already up to date."
    )


def _read_files(home: Home, flags: dict[str, Any], through: date) -> tuple[Delivery, Listing]:
    workspace, named = Workspace.open(home, flags, Bars()), "snapshots" in flags
    listing = list_files(workspace, named)
    _check_side_files(workspace)
    files = files_through(listing, through)
    return Delivery.of(workspace, files, named=named, choose=ask), listing


def _latest_date(workspace: Workspace, feed: Feed) -> date:
    """The default as-of date. An isolated late report has no recent history to learn from."""
    longest = max(LONGEST_GAP, silence(feed))
    usable = [day for before, day in pairwise(feed.dates) if day - before <= longest]
    if usable and usable[-1] != feed.dates[-1]:
        workspace.progress.say(
            f"The last report, of {feed.dates[-1]}, follows a gap; running as of {usable[-1]}."
        )
    return (usable or feed.dates)[-1]


def _check_dates(
    workspace: Workspace, listing: Listing, feed: Feed, first: date, last: date
) -> None:
    """Refuse dates outside the archive, which includes unread files and overdue days run."""
    dates = [*feed.dates, *(f.report_date for f in listing.files[1:] if f.report_date)]
    ran = result_dates(workspace)
    source = workspace.home.path / (workspace.settings.snapshots or "")
    for day in (first, last):
        if not min(dates) <= day <= max(dates + ran):
            raise NowcastError(
                f"{day} is outside the archive: {source} has reports "
                f"from {min(dates)} to {max(dates)}"
            )
    try:
        check_history(sum(day <= last for day in feed.dates), last)
    except TooLittleHistory as error:
        raise TooLittleHistory(f"{source}: {error}") from None


def _check_recent(workspace: Workspace, feed: Feed, as_of: date) -> None:
    """Refuse a date so deep in a gap of the feed that the model's window has no report."""
    step = WEEK if is_sparse(feed) else 1
    start = as_of - timedelta(history_days(workspace.settings.max_delay or SHORTEST, step))
    if sum(start <= day <= as_of for day in feed.dates) < MIN_REPORTS:
        raise TooLittleHistory(
            f"too little history: learning a delay needs at least {MIN_REPORTS} reports from "
            f"{start} to {as_of}"
        )


def _check_side_files(workspace: Workspace) -> None:
    """Read the other files that the settings name, so that a bad one stops a run early."""
    home, settings = workspace.home, workspace.settings
    for given in filter(None, (settings.geography, settings.reproduction.tests)):
        if home.original_or_copy(given) != home.path / given:
            workspace.progress.say(f"{given} is gone; using the copy that the home has kept.")
    if workspace.geography is not None:
        workspace.geography.for_areas(workspace.feed.names)
    if settings.reproduction.tests is not None:
        kept_tests(home, settings.reproduction.tests, settings.input)


def _take_in(delivery: Delivery, listing: Listing, feed: Feed) -> Workspace:
    workspace = delivery.workspace
    current = {snapshot.source for snapshot in feed.snapshots.values()}
    was_current = {snapshot.source for snapshot in workspace.feed.snapshots.values()}
    replaced = [
        f"{kept.name} is replaced by a corrected file; the old one stays as {kept.path}."
        for kept in feed.files
        if kept.identity in was_current - current
    ]
    for note in (*listing.skipped, *delivery.intake.notes, *replaced):
        workspace.progress.say(note)
    if workspace.settings.model == workspace.saved.model and not workspace.is_as_saved:
        workspace.progress.say(
            "These flags differ from the home's settings. Their results stand until these dates "
            "are run again without them."
        )
    return companions.take_in(delivery.store())


def _complete(workspace: Workspace, request: Request) -> list[date]:
    from nowcast_pipeline.defs.runner import open_runner  # Dagster is slow to import

    with open_runner(workspace, request.dates) as runner:
        return runner.complete(request)
