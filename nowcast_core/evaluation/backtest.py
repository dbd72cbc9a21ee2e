"""Score past nowcasts and alerts against what the complete counts later showed."""

import numpy as np
import pandas as pd

from nowcast_core.data import rates
from nowcast_core.data.calendar import WEEK, to_datetimes
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.data.triangle import Triangle
from nowcast_core.data.undated import date_cases
from nowcast_core.data.window import Window
from nowcast_core.evaluation.scores import covers, crps, interval_score
from nowcast_core.results.headlines import weekly_growth
from nowcast_core.results.summary import QUANTILES, points_of

KEY = ["area_code", "reference_date", "target"]


def truths(triangle: Triangle, truth_lag: int, last_report: int, step: int) -> pd.DataFrame:
    """Columns KEY and truth, from the counts as published `truth_lag` days on.

    Besides the results' targets it has the quantities that alerts look at: week; intensity, as the
    centred weekly average; trend, from that average a week earlier; and growth, from the week
    before a date to the week after it. For weekly data, growth is the trend.
    A count that no report had covered by then is left out.
    Undated cases are in the truth, as they are in the nowcast, at dates drawn from the delays.
    """
    triangle, scale = rates.as_whole_numbers(triangle) if triangle.is_rate else (triangle, None)
    if dating := date_cases(triangle, truth_lag, True, np.random.default_rng(0)):
        triangle = dating.added_to(triangle)
    first = int(triangle.reference.min())
    axis = TimeAxis.stored(step, first, triangle.axis.labelled_by_end)
    days = axis.between(first, last_report - truth_lag)
    rows = (triangle.report - triangle.reference <= truth_lag) & (
        triangle.reference <= last_report - truth_lag
    )
    counts = np.zeros((len(days), len(triangle.areas)))
    cells = (axis.index(triangle.reference[rows]) - axis.index(first), triangle.area[rows])
    np.add.at(counts, cells, triangle.increment[rows])
    if triangle.restates:
        joined, left = np.full(counts.shape[1], last_report), np.zeros(counts.shape[1], int)
        np.minimum.at(joined, triangle.area, triangle.report)
        np.maximum.at(left, triangle.area, triangle.report)
        left[left == triangle.report.max()] = last_report
        due = days[:, None] + truth_lag
        counts[(due < joined) | (due > left)] = np.nan
    window = Window.of(triangle, last_report, truth_lag)
    counts[(window.known_from > window.last_lag_within(truth_lag)).T[: len(days)]] = np.nan

    if scale is not None:  # a rate with no row is unknown, never zero
        is_listed = np.zeros(counts.shape, bool)
        is_listed[cells] = True
        counts[~is_listed] = np.nan

    index = pd.Index(to_datetimes(days), name="reference_date")
    count = pd.DataFrame(counts, index, pd.Index(triangle.areas, name="area_code"))
    span = axis.span
    week = count.rolling(span).sum()
    centred = week.shift(-(span // 2))
    trend = weekly_growth(centred, centred.shift(span), axis.span_days)
    growth = weekly_growth(week.shift(-span), week.shift(1), WEEK + 1) if axis.is_daily else trend
    unit = scale or 1  # growth is of the whole numbers, as half a case would swamp a small rate
    found = {
        "count" if scale is None else "rate": count / unit,
        "sum7": week / unit,
        "week": week / unit,
        "intensity": centred / span / unit,
        "trend": trend,
        "growth": growth,
    }
    stacked = {target: pd.DataFrame(values).stack() for target, values in found.items()}
    return pd.concat(stacked, names=["target"]).dropna().rename("truth").reset_index()


def ratio_truths(above: pd.DataFrame, below: pd.DataFrame) -> pd.DataFrame:
    """From the `truths` of a numerator and of its denominator."""
    names = {"count": "ratio", "sum7": "ratio7"}
    rows = above[above["target"].isin(names)].merge(below, on=KEY, suffixes=("", "_below"))
    rows = rows[rows["truth_below"] > 0]
    ratio = (rows["truth"] / rows["truth_below"]).clip(0, 1)
    return rows[KEY].assign(target=rows["target"].map(names), truth=ratio)


def days_needed_after(step: int) -> dict[str, int]:
    """For each quantity of `truths`, how far past a reference date its truth reaches."""
    return {"growth": WEEK, "trend": WEEK // 2, "intensity": WEEK // 2} if step == 1 else {}


def score_nowcasts(
    nowcasts: pd.DataFrame, distributions: pd.DataFrame, truth: pd.DataFrame
) -> pd.DataFrame:
    """The absolute error is the mean's: Jersakova et al., equations 34 and 35, times seven."""
    rows = nowcasts.merge(distributions[[*KEY, "points"]], on=KEY).merge(truth, on=KEY)
    return _scores(rows, crps(points_of(rows).astype(float), rows["truth"].to_numpy()))


def score_moving_average(nowcasts: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """The same scores for the baseline's single value, where each is the absolute error."""
    rows = nowcasts.dropna(subset="moving_average").merge(truth, on=KEY)
    rows = rows.assign(**dict.fromkeys(["mean", *QUANTILES], rows["moving_average"]))
    return _scores(rows, (rows["mean"] - rows["truth"]).abs().to_numpy())


def score_alerts(alerts: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """The alerts whose quantity is now known, with whether it was in fact over the threshold."""
    known = truth.rename(columns={"target": "quantity"})
    rows = alerts.merge(known, on=["area_code", "reference_date", "quantity"])
    return rows.assign(happened=rows["truth"] > rows["threshold"])


def _scores(rows: pd.DataFrame, ranked_score: np.ndarray) -> pd.DataFrame:
    truth = rows["truth"].to_numpy(float)
    wis = interval_score(rows[list(QUANTILES)].to_numpy(float), list(QUANTILES.values()), truth)
    covered = {
        f"coverage_{width}": covers(rows[f"lower_{width}"], rows[f"upper_{width}"], truth)
        for width in (50, 95)
    }
    return rows[[*KEY, "truth"]].assign(
        bias=rows["mean"] - truth,
        absolute_error=(rows["mean"] - truth).abs(),
        wis=wis.total,
        dispersion=wis.dispersion,
        overprediction=wis.overprediction,
        underprediction=wis.underprediction,
        crps=ranked_score,
        **{name: inside.astype(float) for name, inside in covered.items()},
    )
