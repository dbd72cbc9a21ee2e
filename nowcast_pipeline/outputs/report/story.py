"""The day in a few sentences: the four answers, where counts are growing, the alerts and R."""

from collections import Counter

import numpy as np
import pandas as pd

from nowcast_core.data.calendar import WEEK
from nowcast_core.monitoring import trend
from nowcast_core.monitoring.alerts import DEFAULT_RULES, RATE_PER
from nowcast_pipeline.outputs.report import alert_list, answers, season, wording
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.outputs.report.latest_week import latest_week
from nowcast_pipeline.outputs.report.outlook import FALL, RISE, Outlook
from nowcast_pipeline.outputs.report.places import WHOLE
from nowcast_pipeline.outputs.report.run import Run
from nowcast_pipeline.outputs.report.wording import Line, listing, number, several

NAMED = 5  # areas that are high and growing
NEAR = 0.5  # of a level rule's threshold: a feed that has not reached this has no use for it
FEWEST_COMPARED = 8  # weeks or months, for "the highest in" to mean anything
UNTOLD = (trend.UNCLEAR, trend.TOO_FEW)
AHEAD = {RISE: "A rise is forecast.", FALL: "A fall is forecast."}
TURNS = {
    (trend.GROWING, FALL),
    (trend.LIKELY_GROWING, FALL),
    (trend.DECLINING, RISE),
    (trend.LIKELY_DECLINING, RISE),
}


def opening(briefing: Briefing, week: pd.DataFrame | None = None) -> list[Line]:
    """The headline, and then what the areas add to it."""
    if briefing.no_headline:
        return [Line.of(briefing.no_headline.splitlines()[0])]
    week = latest_week(briefing) if week is None else week
    total, areas = week.iloc[WHOLE], week[week["kind"] == "area"]
    lines: list[str] = [headline(briefing, total)] if briefing.has_total else []
    if briefing.places.is_one_series:
        lines.append(_pace(briefing, total))
    else:
        if areas["trend"].any():
            clear, others = tally(areas.loc[~areas["quiet"], "trend"], counted(briefing, areas))
            lines += [f"{clear} {others}".strip()] if lines else [clear, others]
            lines.append(_high_and_growing(briefing, areas))
        lines.append(_higher_than_usual(briefing, areas))
        lines.append(quiet(briefing, week))
    fallback = f"The latest figures are for {briefing.run.the_period()}."
    return [Line.of(line) for line in lines if line] or [Line.of(fallback)]


def headline(briefing: Briefing, total: pd.Series) -> str:
    run, period = briefing.run, briefing.run.the_period()
    if pd.isna(total["median"]):
        return (
            f"{run.exactly(total['reported'])} reported so far for {period}. "
            "There is no nowcast of the total, as the model failed for some of the data."
        )
    is_share = run.is_ratio and pd.notna(total["ratio_median"])
    value = answers.share(total)[0] if is_share else answers.expected(run, total)[0]
    outlook, verdict = Outlook.of(briefing), total["trend"]
    ahead = outlook.direction(WHOLE) if outlook and outlook.rows(WHOLE) else ""
    is_one_of_many = briefing.places.stand_in is not None and not briefing.places.is_one_series
    text = f"We expect {'a rate of ' if run.is_rate else ''}{value}"
    text += f"{' in ' + total['name'] if is_one_of_many else ''} for {period}"
    text += ", which is not yet reported" if total["quiet"] else ""
    forecast = ahead and AHEAD.get(ahead, "The forecast shows no clear rise or fall.")
    way = "showing no clear trend" if verdict in UNTOLD else verdict
    state = _state(run, total, "" if is_share else way)
    sentences = [f"{text}: {state}." if state else f"{text}."]
    if is_share:  # whose trend is of the count
        sentences += [forecast, way and f"The count is {way}."]
    else:
        sentences += [f"But {forecast.lower()}" if (verdict, ahead) in TURNS else forecast]
    return " ".join(filter(None, sentences))


