"""The step that sets a date's nowcasts beside what is ordinary for the time of year."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nowcast_core.data.calendar import WEEK
from nowcast_core.results.summary import points_of
from nowcast_core.seasons.baseline import Baseline
from nowcast_core.seasons.excess import Estimates, seasonal_rows, targets_of
from nowcast_core.seasons.unusual import unusual_rows
from nowcast_pipeline.steps.day import Day, Inputs
from nowcast_pipeline.steps.facts import SeasonalFacts
from nowcast_pipeline.store import tables
from nowcast_pipeline.store.results import Output

# The periods before the nowcast's that the table also holds, for charts.
PERIODS_BEFORE = {"day": 6 * WEEK, "week": 26, "month": 24}


def run(day: Day) -> Output:
    inputs = day.inputs("seasonal")
    baseline = Baseline.of(day.task, day.settings.seasons.leave_out) if day.has_seasons else None
    if baseline is None:
        frames = dict.fromkeys((tables.SEASONAL, tables.UNUSUAL), pd.DataFrame())
        return inputs.save(inputs.output(frames, SeasonalFacts()))
    task, series = day.task, baseline.series
    first = task.axis.shift(int(task.result_days[0]), -PERIODS_BEFORE[task.axis.unit])
    seasonal = seasonal_rows(baseline, _estimates(inputs), first)
    # A day's sums over seven days matter only where they are nowcast.
    is_old = seasonal["reference_date"] < pd.Timestamp(int(task.result_days[0]), unit="D")
    seasonal = seasonal[~(is_old & (seasonal["target"] == "sum7"))]
    codes = np.array(series.codes)
    frames = {
        table: rows[rows["area_code"].isin(codes[baseline.exists])].assign(
            summed=lambda rows: rows["area_code"].isin(codes[series.summed])
        )
        for table, rows in (
            (tables.SEASONAL, seasonal),
            (tables.UNUSUAL, unusual_rows(baseline)),
        )
    }
    facts = SeasonalFacts(
        with_baseline=int(baseline.exists[: series.areas].sum()),
        with_bands=int(np.isfinite(baseline.bands.thresholds[: series.areas, 0]).sum()),
    )
    return inputs.save(inputs.output(frames, facts))


def _estimates(inputs: Inputs) -> Iterator[Estimates]:
    """From the stored quantiles, whose rows are in order of area and date."""
    days, targets = len(inputs.day.task.result_days), targets_of(inputs.day.task)
    for quantiles, distributions in (
        (tables.NOWCASTS, tables.DISTRIBUTIONS),
        (tables.TOTALS, tables.TOTAL_DISTRIBUTIONS),
    ):
        rows, points = inputs.read(quantiles), inputs.read(distributions)
        if rows.empty:
            continue
        ends = rows[["median", "lower_95", "upper_95"]].to_numpy()
        figures = np.stack([ends[rows["target"] == t].reshape(-1, days, 3) for t in targets], 1)
        points = points[points["target"] == targets[-1]]
        values = points_of(points).reshape(len(figures), days, -1)
        yield from zip(points["area_code"][::days], figures, values, strict=True)
