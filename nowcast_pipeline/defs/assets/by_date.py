"""The assets that make one output for each date, and the numbers and checks that each shows."""

from datetime import date

import dagster as dg

from nowcast_pipeline.defs.assets.asset_run import ROWS, AssetRun, each_day
from nowcast_pipeline.defs.assets.checks import MAILABLE_MB
from nowcast_pipeline.outputs import notifications
from nowcast_pipeline.outputs.freshness import Freshness
from nowcast_pipeline.outputs.report.writing import write_report
from nowcast_pipeline.steps import (
    backtest_scores,
    graph,
    publication,
)
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.facts import facts_of
from nowcast_pipeline.store import parquet
from nowcast_pipeline.store.home import file_hash
from nowcast_pipeline.store.results import Output


@each_day
def date_step_asset(run: AssetRun, day: Day) -> None:
    """Run the step unless it is up to date. The last of a date's steps to finish publishes it."""
    day.check_history()
    step, outputs = graph.STEPS[run.name], day.record().draft
    if run.config.force or run.name in day.outdated(outputs):
        outputs[run.name] = step.function(day)
    _note(
        run, day, outputs[run.name], day.span if "lag_triangle" in step.upstream else str(day.as_of)
    )
    if step.job == "judge" and publication.publish(day):
        run.has_published = True
    facts = facts_of(run.name, outputs)
    run.show(day, **facts.shown())
    for name, problems in facts.problems().items():
        run.check(name, problems, day.as_of)


def backtest_scores_asset(run: AssetRun) -> None:
    @each_day
    def score(run: AssetRun, day: Day) -> None:
        if output := backtest_scores.run(day, run.config.force):
            backtest = backtest_scores.Backtest.of(day)
            _note(run, day, output, f"{backtest.first_reference} to {backtest.last_report}")
            run.show(day, **facts_of(run.name, {run.name: output}).shown())
        else:
            run.empty(day.as_of, "The date has no results, or its truth is not in yet.")
        advance()

    run.has_published = True
    with run.workspace.progress.task("Scoring", len(run.dates)) as advance:
        score(run)
    shown = [partition.metadata for partition in run.partitions.values()]
    ours, theirs = (sum(s.get(name, 0) for s in shown) for name in ("error", "baseline_error"))
    if ours > theirs:
        run.check("beats_moving_average", [f"Errors add up to {ours:.4g}, against {theirs:.4g}."])


def report_asset(run: AssetRun) -> None:
    try:
        _pages(run)
    finally:  # alerts matter more than the page
        if (news := run.config.news) is not None:
            notifications.send_results(run.workspace, [date.fromisoformat(day) for day in news])
    run.check("results_are_up_to_date", Freshness.of(run.workspace).sentences())
    page = run.workspace.home.report
    if page.exists() and (size := page.stat().st_size) > MAILABLE_MB * 2**20:
        run.check("fits_in_an_email", [f"The latest has {size:,} bytes."])


@each_day
def _pages(run: AssetRun, day: Day) -> None:
    if not day.record().published:
        day.check_history()
    path = write_report(run.workspace, day.as_of, run.config.force)
    size = path.stat().st_size
    run.made(day.as_of, file_hash(path), {"path": dg.MetadataValue.path(path), "bytes": size})


def _note(run: AssetRun, day: Day, output: Output, reads: str) -> None:
    file = output.files.get(run.name) or min(output.files.values())
    run.made(day.as_of, output.files, {ROWS: parquet.row_count(day.home, file), "file": file})
    run.show(day, model=day.settings.model, reads=reads)