def _state(run: Run, total: pd.Series, way: str) -> str:
    """How high a figure is for the season, and which way it is going."""
    if total["season"]:
        level = f"{total['season']} for the time of year"
    else:
        level = answers.beside_last_year(run, total)[0].lower() if pd.isna(total["usual"]) else ""
    band = answers.intensity(total) if total["band"] in season.BANDS else ""
    clauses = [x for x in (level, band, way) if x and x != "not known"]
    if len(clauses) > 1 and way:
        clauses[-1] = f"and {way}"
    return ", ".join(clauses)


def quiet(briefing: Briefing, week: pd.DataFrame) -> Line:
    """The areas that have not reported, which have estimates but no verdict."""
    silent = week[week["quiet"] & (week["kind"] == "area")]
    silent = silent.sort_values("median", ascending=False, kind="stable")
    if silent.empty or briefing.places.is_one_series:
        return Line.of()
    names = wording.areas(silent["name"].tolist(), NAMED, silent.index.tolist())
    whose = "Its figure is an estimate" if len(silent) == 1 else "Their figures are estimates"
    within = ", which the total includes" if briefing.places.adds_up and briefing.has_total else ""
    return Line.of(f"No report for {briefing.run.the_period()} from ", names, f". {whose}{within}.")


def counted(briefing: Briefing, areas: pd.DataFrame) -> str:
    """What a tally counts: it leaves out the areas that have not reported."""
    return f"{'reporting ' if areas['quiet'].any() else ''}{briefing.places.noun}"


def tally(verdicts: pd.Series, noun: str = "area") -> tuple[str, str]:
    """The areas that are growing and declining, then the rest. An empty verdict is a failed fit."""
    count, judged = Counter(verdicts), int((verdicts != "").sum())
    up, down = count[trend.GROWING], count[trend.DECLINING]
    if count[trend.TOO_FEW] == judged:
        return f"Too few cases to tell a trend in any of {several(judged, noun)}.", ""
    if up or down:
        (first, most), (second, fewer) = sorted(
            [("growing", up), ("declining", down)], key=lambda side: -side[1]
        )
        clear = f"{most:,} of {several(judged, noun)} {_are(most)} {first}, and "
        clear += f"{f'{fewer:,}' if fewer else 'none'} {_are(fewer)} {second}."
    else:
        clear = f"None of {several(judged, noun)} is clearly growing or declining."
    rest: list[str] = []
    for word in (trend.LIKELY_GROWING, trend.LIKELY_DECLINING, trend.TOO_FEW, ""):
        if n := count[word]:
            subject = (
                f"{n:,}" if rest else several(n, f"more {noun.split()[-1]}" if up or down else noun)
            )
            verb = _are(n) if word in trend.WORDS else "has" if n == 1 else "have"
            rest.append(f"{subject} {verb} {word or 'no nowcast'}")
    return clear, f"{listing(rest)}." if rest else ""


def alerts(briefing: Briefing) -> Line:
    found, places = alert_list.of_places(briefing), briefing.places
    still_open = [alert for alert in found if alert["status"] != "cleared"]
    new = [alert for alert in still_open if alert["status"] == "new"]
    cleared = len(found) - len(still_open)
    ending = f" {cleared:,} {'has' if cleared == 1 else 'have'} cleared." if cleared else ""
    if not still_open:
        return Line.of("No alert is open.", ending)
    text, where = f"{several(len(still_open), 'alert')} {_are(len(still_open))} open", Line.of()
    if not places.is_one_series:
        is_total = Counter(row < places.first_area for row in {x["row"] for x in still_open})
        kinds = ((is_total[False], places.noun), (is_total[True], "total"))
        text += f" in {' and '.join(several(count, noun) for count, noun in kinds if count)}"
        titles = places.titles if is_total[True] else places.table["name"].tolist()
        if names := {alert["row"]: titles[alert["row"]] for alert in new}:
            where = Line.of(
                ": " if briefing.is_first_run else ", in ",
                wording.areas(list(names.values()), rows=list(names)),
            )
    if not briefing.is_first_run:
        count = f"{len(new):,}" if new else "None"
        if len(new) == len(still_open):
            count = {1: "It", 2: "Both"}.get(len(new), "All")
        text += f". {count} {_are(len(new))} new"
    return Line.of(text, where, ".", ending)


