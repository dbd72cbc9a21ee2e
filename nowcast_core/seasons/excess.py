"""Counts beside what is ordinary: expected levels, excess, and the probability of each band."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import to_datetimes
from nowcast_core.data.task import Task
from nowcast_core.results.draws import quantiles
from nowcast_core.seasons.bands import BANDS
from nowcast_core.seasons.baseline import Baseline
from nowcast_core.seasons.ordinary import Law
from nowcast_core.seasons.series import Series

MEDIAN_AND_ENDS = (0.5, 0.025, 0.975)
ENDS = ("", "_lower_95", "_upper_95")
EXCESS = ("count", *(name + end for name in ("expected", "excess") for end in ENDS))
CHANCES = tuple(f"p_{band.replace(' ', '_')}" for band in BANDS)
THRESHOLDS = tuple(f"{band.replace(' ', '_')}_above" for band in BANDS[1:])
SEASONAL = (*EXCESS, "band", *CHANCES, *THRESHOLDS, "season_start")

# A series' code and, for the task's result days: the median and 95% ends [day, 3] of its count and
# of its week's or month's count, and equally likely values [day, value] of the second.
Estimates = tuple[str, Floats, Floats, Floats]


def targets_of(task: Task) -> tuple[str, ...]:
    return ("count", "sum7") if task.axis.is_daily else ("count",)


def estimates_of(code: str, found: dict[str, Floats]) -> Estimates:
    """From the draws of a series' targets."""
    count = next(iter(found.values()))
    span = found.get("sum7", count)
    return code, quantiles(count, MEDIAN_AND_ENDS), quantiles(span, MEDIAN_AND_ENDS), span


def seasonal_rows(baseline: Baseline, estimates: Iterable[Estimates], first: int) -> pd.DataFrame:
    """area_code, reference_date, target and SEASONAL, from the day `first` to the last result.

    The target is count and, for a daily feed, sum7. Bands are of the week or month in both.
    """
    task, series = baseline.task, baseline.series
    axis, scale, drawn = task.axis, series.scale, len(task.result_days)
    first = min(max(first, task.settled.days[0]), task.result_days[0])
    reach = axis.between(first - task.lead_in, task.result_days[-1])
    days, gap = reach[task.lead_in :], np.arange(len(reach))[:, None] - np.arange(len(reach))
    weights = {"count": (gap == 0)[task.lead_in :].astype(float)}
    if axis.is_daily:
        weights["sum7"] = ((gap >= 0) & (gap < axis.span))[task.lead_in :].astype(float)

    past = settled_on(task, series, reach)
    ends = {
        target: np.where(np.isnan(past) @ w.T > 0, np.nan, np.nan_to_num(past) @ w.T)
        * np.ones((3, 1, 1))
        for target, w in weights.items()
    }
    count, span = ends["count"], ends.get("sum7", ends["count"])
    limits = baseline.bands.thresholds
    above = (span[0, :, :, None] > limits[:, None]).astype(float)
    row, is_drawn = {code: i for i, code in enumerate(series.codes)}, np.zeros(len(scale), bool)
    for code, of_count, of_span, values in estimates:
        i = row[code]
        is_drawn[i] = True
        span[:, i, -drawn:], count[:, i, -drawn:] = of_span.T * scale[i], of_count.T * scale[i]
        above[i, -drawn:] = (values[:, None] * scale[i] > limits[i, :, None]).mean(axis=2)

    has_band = np.isfinite(span[0] + limits[:, :1])
    has_band &= ~series.is_quiet[:, None] | (days < task.headline_day)
    band = np.array(BANDS, object)[(span[0, :, :, None] > limits[:, None]).sum(axis=2)]
    chances = np.where(has_band[..., None], -np.diff(above, prepend=1, append=0), np.nan)
    banded = {
        "band": np.where(has_band, band, None),
        **{name: chances[..., i] + 0.0 for i, name in enumerate(CHANCES)},
        **{name: limits[:, i, None] / scale for i, name in enumerate(THRESHOLDS)},
        "season_start": to_datetimes(baseline.bands.season_start)[:, None],
    }
    ordinary, frames = baseline.ordinary(reach), []
    for target, w in weights.items():
        columns = {
            "area_code": np.array(series.codes, object)[:, None],
            "reference_date": to_datetimes(days),
            "target": np.array(target, object),
            **_excess(baseline, ordinary.sums(w), ends[target]),
            **banded,
        }
        shape = has_band.shape
        frame = pd.DataFrame(
            {k: np.broadcast_to(x, shape)[is_drawn].ravel() for k, x in columns.items()}
        )
        frames.append(frame)
    rows = pd.concat(frames, ignore_index=True)
    rows["season_start"] = rows["season_start"].where(rows["expected"].notna())
    return rows


def summed_rows(
    baseline: Baseline, draws: Iterable[tuple[str, Floats]], days: Ints
) -> pd.DataFrame:
    """area_code and EXCESS over these dates, from each series' draws [result day, draw]."""
    task, series = baseline.task, baseline.series
    past = settled_on(task, series, days[days < task.result_days[0]]).sum(axis=1)
    row, wanted = {code: i for i, code in enumerate(series.codes)}, np.isin(task.result_days, days)
    ends, rows = np.full((3, len(past), 1), np.nan), []
    for code, values in draws:
        rows.append(i := row[code])
        recent = quantiles(values[wanted].sum(axis=0, dtype=float), MEDIAN_AND_ENDS)
        ends[:, i, 0] = past[i] + recent * series.scale[i]
    columns = _excess(baseline, baseline.ordinary(days).sums(np.ones((1, len(days)))), ends)
    periods = len(days) if task.triangle.is_rate else 1
    figures = {name: x[rows, 0] / periods for name, x in columns.items()}
    return pd.DataFrame({"area_code": [series.codes[i] for i in rows], **figures})


def settled_on(task: Task, series: Series, days: Ints) -> Floats:
    """[series, day] NaN where unknown."""
    counts = series.history
    time = task.axis.index(days) - task.axis.index(task.settled.days[0])
    inside = time.clip(0, counts.shape[1] - 1)
    return np.where(time == inside, counts[:, inside], np.nan)


def _excess(baseline: Baseline, law: Law, ends: Floats) -> dict[str, Floats]:
    """EXCESS as [series, sum], from the counts' medians and 95% ends.

    The interval is that of the count less an ordinary one. It joins their two intervals as in Zou
    and Donner, "Construction of confidence limits about effect measures: a general approach".
    """
    count, low, high = ends
    expected = np.where(baseline.exists[:, None], law.typical, np.nan)
    lower, upper = (
        np.minimum(law.quantile(0.025), expected),
        np.maximum(law.quantile(0.975), expected),
    )
    excess = count - expected
    least = excess - np.hypot(count - low, upper - expected)
    most = excess + np.hypot(high - count, expected - lower)
    found = (count, expected, lower, upper, excess, least, most)
    return {name: x / baseline.series.scale for name, x in zip(EXCESS, found, strict=True)}
