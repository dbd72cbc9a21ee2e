"""The four answers for a place: how many, how high for the season, which way, and what next."""

from math import isfinite
from typing import Any

from nowcast_core.monitoring.trend import TOO_FEW, UNCLEAR
from nowcast_pipeline.outputs.report import wording
from nowcast_pipeline.outputs.report.outlook import Outlook
from nowcast_pipeline.outputs.report.run import Run
from nowcast_pipeline.outputs.report.season import HIGH_BANDS, HIGHER, USUAL

Row = dict[str, Any]  # of `latest_week`
Fact = tuple[str, ...]  # a label, a value and any remarks
ALIKE = 1.1  # the factor by which a figure may differ from last year's, and be called like it


def answers(run: Run, row: Row, outlook: Outlook | None, place: int) -> list[Fact]:
    facts = (_how_many(run, row), _season(run, row), _direction(run, row), _next(outlook, place))
    return [(label, value, *filter(None, remarks)) for label, value, *remarks in facts]


def further(run: Run, row: Row) -> list[Fact]:
    """The rate and R, where they are known."""
    facts: list[Fact] = []
    if isfinite(row["rate"]):
        people = f"{wording.number(row['population'])} people"
        facts.append(("Per 100,000", wording.rate(row["rate"]), people))
    if isfinite(row["r"]):
        label = "R, from positivity" if row["method"] == "positivity" else "R"
        facts.append((label, *wording.r(row["r"], row["r_lower"], row["r_upper"])))
    return facts


def expected(run: Run, row: Row) -> tuple[str, str]:
    return run.amount(row["median"], row["lower"], row["upper"], row["reported"])


def share(row: Row) -> tuple[str, str]:
    return wording.fractional(row["ratio_median"], row["ratio_lower"], row["ratio_upper"], True)


def _how_many(run: Run, row: Row) -> Fact:
    so_far = f"{run.exactly(row['reported'])} reported so far"
    if not isfinite(row["median"]):
        return run.period(), run.exactly(row["reported"]), "reported so far; no nowcast"
    if row["quiet"]:
        so_far = f"an estimate: {so_far if row['reported'] > 0 else 'not yet reported'}"
    elif row["reported"] > row["median"]:
        so_far += ", and likely to be revised down"
    if run.is_ratio and isfinite(row["ratio_median"]):
        count = so_far if row["quiet"] else f"from a count of {expected(run, row)[0]}"
        return f"Share, {run.the_period().removeprefix('the ')}", *share(row), count
    return run.period(), *expected(run, row), so_far


def _season(run: Run, row: Row) -> Fact:
    label = "For the time of year"
    if not isfinite(row["usual"]):
        return label, *beside_last_year(run, row)
    usual, ends = run.lead_amount(*(row[name] * row["per_case"] for name in USUAL))
    if row["season"] == HIGHER and row["median"] <= row["usual_upper"]:
        usual += ", and the run of recent reports is unusual"
    else:
        usual = wording.bracketed(usual, ends)
    return label, row["season"].capitalize() or "Not known", f"usually {usual}", intensity(row)


def beside_last_year(run: Run, row: Row) -> Fact:
    then, lacking = row["year_ago"], "too little history for a usual level"
    if row["quiet"] or not isfinite(then + row["median"]):
        return "Not known", lacking
    if row["median"] > ALIKE * then:
        way = "Above" if row["lower"] > then else "Likely above"
    elif ALIKE * row["median"] < then:
        way = "Below" if row["upper"] < then else "Likely below"
    else:
        way = "Much like"
    shown = run.lead_amount(*[then * row["per_case"]] * 3)[0]
    return f"{way} last year", f"{shown} a year ago", lacking


def intensity(row: Row) -> str:
    """The band, with a "but" where it and the verdict on the season seem to disagree."""
    band, is_higher = row["band"], row["season"] == HIGHER
    but = "but " * (band == "baseline" if is_higher else band in HIGH_BANDS)
    return band and (f"{but}at baseline" if band == "baseline" else f"{but}at {band} intensity")


def _direction(run: Run, row: Row) -> Fact:
    label = "Trend of the count" if run.is_ratio else "Trend"
    change, ends = wording.change_of(row)
    on = f"on the {run.axis.span_name} before"
    if row["quiet"]:
        return label, "Not known", "no recent report"
    if row["trend"] == TOO_FEW:
        return label, "Too few cases", "to tell a trend"
    if not row["trend"]:
        return (label, change, on, ends) if isfinite(row["change"]) else (label, "Not known")
    moved = f"{change} {on}" if isfinite(row["change"]) else ""
    return label, row["trend"].capitalize(), moved, moved and ends, why_they_differ(run, row)


def why_they_differ(run: Run, row: Row) -> str:
    """A few words if the trend and the change point opposite ways, or only the change is clear."""
    if row["trend"] == UNCLEAR and (row["change_lower"] > 0 or row["change_upper"] < 0):
        return f"the change may be chance{', or have ended' * run.axis.is_daily}"
    way = ("growing" in row["trend"]) - ("declining" in row["trend"])
    return "a turn in the last days" if run.axis.is_daily and way * row["change"] < -0.005 else ""


def _next(outlook: Outlook | None, place: int) -> Fact:
    if outlook is None or not (rows := outlook.rows(place)):
        return "What comes next", "No forecast"
    first = outlook.run.period(outlook.dates[0])
    later = f"{rows[-1][1]} by {rows[-1][0]}" if len(rows) > 1 else ""
    return f"Forecast, {first.replace('Week', 'week')}", *rows[0][1:3], later
