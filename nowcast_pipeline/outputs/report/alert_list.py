"""Alerts and their rules in the feed's own words, and in the order that a reader needs them."""

from collections import Counter
from math import expm1, isfinite, log
from typing import Any

from nowcast_core.data.calendar import WEEK
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.monitoring.alerts import RATE_PER, REPORTING, Rule
from nowcast_pipeline.outputs.report import answers, wording
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.outputs.report.run import Run

Alert = dict[str, Any]  # one of `Briefing.alerts`

# In weeks or months. A slower doubling or halving is no guide to anything, and is left unsaid.
LONGEST_DOUBLING = 9
STATUSES = ("new", "continuing", "cleared")


def of_places(briefing: Briefing) -> list[Alert]:
    """Each with its place's `row`. New ones come first, and among them the rarest rule's.

    One `is_fading` if it is open, but would not be raised today.
    """
    rows, names = briefing.places.rows, briefing.places.table["name"].tolist()
    raised_at = {rule.name: rule.probability for rule in briefing.run.rules}
    found = [
        alert
        | {
            "row": rows[alert["area_code"]],
            "area_name": names[rows[alert["area_code"]]],
            "is_fading": alert["status"] == "continuing"
            and alert["probability"] <= raised_at.get(alert["rule"], 0) < 1,
        }
        for alert in briefing.alerts
        if alert["rule"] != REPORTING and alert["area_code"] in rows
    ]
    count = Counter((alert["status"], alert["rule"]) for alert in found)

    def order(x: Alert) -> tuple[int, bool, int, str]:
        return STATUSES.index(x["status"]), x["is_fading"], count[x["status"], x["rule"]], x["rule"]

    return sorted(found, key=order)


def status(alert: Alert, is_first_run: bool = False) -> str:
    if alert["status"] != "continuing":
        return "open" if is_first_run else alert["status"]
    since = f"since {wording.day(alert['since'])}{' or earlier' if alert['may_be_older'] else ''}"
    return f"fading; open {since}" if alert.get("is_fading") else since


def tag(alert: Alert) -> str:
    return f"{alert['rule']} (fading)" if alert["is_fading"] else alert["rule"]


def condition(rule: Rule, axis: TimeAxis) -> str:
    if rule.kind == "unusual":
        return "Unusually many for the time of year"
    if rule.band:
        return f"{rule.band.capitalize()} intensity{' or above' * (rule.band != 'very high')}"
    if rule.weekly_rate is not None:
        rate = round(rule.weekly_rate * axis.span_days / WEEK, 2)
        return f"Over {rate:,.10g} a {axis.span_name} per {RATE_PER:,}"
    if rule.count is not None:
        return f"Over {rule.count:,.10g} a {axis.unit}"
    pace = f"Doubling in under {wording.duration(rule.days, axis)}" if rule.days else "Rising"
    return f"{pace} on the newest day" if axis.is_daily and not rule.over else pace


def feed_fault(kinds: str) -> str:
    """A phrase for the incidents that coincide with an alert."""
    return f"feed fault: {kinds.replace('_', ' ')}"


def misfit(alert: Alert) -> str:
    return f"reports miss by {alert['estimate']:.1f} times the usual"


def estimate(alert: Alert, run: Run, place: answers.Row) -> str:
    """`place` is its row of `latest_week`, to whose figures a rule on the week defers."""
    axis, value, quantity = run.axis, alert["estimate"], alert["quantity"]
    if quantity == "unusual":
        return f"recent reports are {wording.number(value, 1)} times the usual"
    if quantity in ("growth", "trend"):
        return _growth(value, axis)
    if run.is_ratio and any(rule.band for rule in run.rules if rule.name == alert["rule"]):
        return f"a share of {answers.share(place)[0]}"
    text = wording.figures(value) if run.is_rate else wording.rate(value)
    if quantity == "week" and run.span != axis.span:
        return f"a mean rate of {wording.figures(value / axis.span)} over the week"
    if quantity == "week" and isfinite(place["median"]):
        value, text = place["median"], answers.expected(run, place)[0]
    if run.is_rate:
        return f"a rate of {text}"
    if quantity == "week" and alert["population"]:
        rate = wording.rate(value * RATE_PER / alert["population"])
        return f"{rate} a {axis.span_name} per {RATE_PER:,}"
    return f"{text} a {axis.unit if quantity == 'intensity' else axis.span_name}"


def _growth(rate: float, axis: TimeAxis) -> str:
    """
    >>> _growth(0.1, TimeAxis())
    '+10.0% a day, doubling in 7 days'
    """
    if rate * axis.step > log(10):
        return f"more than tenfold in a {axis.unit}"
    growth = f"{rate:+.1%}" if axis.is_daily else wording.change(expm1(rate * axis.step))
    text, days = f"{growth.replace('-', '−')} a {axis.unit}", log(2) / max(rate, 1e-9)
    if days < axis.step:
        return f"{text}, doubling within a {axis.unit}"
    is_quick = days <= LONGEST_DOUBLING * axis.span_days
    return f"{text}, doubling in {wording.duration(days, axis)}" if is_quick else text
