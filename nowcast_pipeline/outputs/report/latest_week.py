"""Each place's figures for the week, or the month, that ends on the headline date."""

import numpy as np
import pandas as pd

from nowcast_core.monitoring.alerts import RATE_PER
from nowcast_core.monitoring.trend import NO_REPORT, TOO_FEW
from nowcast_pipeline.outputs.report.briefing import Briefing
from nowcast_pipeline.outputs.report.season import with_season

R = ["r", "r_lower", "r_upper"]
TREND = ["trend", "p_growing", "doubling_time", "change_lower", "change_upper"]
ENDS = {"median": "median", "lower": "lower_95", "upper": "upper_95"}


def latest_week(briefing: Briefing, needs_generation_time: bool = True) -> pd.DataFrame:
    """The table of places with reported, median, lower, upper, before, change, rate, TREND and R.

    `before` is the week before: its median or, if it is too old to have one, as reported.
    `trend` is empty where there is no verdict. A place is `quiet` if it has an estimate, but most
    of the week is unreported. A ratio's figures are ratio_reported, ratio_median and so on.
    R is blank until a generation time is set, unless it is asked for.
    """
    run, places, now = briefing.run, briefing.places, briefing.now
    then = now - run.axis.span
    median, reported = briefing.estimate(run.week_target, "median"), briefing.reported_weeks
    week = places.table.assign(
        reported=briefing.reported_by(now),
        **{name: briefing.estimate(run.week_target, end)[:, now] for name, end in ENDS.items()},
        before=np.where(np.isnan(median[:, then]), reported[:, then], median[:, then]),
    )
    if run.measure == "ratio":
        for name, end in (ENDS | {"reported": "reported"}).items():
            week[f"ratio_{name}"] = briefing.estimate(run.lead_target, end)[:, now]
    week["rate"] = np.nan if run.is_rate else week["median"] * RATE_PER / week["population"]
    trends = places.placed(briefing.trends, briefing.trends["summed"]).set_index("place")
    if trends.empty:
        week["change"] = week["median"] / week["before"].where(week["before"] > 0) - 1
    else:
        week = week.join(trends["change"])
    week = _with_reproduction(briefing, week.join(trends[TREND + R]))
    week["quiet"] = (week["trend"] == NO_REPORT) | (
        week["reported"].isna() & week["median"].notna()
    )
    # A model with a single draw would call the smallest difference a certain trend.
    week["trend"] = week["trend"].fillna("") if briefing.has_intervals else ""
    week.loc[week["quiet"], "trend"] = ""
    week.loc[week["quiet"], ["change", *TREND[1:], *R]] = np.nan
    if needs_generation_time and run.generation_time is None:
        week[R] = np.nan
    return with_season(briefing, week)


def _with_reproduction(briefing: Briefing, week: pd.DataFrame) -> pd.DataFrame:
    """R from positivity where there is one, and the newest step's on a date with no trends."""
    week.loc[week["trend"] == TOO_FEW, R] = np.nan
    rows = briefing.reproduction
    rows = rows[(rows["method"] == "positivity") | briefing.trends.empty]
    rows = briefing.places.placed(rows).set_index("place")
    week.loc[rows.index, R] = rows[R]
    return week.join(rows["method"])
