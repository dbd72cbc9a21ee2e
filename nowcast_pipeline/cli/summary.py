"""The summary of a date's results that a run prints."""

from collections import Counter

import pandas as pd

from nowcast_core.monitoring.alerts import REPORTING
from nowcast_core.monitoring.incidents import area_names
from nowcast_pipeline.cli.several_feeds import commands_for_each
from nowcast_pipeline.cli.terminal import printable, show_table
from nowcast_pipeline.outputs.report import alert_list, answers, story, wording
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.outputs.report.latest_week import latest_week
from nowcast_pipeline.outputs.report.outlook import Outlook
from nowcast_pipeline.outputs.report.places import WHOLE
from nowcast_pipeline.outputs.report.run import Run
from nowcast_pipeline.steps.facts import AlertsFacts, FitFacts, IncidentsFacts, NowcastsFacts
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store import parquet, tables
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
    home = workspace.home
    briefing = Briefing.load(Catalogue.load(home), record.model, record.as_of)
    run, places, week = briefing.run, briefing.places, latest_week(briefing)
    chosen = "" if workspace.settings.max_delay else ", chosen from the data"
    print(
        printable(f"{workspace.settings.title or 'Nowcast'} as of {record.as_of}: ")
        + f"{wording.several(len(places.area_rows), places.noun)}, model {record.model}, "
        f"max_delay {run.max_delay} days{chosen}"
        + (f"; predicting the count at lag {run.truth_lag}" if run.truth_lag else "")
    )
    if briefing.no_headline:
        first, *advice = briefing.no_headline.splitlines()
        lines = [f"Warning: {first}", *(commands_for_each(workspace, record.as_of) or advice)]
    else:
        lines = [*_total(briefing, week), *_trend(briefing, week), story.quiet(briefing, week)]
    print(*map(printable, filter(None, lines)), sep="\n")
    found = IncidentsFacts.of(record.published)
    incidents = [f"critical: {text}" for text in found.critical]
    incidents += [f"warning: {text}" for text in found.warning]
    doubts = workspace.feed.warnings(record.as_of, _names(workspace, record))
    for line in [*(f"warning: {text}" for text in doubts), *_some(incidents)] or ["no incident"]:
        print(printable(f"Feed: {line}"))
    _show_alerts(briefing, week)
    if wanting := _wanting(briefing):
        print(f"The report can also show {wording.listing(wanting)}.")
    latest = latest_published(home, workspace.saved.model) or record
    if (latest.model, latest.as_of) == (record.model, record.as_of):
        print(printable(f"Report: {home.report}"))
    else:
        model = "" if record.model == workspace.saved.model else f" --model {record.model}"
        print(printable(f"Report on {latest.as_of}, by {latest.model}: {home.report}"))
        print(f"For this run's page: nowcast report --as-of {record.as_of}{model}")


def _total(briefing: Briefing, week: pd.DataFrame) -> list[str]:
    run, total = briefing.run, week.iloc[WHOLE]
    if not briefing.has_total or pd.isna(total["median"]):
        return []
    so_far = "none" if pd.isna(total["reported"]) else run.exactly(total["reported"])
    expected = _with_interval(*answers.expected(run, total))
    lines = [f"{_period(run)}: {so_far} reported so far; expect {expected}"]
    if run.measure == "ratio":
        lines.append(f"Share of the denominator: {_with_interval(*answers.share(total))}")
    if total["season"]:
        label, verdict, *remarks = answers.answers(run, total, None, WHOLE)[1]
        lines.append(f"{label}: {'; '.join([verdict.lower(), *remarks])}")
    if (outlook := Outlook.of(briefing)) and outlook.rows(WHOLE):
        label, median, ends, *_ = *answers.answers(run, total, outlook, WHOLE)[3], ""
        lines.append(f"{label}: {_with_interval(median, ends if briefing.has_intervals else '')}")
    return lines


def _period(run: Run) -> str:
    if run.axis.unit == "month" or run.span != run.axis.span:
        return run.period()
    return f"Week {wording.week_preposition(run.axis)} {run.headline_date}"


def _with_interval(median: str, ends: str) -> str:
    return wording.bracketed(median, ends and f"95% interval {ends}")


def _trend(briefing: Briefing, week: pd.DataFrame) -> list[str]:
    whole, areas = week["trend"][WHOLE], week[(week["kind"] == "area") & ~week["quiet"]]
    if not week["trend"].any():
        return []
    if briefing.places.is_one_series:
        return [f"Trend: {whole}"]
    tally = story.tally(areas["trend"], story.counted(briefing, week))
    return [" ".join(filter(None, ["Trend:", whole and f"{whole} overall.", *tally]))]


def _show_alerts(briefing: Briefing, week: pd.DataFrame) -> None:
    alerts = [alert for alert in briefing.alerts if alert["rule"] == REPORTING]
    alerts += alert_list.of_places(briefing)
    counts = Counter(alert["status"] for alert in alerts)
    print(f"Alerts: {', '.join(f'{n} {status}' for status, n in counts.items()) or 'none'}")
    if not alerts:
        return
    print()
    rows = [
        (
            alert["area_name"],
            alert["rule"],
            alert_list.status(alert),
            (
                alert_list.misfit(alert)
                if alert["rule"] == REPORTING
                else alert_list.estimate(alert, briefing.run, week.iloc[alert["row"]])
            )
            + (f" ({alert_list.feed_fault(alert['incident'])})" if alert["incident"] else ""),
            "" if alert["quantity"] == "unusual" else wording.chance(alert["probability"]),
        )
        for alert in alerts[:MOST_ALERTS]
    ]
    show_table(["Area", "Rule", "Status", "Estimate", "Probability"], rows, text_columns=4)
    if len(alerts) > MOST_ALERTS:
        print(f"and {len(alerts) - MOST_ALERTS} more")
    print()


def _wanting(briefing: Briefing) -> list[str]:
    """What the page lacks, and how to get it. The page itself names no setting."""
    run = briefing.run
    lacks = {
        f"a forecast (--horizon {4 * run.axis.span_days})": not run.settings["horizon"],
        "R (set reproduction.generation_time)": run.generation_time is None,
        "a track record (nowcast backfill)": briefing.is_first_run,
    }
    return [what for what, is_lacking in lacks.items() if is_lacking]


def _names(workspace: Workspace, record: Record) -> dict[str, str]:
    return area_names(parquet.read(workspace.home, record.files[tables.AREAS.name]))


def _some(sentences: list[str]) -> list[str]:
    more = len(sentences) - MOST_SENTENCES
    return sentences[:MOST_SENTENCES] + ([f"and {more} more"] if more > 0 else [])
