"""The assets that make the feed: files taken in, and the triangle built from them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.defs.assets.asset_run import ROWS, AssetRun
from nowcast_pipeline.defs.assets.standing import feed_problems
from nowcast_pipeline.defs.partitions.units import register_units
from nowcast_pipeline.outputs import notifications
from nowcast_pipeline.steps import companions, lag_triangle
from nowcast_pipeline.steps.arrivals import Arrivals, note_rejected
from nowcast_pipeline.steps.download import download
from nowcast_pipeline.steps.publication_days import lateness, note_if_live
from nowcast_pipeline.steps.raw_snapshots import list_files, take_in_ready_files
from nowcast_pipeline.steps.repair import damage_sentence
from nowcast_pipeline.store.damage import remove_damaged
from nowcast_pipeline.store.progress import SILENT


def raw_snapshots_asset(run: AssetRun) -> None:
    """Takes in the files of other dates too, since the later ones hold the backtests' truth."""
    before, config, failure = run.workspace.feed.snapshots, run.config, None
    if config.fetch and run.workspace.settings.fetch.source:
        try:
            download(run.workspace, run.workspace.settings.fetch)
        except NowcastError as error:  # what did arrive is still worth taking in
            failure = error
    through = date.fromisoformat(config.through) if config.through else date.max
    if damaged := remove_damaged(run.workspace.home):
        run.workspace.progress.say(damage_sentence(damaged))
    workspace, intake = take_in_ready_files(run.workspace.reloaded(), through)
    listing = list_files(replace(workspace, progress=SILENT), skip_misnamed=True)
    note_rejected(workspace, listing, intake.rejected)
    note_if_live(workspace)
    arrivals = Arrivals.of(workspace, listing)
    workspace = companions.take_in(workspace, unattended=True)
    for note in intake.notes:
        run.context.log.info(note)
    for problem in intake.rejected:
        workspace.progress.say(problem)

    feed = workspace.feed
    changed = [day for day, snapshot in feed.snapshots.items() if snapshot != before.get(day)]
    for day in _reported(run, feed.dates, changed, arrivals.notes()):
        snapshot = feed.snapshots[day]
        kept = feed.file_of(snapshot)
        facts = {"areas": snapshot.areas, "name": kept.name, "sha256": kept.sha256}
        run.made(day, snapshot.files, {ROWS: snapshot.rows, **facts})
    late, loss = lateness(workspace), feed.snapshots[feed.dates[-1]].loss
    run.check("files_are_readable", intake.rejected)
    for name, problems in feed_problems(workspace, arrivals).items():
        run.check(name, problems)
    run.check("few_cases_are_left_out", [loss.warning if loss else None])
    if config.notify and intake.rejected:  # the run goes on, but the day's report may be missing
        notifications.send_failure(workspace, intake.rejected[0])
    if config.notify and config.fetch and late:
        notifications.send_overdue(workspace, late)
    if failure:
        raise failure


def lag_triangle_asset(run: AssetRun) -> None:
    before = {day: part.file for day, part in run.workspace.feed.parts.items()}
    if damaged := lag_triangle.drop_damaged(run.workspace, run.dates):
        problems = [f"{name} was damaged, and is deleted." for name in damaged]
        run.check("stored_reports_are_intact", problems)
        raise NowcastError(f"{problems[0]} The next run makes it again from raw/")
    workspace = lag_triangle.run(run.workspace, run.config.force)
    register_units(run.context.instance, run.layout, workspace)
    parts = workspace.feed.parts
    changed = [day for day in parts if parts[day].file != before.get(day)]
    for day in _reported(run, parts, changed, {}):
        part = parts[day]
        facts = {"revised_down": part.falls, "max_delay": part.max_delay, "file": part.file}
        run.made(day, part.file, {ROWS: part.rows, **facts})
    for day in sorted({*run.dates, *list(parts)[-1:]} & parts.keys()):
        part = parts[day]
        if part.restates and (day - part.last_reference).days > part.max_delay:
            run.check("has_recent_counts", [f"The report ends on {part.last_reference}."], day)


def _reported(
    run: AssetRun, reports: Iterable[date], changed: list[date], notes: dict[date, str]
) -> Iterator[date]:
    """The run's dates and those that it changed. Any that has no report is noted as empty."""
    known = set(reports)
    for day in sorted({*run.dates, *filter(run.layout.has, changed)}):
        if day in known:
            yield day
        else:
            run.empty(day, notes.get(day, "The feed has no report of this date."))
