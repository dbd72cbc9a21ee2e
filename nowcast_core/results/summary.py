"""Summarise draws as the tables that later steps need, so that the draws need not be stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Floats
from nowcast_core.data.calendar import WEEK, to_datetimes
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Model, OneStep, Shared
from nowcast_core.models.plain.moving_average import MovingAverage
from nowcast_core.models.shares.model import reported_ratio
from nowcast_core.results.draws import (
    Failure,
    Totals,
    draw_areas,
    main_target,
    ratios,
    sorted_quantiles,
    sum7,
    targets,
)
from nowcast_core.results.headlines import TREND_FIGURES, Headlines, recent_levels

QUANTILES = {
    "lower_95": 0.025,
    "lower_80": 0.1,
    "lower_50": 0.25,
    "median": 0.5,
    "upper_50": 0.75,
    "upper_80": 0.9,
    "upper_95": 0.975,
}
# Equally likely points that stand for a distribution. Their spacing is well under the Monte Carlo
# error of a thousand draws.
POINT_LEVELS = tuple((point + 0.5) / 200 for point in range(200))
SCORED = ("count", "sum7", "rate", "ratio", "ratio7")
HEADLINES = ("week", "intensity", "growth", "trend", "fortnight", "change")
STATISTICS = ("reported", "moving_average", "mean", *QUANTILES)
ONE_STEP = tuple(field.name for field in fields(OneStep))


@dataclass(frozen=True, eq=False)
class Summary:
    """A date's results as frames. Each has a row for each area and the keys noted beside it."""

    nowcasts: pd.DataFrame  # reference date and target: STATISTICS
    totals: pd.DataFrame  # the same, for the regions and whole feed that lack no area
    distributions: pd.DataFrame  # reference date and SCORED target: points
    total_distributions: pd.DataFrame  # the same, for the totals
    headlines: pd.DataFrame  # HEADLINES quantity, unless the area is quiet: moving_average, points
    total_headlines: pd.DataFrame  # the same, for the totals of crossed strata
    area_trends: pd.DataFrame  # nothing else: TREND_FIGURES
    total_trends: pd.DataFrame  # the same, for the regions and whole feed that lack no area
    one_step: pd.DataFrame  # reference date: ONE_STEP
    diagnostics: pd.DataFrame  # name and at: value
    failures: dict[str, str]  # area code: cause
    warnings: dict[str, tuple[str, ...]]  # by area code


def summarise(
    task: Task,
    model: Model,
    shared: Shared,
    areas: Sequence[int],
    threads: int | None = None,
    advance: Callable[[], None] = lambda: None,
) -> Summary:
    """Draw the areas and summarise them, holding few draws at a time."""
    days = to_datetimes(task.result_days)
    nowcasts, distributions = _Rows(STATISTICS), _Rows(("points",))
    headlines, one_step = _Rows(("moving_average", "points")), _Rows(ONE_STEP)
    average_totals = Totals(task)
    totals, plain_totals, level_totals = Totals(task), Totals(task), Totals(task)
    trends, diagnostics, failures, warnings = [], [], {}, {}
    for area, draws in draw_areas(task, model, shared, areas, threads):
        code = task.areas[area]
        advance()
        if isinstance(draws, Failure):
            failures[code] = draws.cause
            continue
        found = targets(task, draws)
        baseline = MovingAverage().carry_forward(task, area)
        plain = _plain(task, area, baseline)
        so_far, denominators = ratios(task, reported_ratio(task, area))
        totals.add(area, found, ratios(task, draws)[1])
        plain_totals.add(area, plain := plain | so_far, denominators)
        for target, values in found.items():
            ordered = np.sort(values, axis=1)
            columns = _statistics(ordered, plain.get(target), _unreported(task, [area], target))
            nowcasts.add(code, target, days, columns)
            if target in SCORED:
                distributions.add(code, target, days, [_points(ordered)])
        levels = recent_levels(task, area, draws)
        level_totals.add(area, levels)
        ours = Headlines.of(task, code, levels)
        by_average = Headlines.by_moving_average(task, area, baseline)
        average_totals.add(area, {"week": by_average.week, "before": by_average.week_before})
        if not task.is_quiet[area]:
            _add_headlines(headlines, task, code, ours, by_average)
        trends.append((code, *ours.trend_figures(task.is_quiet[area])))
        if draws.one_step is not None:
            columns = [getattr(draws.one_step, name)[task.lead_in :] for name in ONE_STEP]
            one_step.add(code, "count", days, columns)
        diagnostics += [(code, item.name, item.at, item.value) for item in draws.diagnostics]
        if draws.warnings:
            warnings[code] = draws.warnings

    summed, plain_sums = _Rows(STATISTICS), plain_totals.complete()
    summed_distributions = _Rows(("points",))
    for code, found in totals.complete().items():
        for target, values in found.items():
            unreported = _unreported(task, totals.members[code], target)
            columns = _statistics(np.sort(values, axis=1), plain_sums[code].get(target), unreported)
            summed.add(code, target, days, columns)
            if target in SCORED:
                summed_distributions.add(code, target, days, [_points(np.sort(values, axis=1))])
    total_trends, total_headlines = [], _Rows(("moving_average", "points"))
    averages = average_totals.complete()
    for code, levels in level_totals.complete().items():
        ours, is_quiet = Headlines.of(task, code, levels), totals.is_quiet(code)
        total_trends.append((code, *ours.trend_figures(is_quiet)))
        if task.strata and task.strata.is_crossed and not is_quiet:
            by_average = Headlines.of_weeks(task, **averages[code])
            _add_headlines(total_headlines, task, code, ours, by_average)
    return Summary(
        nowcasts.frame(),
        summed.frame(),
        distributions.frame(),
        summed_distributions.frame(),
        headlines.frame(),
        total_headlines.frame(),
        pd.DataFrame(trends, columns=["area_code", *TREND_FIGURES]),
        pd.DataFrame(total_trends, columns=["area_code", *TREND_FIGURES]),
        one_step.frame(),
        pd.DataFrame(diagnostics, columns=["area_code", "name", "at", "value"]),
        failures,
        warnings,
    )


