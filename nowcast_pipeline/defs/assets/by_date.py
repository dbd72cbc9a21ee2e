"""The assets that make one output for each date, and the numbers and checks that each shows."""

from collections.abc import Callable
from datetime import date
from typing import Any

import dagster as dg

from nowcast_core.monitoring.alerts import REPORTING_PROBABILITY
from nowcast_pipeline.defs.assets.asset_run import ROWS, AssetRun, each_day
from nowcast_pipeline.defs.assets.checks import MAILABLE_MB
from nowcast_pipeline.outputs import notifications
from nowcast_pipeline.outputs.report.writing import write_report
from nowcast_pipeline.steps import (
    alerts,
    backtest_scores,
    consistency,
    graph,
    incidents,
    lag_priors,
    publication,
    reproduction,
)
from nowcast_pipeline.steps.day import Day
from nowcast_pipeline.steps.staleness import outdated_sentences
from nowcast_pipeline.store import parquet
from nowcast_pipeline.store.home import file_hash
from nowcast_pipeline.store.results import Output


@each_day
def incidents_asset(run: AssetRun, day: Day) -> None:
    facts = _make(run, day, incidents.run)
    run.show(day, critical=len(facts["critical"]), warning=len(facts["warning"]))
    run.check("no_critical_incident", facts["critical"], day.as_of)
    run.check("no_minor_incident", facts["warning"], day.as_of)


@each_day
def lag_priors_asset(run: AssetRun, day: Day) -> None:
    facts = _make(run, day, lag_priors.run)
    run.show(day, max_delay=facts["max_delay"], headline_date=facts["headline_date"])
    run.check("enough_to_learn_from", facts["warnings"], day.as_of)


@each_day
def consistency_asset(run: AssetRun, day: Day) -> None:
    facts = _make(run, day, consistency.run)
    run.show(day, **facts)
    if facts["probability"] >= REPORTING_PROBABILITY:
        problem = f"Reports missed by {facts['misfit']:.1f} times the usual."
        run.check("reports_fit_the_model", [problem], day.as_of)


@each_day
def reproduction_asset(run: AssetRun, day: Day) -> None:
    blank = _make(run, day, reproduction.run)["blank"]
    run.show(day, blank=blank)
    if blank:
        run.check("every_area_has_r", [f"{blank} areas have no R."], day.as_of)


@each_day
def alerts_asset(run: AssetRun, day: Day) -> None:
    facts = _make(run, day, alerts.run)
    run.show(day, **{f"active: {rule}": count for rule, count in facts["active"].items()})
    run.check("every_rule_is_judged", alerts.unjudged_sentences(facts), day.as_of)


def backtest_scores_asset(run: AssetRun) -> None:
    @each_day
    def score(run: AssetRun, day: Day) -> None:
        if output := backtest_scores.run(day, run.config.force):
            backtest = backtest_scores.Backtest.of(day)
            _note(run, day, output, f"{backtest.first_reference} to {backtest.last_report}")
            run.show(day, **output.facts)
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
    run.check("results_are_up_to_date", outdated_sentences(run.workspace))


@each_day
def _pages(run: AssetRun, day: Day) -> None:
    if not day.record().published:
        day.check_history()
    path = write_report(run.workspace, day.as_of, run.config.force)
    size = path.stat().st_size
    run.made(day.as_of, file_hash(path), {"path": dg.MetadataValue.path(path), "bytes": size})
    if size > MAILABLE_MB * 2**20:
        run.check("fits_in_an_email", [f"It has {size:,} bytes."], day.as_of)


def _make(run: AssetRun, day: Day, step: Callable[[Day], Output]) -> dict[str, Any]:
    """Run the step unless it is up to date. The last of a date's steps to finish publishes it."""
    day.check_history()
    draft, declared = day.record().draft, graph.STEPS[run.name]
    output = step(day) if run.config.force or run.name in day.outdated(draft) else draft[run.name]
    _note(run, day, output, day.span if "lag_triangle" in declared.upstream else str(day.as_of))
    if declared.job == "judge" and publication.publish(day):
        run.has_published = True
    return output.facts


def _note(run: AssetRun, day: Day, output: Output, reads: str) -> None:
    file = output.files[run.name]
    run.made(day.as_of, output.files, {ROWS: parquet.row_count(day.home, file), "file": file})
    run.show(day, model=day.settings.model, reads=reads)
