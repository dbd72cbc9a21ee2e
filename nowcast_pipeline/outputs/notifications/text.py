"""What people are told, in a few short lines. The figures and verdicts are the report's."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd

from nowcast_core.monitoring.alerts import REPORTING
from nowcast_pipeline.outputs.notifications.message import Message
from nowcast_pipeline.outputs.report import alert_list, answers, story, wording
from nowcast_pipeline.outputs.report.briefing import Briefing, Run
from nowcast_pipeline.outputs.report.health import health
from nowcast_pipeline.outputs.report.latest_week import latest_week
from nowcast_pipeline.outputs.report.places import WHOLE

Alert = dict[str, Any]  # one of `standing_alerts`

MOST_AREAS, MOST_FAULTS = 8, 2
# In characters. With a title and the closing line, a message stays under Discord's 2,000.
NAME_LENGTH, SENTENCE_LENGTH, BODY_LENGTH = 60, 300, 1700


def results(
    briefing: Briefing, feed: str | None, alerts: Sequence[Alert], incident: bool, digest: bool
) -> Message:
    """A date's news: any of new alerts, a new critical incident and the digest."""
    week = latest_week(briefing)
    news = ["serious fault in the feed"] if incident else []
    news += [wording.several(len(alerts), "new alert")] if alerts else []
    title = f"{', '.join(news) or 'summary'}, {wording.day(briefing.run.as_of)}"
    lines = _health(briefing)
    if digest:
        headline, *others = story.opening(briefing, week)
        ends = answers.expected(briefing.run, week.iloc[WHOLE])[1] if briefing.has_total else ""
        spread = f" The {briefing.run.period_target}'s 95% interval is {ends}." if ends else ""
        lines += [headline + spread, *others, story.alerts(briefing)]
    lines = _within_limit([_shortened(line, SENTENCE_LENGTH) for line in lines])
    lines += _areas(briefing, week, alerts, lines, with_total=not digest)
    return Message(_titled(feed, title), tuple(lines), has_report=True)


def overdue(feed: str | None, sentence: str) -> Message:
    advice = "Until it comes, the results rest on older reports."
    return Message(_titled(feed, "the feed is overdue"), (sentence, advice))


def failure(feed: str | None, cause: str, today: date) -> Message:
    cause = f"Cause: {_shortened(cause, BODY_LENGTH // 2)}"
    advice = "Results and alerts may be out of date. See nowcast status."
    return Message(_titled(feed, f"a run failed, {wording.day(today)}"), (cause, advice))


def trial(feed: str | None, events: Sequence[str]) -> Message:
    lines = (
        "This is a test, and needs no action.",
        f"Sent here: {', '.join(events) or 'nothing'}.",
    )
    return Message(_titled(feed, "test message"), lines, has_report=True)


def _health(briefing: Briefing) -> list[str]:
    found = health(briefing)
    shown = [note for note in found.notes if note.severity != "warning"] or found.notes
    return [f"{found.verdict}.", *(f"{note.label}: {note.text}" for note in shown[:MOST_FAULTS])]


def _areas(
    briefing: Briefing,
    week: pd.DataFrame,
    alerts: Sequence[Alert],
    before: list[str],
    with_total: bool,
) -> list[str]:
    """A line for each area with new alerts, the most pressing first, while there is room."""
    run, by_area = briefing.run, dict[str, list[Alert]]()
    for alert in alerts:
        if alert["rule"] != REPORTING:  # the lines on the feed's health speak of that one
            by_area.setdefault(alert["area_code"], []).append(alert)
    if not by_area:
        return []
    heading = f"New alerts, with the {run.period_target} expected for {run.the_period()}"
    lines = [f"{heading} (95% interval):" if briefing.has_intervals else f"{heading}:"]
    for code, found in list(by_area.items())[:MOST_AREAS]:
        place = week.iloc[briefing.places.rows[code]]
        rules = _rules(found, [alert_list.estimate(alert, run, place) for alert in found])
        name = _shortened(wording.areas([found[0]["area_name"]]), NAME_LENGTH)
        line = f"• {name}: {_count(run, place)}. {rules}"
        lines.append(_shortened(line, SENTENCE_LENGTH))
    lines = _within_limit([*before, *lines])[len(before) :]
    if rest := len(by_area) - len(lines[1:]):
        lines.append(f"The report has {wording.several(rest, 'more area')} with new alerts.")
    total = week.iloc[WHOLE]
    if with_total and not briefing.places.is_one_series and pd.notna(total["median"]):
        lines.append(f"{total['name']}: {_count(run, total)}.")
    return lines


def _rules(alerts: Sequence[Alert], estimates: Sequence[str]) -> str:
    """A sentence for each estimate, with the rules that it set off. `unusual` has no probability.

    >>> rising = {"rule": "rising", "probability": 1, "quantity": "trend"}
    >>> _rules([rising, rising | {"rule": "doubling", "probability": 0.8}], ["+10% a day"] * 2)
    'Rising (over 99% sure), doubling (80% sure): +10% a day.'
    >>> _rules([rising | {"rule": "odd", "quantity": "unusual"}], ["twice the usual"])
    'Odd: twice the usual.'
    """
    by_estimate: dict[str, list[str]] = {}
    for alert, estimate in zip(alerts, estimates, strict=True):
        chance = wording.chance(alert["probability"]).replace(">", "over ").replace("<", "under ")
        sure = "" if alert["quantity"] == "unusual" else f" ({chance} sure)"
        by_estimate.setdefault(estimate, []).append(alert["rule"] + sure)
    sentences = [f"{', '.join(rules)}: {estimate}." for estimate, rules in by_estimate.items()]
    return " ".join(text[0].upper() + text[1:] for text in sentences)


def _count(run: Run, place: pd.Series) -> str:
    return wording.bracketed(*answers.expected(run, place))


def _titled(feed: str | None, subject: str) -> str:
    return f"{_shortened(feed or 'Nowcast', NAME_LENGTH)}: {subject}"


def _shortened(text: str, length: int) -> str:
    """The text shortened to one line, with no control codes."""
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return text if len(text) <= length else f"{text[: length - 1]}…"


def _within_limit(lines: list[str]) -> list[str]:
    while len("\n\n".join(lines)) > BODY_LENGTH:
        lines = lines[:-1]
    return lines