def _add_headlines(
    rows: "_Rows", task: Task, code: str, ours: Headlines, by_average: Headlines
) -> None:
    day = to_datetimes([task.headline_day])
    for name in HEADLINES:
        points = _points(np.sort(getattr(ours, name))[None])
        rows.add(code, name, day, [getattr(by_average, name), points])


def points_of(frame: pd.DataFrame) -> Floats:
    """[row, point] from a frame's column of points."""
    if frame.empty:
        return np.empty((0, len(POINT_LEVELS)))
    return np.stack(frame["points"].to_list())


def _plain(task: Task, area: int, baseline: AreaDraws) -> dict[str, Floats]:
    """[result day, 2] The reported count and the moving average's estimate."""
    reported = task.as_published[area][:, None]
    as_reported = {main_target(task): reported[task.lead_in :]}
    if task.axis.is_daily and not task.triangle.is_rate:
        as_reported["sum7"] = sum7(reported)
    average = targets(task, baseline)
    return {target: np.hstack([as_reported[target], average[target]]) for target in as_reported}


def _unreported(task: Task, areas: list[int] | Bools, target: str) -> Bools:
    """[result day] No report has covered any of the cells that the target adds up."""
    unreported = task.unreported[areas].mean(axis=0)
    share = sum7(unreported) / WEEK if target.endswith("7") else unreported[task.lead_in :]
    return np.asarray(share == 1)


def _statistics(ordered: Floats, plain: Floats | None, unreported: Bools) -> list[Floats]:
    if plain is None:
        plain = np.full((len(ordered), 2), np.nan)
    quantiles = sorted_quantiles(ordered, QUANTILES.values())
    reported = np.where(unreported, np.nan, plain[:, 0])
    return [reported, plain[:, 1], ordered.mean(axis=1, dtype=float), *quantiles.T]


def _points(ordered: Floats) -> list[Floats]:
    return list(sorted_quantiles(ordered, POINT_LEVELS).astype(np.float32))


class _Rows:
    """Blocks of rows, one for each area and target, joined into a frame once at the end."""

    def __init__(self, names: Sequence[str]) -> None:
        self._keys: list[tuple[str, str]] = []
        self._dates: list[np.ndarray] = []
        self._columns: dict[str, list] = {name: [] for name in names}

    def add(self, code: str, target: str, dates: np.ndarray, columns: Sequence) -> None:
        self._keys.append((code, target))
        self._dates.append(dates)
        for blocks, block in zip(self._columns.values(), columns, strict=True):
            blocks.append(block)

    def frame(self) -> pd.DataFrame:
        if not self._keys:
            return pd.DataFrame(columns=["area_code", "target", "reference_date", *self._columns])
        keys = np.array(self._keys, object).repeat([len(dates) for dates in self._dates], axis=0)
        columns = {
            name: [row for block in blocks for row in block]
            if name == "points"
            else np.concatenate(blocks, dtype=float)
            for name, blocks in self._columns.items()
        }
        dates = np.concatenate(self._dates)
        return pd.DataFrame(
            {"area_code": keys[:, 0], "target": keys[:, 1], "reference_date": dates, **columns}
        )
