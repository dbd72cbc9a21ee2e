"""The time of year: what is usual for it, the intensity band, and the same weeks of past years."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import to_date, to_datetimes, to_day
from nowcast_core.results.chart import GREEN, ORANGE, OUTER, Chart, Dash, Layer, YUnit
from nowcast_pipeline.outputs.report.briefing import Briefing

BANDS = {x: f"{x.replace(' ', '_')}_above" for x in ("low", "moderate", "high", "very high")}
HIGH_BANDS = ("high", "very high")
USUAL = {
    "usual": "expected",
    "usual_lower": "expected_lower_95",
    "usual_upper": "expected_upper_95",
}
HIGHER, LOWER, ORDINARY = "higher than usual", "lower than usual", "in the usual range"
FALSE_DISCOVERIES = 0.05
AHEAD = 1 / 3  # of the chart's year, the part after the headline
THRESHOLD = "#c79bbb"
# From last year back.
PAST_STYLES: tuple[tuple[str, Dash], ...] = (
    ("#4d7fa8", "solid"),
    ("#7c8896", "dash"),
    ("#9aa4af", "dashdot"),
    ("#aab3bd", "dot"),
)
# An area that usually has fewer cases than this may leave a week out because it had none.
FEW_CASES = 10
LEAST_KNOWN = 0.75  # of a total's usual cases, for its past to be drawn


def with_season(briefing: Briefing, week: pd.DataFrame) -> pd.DataFrame:
    """`latest_week` with USUAL, `band`, `year_ago`, and `season`: the verdict, if any.

    A ratio's are the counts that they come to on this week's denominator, at `per_case` each.
    """
    run, rows = briefing.run, _at_headline(briefing)
    week = week.assign(per_case=briefing.per_case(run.span)[:, briefing.now])
    week = week.assign(**{name: rows[column].astype(float) for name, column in USUAL.items()})
    unusual = briefing.unusual[briefing.unusual["q_value"] <= FALSE_DISCOVERIES]
    is_unusual = week.index.isin(unusual["place"])
    verdicts = {
        "": week["quiet"] | week["usual"].isna() | week["median"].isna(),
        HIGHER: (week["median"] > week["usual_upper"])
        | (is_unusual & (week["median"] > week["usual"])),
        LOWER: week["median"] < week["usual_lower"],
    }
    week["season"] = np.select(list(verdicts.values()), list(verdicts), ORDINARY)
    week["band"] = rows["band"].astype(object).where(week["season"] != "").fillna("")
    year = round(run.axis.per_year / run.axis.span)
    week["year_ago"] = _history(briefing)[:, year] if _has_a_year(briefing) else np.nan
    week["year_ago"] /= week["per_case"]
    return week


def usual_layers(briefing: Briefing) -> list[Layer]:
    rows = briefing.seasonal[briefing.seasonal["target"] == briefing.run.period_target]
    at = briefing.dates.get_indexer(rows["reference_date"])
    values = briefing.places.grid(
        rows["place"].to_numpy(), at, rows["expected"], len(briefing.dates)
    )
    values *= briefing.per_case(1)
    return (
        [Layer("Usual for the time of year", "line", GREEN, values, dash="dashdot")]
        if len(rows)
        else []
    )


def past_seasons(briefing: Briefing) -> Chart:
    """A year by weeks or months, most of it behind the headline, over the years before."""
    run, axis = briefing.run, briefing.run.axis
    per_year = axis.per_year / axis.span
    ahead = round(AHEAD * per_year)
    steps = np.arange(ahead + 1 - round(per_year), ahead + 1)  # from the headline
    days = axis.labels(axis.index(to_day(run.headline_date)) + steps * axis.span)
    x = pd.DatetimeIndex(to_datetimes(days))
    unit: YUnit = "ratio" if run.is_ratio else "rate" if run.is_rate else "count"
    what = "Share" if run.is_ratio else f"{unit.capitalize()}s"
    title = f"{what} by {axis.span_name}, beside earlier years"
    chart = Chart(title, x[:0], "date", unit, [], axis=axis)
    years = [round(year * per_year) for year in range(1, len(PAST_STYLES) + 1)]
    if not _has_a_year(briefing):
        return chart
    history = _history(briefing)

    def before(back: int) -> Floats:
        return np.where(back >= steps, history[:, (back - steps).clip(0)], np.nan)

    def estimate(statistic: str) -> Floats:
        at = briefing.dates.get_indexer(x)
        return np.where(at >= 0, briefing.estimate(run.lead_target, statistic)[:, at], np.nan)

    def name(years_back: int) -> str:
        first, last = (to_date(day).year - years_back for day in days[[0, -1]])
        return f"{first}–{last % 100:02}" if last > first else str(first)

    past = [
        Layer(name(year), "line", colour, before(back), dash=dash)
        for year, (back, (colour, dash)) in enumerate(zip(years, PAST_STYLES, strict=True), 1)
    ]
    median = estimate("median")
    layers = [
        Layer("95% interval", "band", OUTER, estimate("lower_95"), estimate("upper_95")),
        *_thresholds(briefing, len(x)),
        *reversed(past),
        Layer(name(0), "line", ORANGE, np.where(np.isnan(median), before(0), median)),
    ]
    layers = [
        layer for layer in layers[not briefing.has_intervals :] if np.isfinite(layer.values).any()
    ]
    has_forecast = np.isfinite(median[:, steps > 0]).any()
    return replace(
        chart,
        x=x,
        layers=layers,
        forecast_after=pd.Timestamp(run.headline_date) if has_forecast else None,
        shades_forecast=False,
    )


def _thresholds(briefing: Briefing, width: int) -> list[Layer]:
    """Where each band starts. One that is no lower than the next is empty, and is left out."""
    per_case = briefing.per_case(briefing.run.span)[:, [briefing.now]]
    starts = _at_headline(briefing)[list(BANDS.values())].to_numpy(float) * per_case
    starts[:, :-1][starts[:, :-1] >= starts[:, 1:]] = np.nan
    return [
        Layer(band.capitalize(), "level", THRESHOLD, starts[:, [at]].repeat(width, axis=1))
        for at, band in enumerate(BANDS)
    ]


def _at_headline(briefing: Briefing) -> pd.DataFrame:
    """Each place's row of `seasonal` for the headline's week."""
    run, rows = briefing.run, briefing.seasonal
    rows = rows[rows["reference_date"] == pd.Timestamp(run.headline_date)]
    rows = rows[rows["target"] == run.week_target]
    return rows.set_index("place").reindex(briefing.places.table.index)


def _has_a_year(briefing: Briefing) -> bool:
    """Daily rates cannot be added into weeks, and so have no earlier years on the page."""
    run = briefing.run
    days = (run.headline_date - briefing.first_reference).days
    return days >= 365 and run.span == run.axis.span


def _history(briefing: Briefing) -> Floats:
    """[place, weeks or months back from the headline] As now reported; NaN where unknown."""
    places, values = briefing.places, briefing.history
    if briefing.run.is_rate:
        return values
    if briefing.run.is_ratio:
        below = briefing.denominator_history
        top, bottom = (places.with_totals(x) for x in (np.where(below > 0, values, np.nan), below))
        return top / np.where(bottom > 0, bottom, np.nan)
    usual = np.nan_to_num(values).sum(axis=1) / np.isfinite(values).sum(axis=1).clip(1)
    has_begun = np.isfinite(values).sum(axis=0)[::-1].cumsum()[::-1] > 0
    values = np.where(has_begun & (usual < FEW_CASES)[:, None], np.nan_to_num(values), values)
    known, due = (places.with_totals(usual[:, None] * x) for x in (np.isfinite(values), 1))
    return np.where(known >= LEAST_KNOWN * due, places.with_totals(values), np.nan)