def rate_and_r(briefing: Briefing, week: pd.DataFrame) -> str:
    """The total as a rate, and R with the generation time that it assumes."""
    total, areas = week.iloc[WHOLE], week.loc[week["kind"] == "area", "r"].dropna()
    has_rate = briefing.has_total and pd.notna(total["rate"])
    text = f"The total is {wording.rate(total['rate'])} per 100,000 people. " if has_rate else ""
    if (generation := briefing.run.generation_time) is None:
        return text
    if briefing.has_total and pd.notna(total["r"]):
        text += f"R is {wording.bracketed(*wording.r(*total[['r', 'r_lower', 'r_upper']]))}"
    elif len(areas):
        text += f"R is {number(areas.median(), 2)} in the median {briefing.places.noun}"
    else:
        return text
    return f"{text}, assuming a generation time of {round(generation.mean, 1):g} days."


def _pace(briefing: Briefing, place: pd.Series) -> str:
    if place["trend"] in ("", trend.TOO_FEW):
        return ""
    axis, days = briefing.run.axis, place["doubling_time"]
    text = f"The probability of real growth that {axis.span_name} is "
    text += f"{wording.chance(place['p_growing'])}."
    is_quick = abs(days) <= alert_list.LONGEST_DOUBLING * axis.span_days
    if place["trend"] in (trend.GROWING, trend.DECLINING) and is_quick:
        span = wording.duration(max(abs(days), 1), axis)
        text += f" At this pace it {'doubles' if days > 0 else 'halves'} in about {span}."
    return text


def _higher_than_usual(briefing: Briefing, areas: pd.DataFrame) -> Line:
    """The largest excess first."""
    higher = areas[areas["season"] == season.HIGHER]
    if higher.empty:
        return Line.of()
    higher = higher.loc[(higher["usual"] - higher["median"]).sort_values(kind="stable").index]
    names = wording.areas(higher["name"].tolist(), NAMED, higher.index.tolist())
    return Line.of("Higher than usual for the time of year: ", names, ".")


def _high_and_growing(briefing: Briefing, areas: pd.DataFrame) -> Line:
    """Of the areas that are growing or, if there are none, likely to be. The highest first."""
    word = trend.GROWING if (areas["trend"] == trend.GROWING).any() else trend.LIKELY_GROWING
    growing = areas[areas["trend"] == word].sort_values(["rate", "median"], ascending=False)
    if growing.empty:
        return Line.of()
    is_high, meaning = _high(briefing, areas)
    high = growing[is_high[growing.index]]
    shown, label = (high, f"{word} and {meaning}") if len(high) else (growing, word)
    names = wording.areas(shown["name"].tolist(), NAMED, shown.index.tolist())
    return Line.of(f"{label[0].upper()}{label[1:]}: ", names, ".")


def _high(briefing: Briefing, areas: pd.DataFrame) -> tuple[pd.Series, str]:
    """Which areas are high, and how: by bands, a level rule that matters, or their past."""
    if areas["band"].any():
        return areas["band"].isin(season.HIGH_BANDS), "at high or very high intensity"
    run, rows = briefing.run, briefing.probabilities
    rows = rows[rows["as_of"] == pd.Timestamp(run.as_of)]
    past = np.fmax(briefing.reported_weeks, briefing.estimate(run.week_target, "median"))
    past = past[areas.index, briefing.now :: -run.axis.span]
    for rule in run.rules:
        judged = rows[rows["rule"] == rule.name]
        if rule.kind != "level" or judged.empty:
            continue
        if rule in DEFAULT_RULES and rule.weekly_rate:
            weekly = past * WEEK / run.axis.span_days / areas[["population"]].to_numpy()
            if not (weekly * RATE_PER >= NEAR * rule.weekly_rate).any():
                continue
        over = judged.loc[judged["probability"] >= 0.5, "area_code"]
        return areas["code"].isin(over), alert_list.condition(rule, run.axis).lower()
    periods = int(np.isfinite(past).any(axis=0).sum())
    is_high = areas["median"] > np.nan_to_num(past[:, 1:]).max(axis=1, initial=0)
    meaning = f"at their highest in {several(periods, run.axis.span_name)}"
    return is_high & (periods >= FEWEST_COMPARED), meaning


def _are(count: int) -> str:
    return "are" if count > 1 else "is"
