"""The summary of a date's results that a run prints."""

from collections import Counter
from typing import Any

import pandas as pd

from nowcast_core.monitoring.incidents import area_names
from nowcast_core.results.draws import WHOLE_FEED
from nowcast_pipeline.cli.terminal import printable, show_table
from nowcast_pipeline.outputs.report import story, wording
from nowcast_pipeline.steps.facts import AlertsFacts, FitFacts, IncidentsFacts, NowcastsFacts
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store import parquet, tables
from nowcast_pipeline.store.alerts import standing_alerts
from nowcast_pipeline.store.results import Record, latest_published
from nowcast_pipeline.store.warehouse import Catalogue

MOST_ALERTS, MOST_SENTENCES = 12, 5


def warn(workspace: Workspace, record: Record) -> None:
    outputs = record.published
    by_area = NowcastsFacts.of(outputs).warnings
    names = _names(workspace, record) if by_area else {}
    areas = [f"{names[code]}: {text}" for code, texts in by_area.items() for text in texts]
    for sentence in (*FitFacts.of(outputs).warnings, *_some(areas)):
        workspace.progress.say(f"Warning: {sentence}")
    for sentence in AlertsFacts.of(outputs).unjudged_sentences():
        workspace.progress.say(sentence)
    warn_of_failures(workspace, record)


def warn_of_failures(workspace: Workspace, record: Record) -> None:
    failed = NowcastsFacts.of(record.published).failed if record.published else {}
    names = _names(workspace, record) if failed else {}
    for sentence in _some(
        [f"{names[code]} failed on {record.as_of}: {why}" for code, why in failed.items()]
    ):
        workspace.progress.say(f"Warning: {sentence}")


def show_day(workspace: Workspace, record: Record) -> None:
    home, facts = workspace.home, FitFacts.of(record.published)
    areas = parquet.row_count(home, record.files[tables.AREAS.name])
    chosen = "" if workspace.settings.max_delay else ", chosen from the data"
    print(
        printable(f"{workspace.settings.title or 'Nowcast'} as of {record.as_of}: ")
        + f"{areas:,} area{'' if areas == 1 else 's'}, model {record.model}, "
        f"max_delay {facts.max_delay} days{chosen}"
        + (f"; predicting the count at lag {facts.truth_lag}" if facts.truth_lag else "")
    )
    totals = parquet.read(home, record.files[tables.TOTALS.name])
    target = "sum7" if facts.step == 1 else "count"
    latest = (totals["reference_date"] == str(facts.headline_date)) & (totals["target"] == target)
    if no_headline := workspace.feed.no_headline(record.as_of):
        print(*map(printable, f"Warning: {no_headline}".splitlines()), sep="\n")
        latest[:] = False
    for total in totals[latest & (totals["area_code"] == WHOLE_FEED)].itertuples():
        median, ends = wording.rounded(total.median, total.lower_95, total.upper_95, total.reported)
        preposition = wording.week_preposition(facts.step, bool(facts.week_ends))
        print(
            f"Week {preposition} {facts.headline_date}: {total.reported:,.0f} reported so far; "
            f"expect {median}" + (f" (95% interval {ends})" if ends else "")
        )
    if tables.TRENDS.name in record.files and not no_headline:
        _show_trend(parquet.read(home, record.files[tables.TRENDS.name]))
    found = IncidentsFacts.of(record.published)
    incidents = [f"critical: {text}" for text in found.critical]
    incidents += [f"warning: {text}" for text in found.warning]
    doubts = workspace.feed.warnings(record.as_of, _names(workspace, record))
    for line in [*(f"warning: {text}" for text in doubts), *_some(incidents)] or ["no incident"]:
        print(printable(f"Feed: {line}"))
    _show_alerts(standing_alerts(Catalogue.load(home), record.model, record.as_of), facts.step)
    latest = latest_published(home, workspace.saved.model) or record
    if (latest.model, latest.as_of) == (record.model, record.as_of):
        print(printable(f"Report: {home.report}"))
    else:
        model = "" if record.model == workspace.saved.model else f" --model {record.model}"
        print(printable(f"Report on {latest.as_of}, by {latest.model}: {home.report}"))
        print(f"For this run's page: nowcast report --as-of {record.as_of}{model}")


def _show_trend(trends: pd.DataFrame) -> None:
    if not (trends["upper"] > trends["lower"]).any():
        return  # a model without uncertainty gives no verdict
    areas = trends.loc[~trends["summed"], "trend"]
    whole = trends.loc[trends["summed"] & (trends["area_code"] == WHOLE_FEED), "trend"]
    if len(areas) == 1:
        print(f"Trend: {areas.item()}")
    else:
        overall = [f"{verdict} overall." for verdict in whole]
        print("Trend:", *overall, *filter(None, story.tally(areas)))


def _show_alerts(alerts: list[dict[str, Any]], step: int) -> None:
    counts = Counter(alert["status"] for alert in alerts)
    print(f"Alerts: {', '.join(f'{n} {status}' for status, n in counts.items()) or 'none'}")
    if not alerts:
        return
    print()
    rows = [
        (
            alert["area_name"],
            alert["rule"],
            alert["status"]
            + (f" since {alert['since']}" if alert["status"] == "continuing" else ""),
            wording.estimate(alert, step)
            + (f" ({wording.feed_fault(alert['incident'])})" if alert["incident"] else ""),
            wording.chance(alert["probability"]),
        )
        for alert in alerts[:MOST_ALERTS]
    ]
    show_table(["Area", "Rule", "Status", "Estimate", "Probability"], rows, text_columns=4)
    if len(alerts) > MOST_ALERTS:
        print(f"and {len(alerts) - MOST_ALERTS} more")
    print()


def _names(workspace: Workspace, record: Record) -> dict[str, str]:
    return area_names(parquet.read(workspace.home, record.files[tables.AREAS.name]))


def _some(sentences: list[str]) -> list[str]:
    more = len(sentences) - MOST_SENTENCES
    return sentences[:MOST_SENTENCES] + ([f"and {more} more"] if more > 0 else [])
