"""Which stored results no longer follow from the home's files, its settings and the code."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import date
from itertools import groupby

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.steps import graph
from nowcast_pipeline.steps.backtest_scores import Backtest
from nowcast_pipeline.steps.publication_days import run_dates
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store import companions
from nowcast_pipeline.store.home import fingerprint
from nowcast_pipeline.store.results import Record, recorded


def result_dates(workspace: Workspace) -> list[date]:
    return [as_of for _, as_of in recorded(workspace.home, workspace.settings.model)]


def gaps(workspace: Workspace) -> list[date]:
    """The dates between the first and the last result that have never been run."""
    if not (ran := result_dates(workspace)):
        return []
    return sorted({*run_dates(workspace.feed, ran[0], ran[-1])} - {*ran})


def due_backtests(
    workspace: Workspace, among: Sequence[date] | None = None, forced: Collection[date] = ()
) -> list[date]:
    backtests = map(Backtest.of, workspace.days(among or result_dates(workspace)))
    return [b.day.as_of for b in backtests if b.is_due or (b.day.as_of in forced and b.last_report)]


def made_by_other_code(workspace: Workspace, step: str) -> bool:
    """Whether the code of the two steps that build the feed has changed since they ran."""
    return workspace.home.read_record(f"code/{step}") != graph.version(step, workspace.settings)


def note_code(workspace: Workspace, step: str) -> None:
    workspace.home.write_record(f"code/{step}", graph.version(step, workspace.settings))


def steps_to_redo(workspace: Workspace, dates: Sequence[date]) -> dict[date, list[str]]:
    """For each date with results that a backfill would change, the steps that it may redo."""
    every = [*graph.JOBS["ingest"], *graph.DATE_STEPS]
    for at, step in enumerate(graph.JOBS["ingest"]):
        if made_by_other_code(workspace, step):
            return dict.fromkeys(sorted(dates), every[at:])
    unbuilt = min(workspace.unbuilt, default=date.max)
    found = {as_of: every[1:] for as_of in dates if as_of >= unbuilt}
    for day in workspace.days([as_of for as_of in dates if as_of < unbuilt]):
        record = day.record()
        if day.outdated(record.published) or not record.is_readable(day.home):
            found[day.as_of] = day.outdated(record.draft) or every[-1:]
    return dict(sorted(found.items()))


def outdated_sentences(dates: Sequence[date], redo: dict[date, list[str]]) -> list[str]:
    """One for each run of dates that are to be redone from the same step."""
    return [
        f"{span(list(group))}: to be redone from the step {steps[0]}."
        for steps, group in groupby(dates, lambda day: redo.get(day, [])[:1])
        if steps
    ]


def records_signature(workspace: Workspace) -> str:
    """A cheap fingerprint that changes whenever the set of outdated dates may have."""
    home, settings = workspace.home, workspace.settings
    results = Record.path(home, settings.model, date.min).parent  # a rename sets its time
    tests = settings.reproduction.tests and home.path / settings.reproduction.tests
    records = [*map(home.record_path, ("feed", "warehouse", "pages", "code/lag_triangle"))]
    records += [companions.home_of(home, n).record_path("feed") for n in companions.names(settings)]
    paths = [path for path in (results, *records, home.report, tests) if path and path.exists()]
    code = [graph.version(step, settings) for step in graph.STEPS]
    geography = workspace.geography and workspace.geography.key
    return fingerprint(home, settings, geography, code, [path.stat().st_mtime_ns for path in paths])


def span(dates: Sequence[date]) -> str:
    return f"{dates[0]} to {dates[-1]}" if len(dates) > 1 else str(dates[0])


def warn_if_outdated(workspace: Workspace, dates: Sequence[date]) -> None:
    with suppress(NowcastError):  # a broken side file must not keep stored results from a reader
        if found := list(steps_to_redo(workspace, dates)):
            more = f" and {len(found) - 1} more" if len(found) > 1 else ""
            workspace.progress.say(
                f"Warning: {workspace.settings.model}'s results for {found[0]}{more} were made "
                "from other files, settings or code than are now in force; see nowcast status."
            )
