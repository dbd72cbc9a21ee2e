"""Counts beside what is ordinary: expected levels, excess, and the probability of each band."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import WEEK, to_datetimes
from nowcast_core.data.task import Task
from nowcast_core.results.draws import main_target, quantiles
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

# A series' code and, on the task's result days: each target's median and 95% ends [day, 3], and
# equally likely values [day, value] of the last target.
Estimates = tuple[str, Sequence[Floats], Floats]


def targets_of(task: Task) -> tuple[str, ...]:
    """The first is of one period, and the last is what the bands judge."""
    has_sums = task.axis.is_daily and not task.triangle.is_rate
    return ("count", "sum7") if has_sums else (main_target(task),)


def estimates_of(task: Task, code: str, found: dict[str, Floats]) -> Estimates:
    """From the draws of a series' targets."""
    targets = targets_of(task)
    return code, [quantiles(found[t], MEDIAN_AND_ENDS) for t in targets], found[targets[-1]]


def seasonal_rows(baseline: Baseline, estimates: Iterable[Estimates], first: int) -> pd.DataFrame:
    """area_code, reference_date, target and SEASONAL, from the day `first` to the last result."""
    task, series = baseline.task, baseline.series
    first = min(max(first, task.settled.days[0]), task.result_days[0])
    reach = task.axis.between(first - task.lead_in, task.result_days[-1])
    days, drawn = reach[task.lead_in :], slice(-len(task.result_days), None)
    back = np.arange(task.lead_in, len(reach))[:, None] - np.arange(len(reach))
    weights = [1.0 * ((back >= 0) & (back < n)) for n in (1, WEEK)[: len(targets_of(task))]]
    # A daily rate has no weekly sum, so each day is judged by its usual share of a week's.
    is_daily_rate = task.axis.is_daily and task.triangle.is_rate
    share = baseline.day_factors(days) / WEEK if is_daily_rate else baseline.exposures(days)
    limits = baseline.bands.thresholds[:, None] * share[..., None]

    past = settled_on(task, series, reach)
    settled = [np.where(np.isnan(past) @ w.T, np.nan, np.nan_to_num(past) @ w.T) for w in weights]
    ends = np.array(settled)[:, None].repeat(3, axis=1)  # [target, median and ends, series, day]
    above = 1.0 * (settled[-1][..., None] > limits)
    row, is_drawn = {code: i for i, code in enumerate(series.codes)}, np.zeros(len(past), bool)
    for code, figures, values in estimates:
        is_drawn[i := row[code]] = True
        ends[:, :, i, drawn] = np.swapaxes(figures, 1, 2) * series.scale[i]
        above[i, drawn] = (values[:, None] * series.scale[i] > limits[i, drawn, :, None]).mean(2)

    ordinary, banded = baseline.ordinary(reach), _bands(baseline, days, ends[-1, 0], above, limits)
    frames = []
    for target, of_target, w in zip(targets_of(task), ends, weights, strict=True):
        columns = {
            "area_code": np.array(series.codes, object)[:, None],
            "reference_date": to_datetimes(days),
            "target": np.array(target, object),
            **_excess(baseline, ordinary.sums(w), of_target),
            **banded,
        }
        shape = len(past), len(days)
        frames.append({k: np.broadcast_to(x, shape)[is_drawn].ravel() for k, x in columns.items()})
    return pd.concat(map(pd.DataFrame, frames), ignore_index=True)


def _bands(
    baseline: Baseline, days: Ints, median: Floats, above: Floats, limits: Floats
) -> dict[str, np.ndarray]:
    """The bands' columns, from the limits [series, day, band] and the chances above them."""
    series = baseline.series
    has_band = np.isfinite(median + limits[..., 0])
    has_band &= ~series.is_quiet[:, None] | (days < baseline.task.headline_day)
    band = np.array(BANDS, object)[(median[..., None] > limits).sum(axis=2)]
    chances = np.where(has_band[..., None], np.abs(np.diff(above, prepend=1, append=0)), np.nan)
    band[~has_band] = None
    start = to_datetimes(baseline.bands.season_start)
    return {
        "band": band,
        **{name: chances[..., i] for i, name in enumerate(CHANCES)},
        **{name: limits[..., i] / series.scale for i, name in enumerate(THRESHOLDS)},
        "season_start": np.where(baseline.exists, start, np.datetime64("NaT", "ns"))[:, None],
    }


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
