"""Summarise draws as the tables that later steps need, so that the draws need not be stored."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import compress

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import WEEK, to_datetimes
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Model, OneStep, Shared
from nowcast_core.models.plain.moving_average import MovingAverage
from nowcast_core.models.shares.model import reported_ratio
from nowcast_core.results.batches import batches, side_by_side
from nowcast_core.results.draws import (
    Failure,
    Totals,
    draw_areas,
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
    one_step, failures, warnings = _Rows(ONE_STEP), {}, {}
    diagnostics: list[tuple] = []

    def sound() -> Iterator[tuple[int, AreaDraws]]:
        for area, draws in draw_areas(task, model, shared, areas, threads):
            code = task.areas[area]
            advance()
            if isinstance(draws, Failure):
                failures[code] = draws.cause
                continue
            if draws.one_step is not None:
                columns = [getattr(draws.one_step, x)[task.lead_in :, None] for x in ONE_STEP]
                one_step.add([code], "count", task.result_days, columns)
            diagnostics.extend((code, x.name, x.at, x.value) for x in draws.diagnostics)
            if draws.warnings:
                warnings[code] = draws.warnings
            yield area, draws

    own, summed = _Tables(task), _Tables(task)
    totals, plain_totals, level_totals, average_totals = (Totals(task) for _ in range(4))
    for batch, draws in batches(sound()):
        codes, found = [task.areas[area] for area in batch], targets(task, draws)
        baseline = side_by_side([MovingAverage().carry_forward(task, area) for area in batch])
        so_far = side_by_side([reported_ratio(task, area) for area in batch])
        shares, denominators = ratios(task, so_far)
        plain = _plain(task, so_far, baseline) | shares
        totals.add_batch(batch, found, ratios(task, draws)[1])
        plain_totals.add_batch(batch, plain, denominators)
        own.add_targets(codes, found, plain, task.unreported[batch].T)
        level_totals.add_batch(batch, levels := recent_levels(task, batch, draws))
        average = Headlines.by_moving_average(task, batch, baseline)
        average_totals.add_batch(batch, {"week": average.week, "before": average.week_before})
        own.add_headlines(codes, levels, task.is_quiet[batch], average)

    plain_sums, level_sums, averages = (
        sums.complete() for sums in (plain_totals, level_totals, average_totals)
    )
    is_crossed = task.strata and task.strata.is_crossed
    for code, found in totals.complete().items():
        unreported = task.unreported[totals.members[code]].min(axis=0)[:, None]
        summed.add_targets([code], found, plain_sums[code], unreported)
        by_average = Headlines.of_weeks(task, **averages[code]) if is_crossed else None
        is_quiet = np.array([totals.is_quiet(code)])
        summed.add_headlines([code], level_sums[code], is_quiet, by_average)
    return Summary(
        own.statistics.frame(),
        summed.statistics.frame(),
        own.distributions.frame(),
        summed.distributions.frame(),
        own.headlines.frame(),
        summed.headlines.frame(),
        pd.DataFrame(own.trends, columns=["area_code", *TREND_FIGURES]),
        pd.DataFrame(summed.trends, columns=["area_code", *TREND_FIGURES]),
        one_step.frame(),
        pd.DataFrame(diagnostics, columns=["area_code", "name", "at", "value"]),
        failures,
        warnings,
    )


def points_of(frame: pd.DataFrame) -> Floats:
    """[row, point] from a frame's column of points."""
    if frame.empty:
        return np.empty((0, len(POINT_LEVELS)))
    return np.array(frame["points"].to_list())


def _plain(task: Task, so_far: AreaDraws, baseline: AreaDraws) -> dict[str, Floats]:
    """[result day, area, 2] The reported count and the moving average's estimate."""
    reported, average = targets(task, AreaDraws(so_far.count)), targets(task, baseline)
    return {target: np.dstack([reported[target], average[target]]) for target in reported}


class _Tables:
    """The rows of the areas, or those of the totals."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self.statistics, self.distributions = _Rows(STATISTICS), _Rows(("points",))
        self.headlines = _Rows(("moving_average", "points"))
        self.trends: list[tuple] = []

    def add_targets(
        self,
        codes: list[str],
        found: dict[str, Floats],
        plain: dict[str, Floats],
        unreported: Bools,  # [day, series]
    ) -> None:
        task = self._task
        for target, values in found.items():
            ordered, unknown = np.sort(values), np.full((*values.shape[:2], 2), np.nan)
            reported, average = np.moveaxis(plain.get(target, unknown), 2, 0)
            is_week = target.endswith("7")
            is_blank = sum7(unreported * 1.0) == WEEK if is_week else unreported[task.lead_in :]
            columns = [np.where(is_blank, np.nan, reported), average, ordered.mean(2, float)]
            columns += [*np.moveaxis(sorted_quantiles(ordered, QUANTILES.values()), 2, 0)]
            self.statistics.add(codes, target, task.result_days, columns)
            if target in SCORED:
                self.distributions.add(codes, target, task.result_days, [_points(ordered)])

    def add_headlines(
        self,
        codes: list[str],
        levels: dict[str, Floats],
        is_quiet: Bools,
        by_average: Headlines | None,
    ) -> None:
        """The trends and, given the moving average's to put beside them, the headlines."""
        ours, day = Headlines.of(self._task, codes, levels), np.array([self._task.headline_day])
        self.trends += zip(codes, *ours.trend_figures(is_quiet).T, strict=True)
        if by_average is not None and (shown := [*compress(codes, ~is_quiet)]):
            for name in HEADLINES:
                points = _points(np.sort(getattr(ours, name)[None, ~is_quiet]))
                average = getattr(by_average, name)[~is_quiet].T
                self.headlines.add(shown, name, day, [average, points])


def _points(ordered: Floats) -> Floats:
    return sorted_quantiles(ordered, POINT_LEVELS).astype(np.float32)


class _Rows:
    """Blocks of rows, joined into a frame once at the end."""

    def __init__(self, names: Sequence[str]) -> None:
        self._keys: list[tuple[str, str]] = []
        self._days: list[Ints] = []
        self._columns: dict[str, list[Floats]] = {name: [] for name in names}

    def add(self, codes: list[str], target: str, days: Ints, columns: Sequence[Floats]) -> None:
        """Each column is [day, series], or [day, series, point]."""
        self._keys += [(code, target) for code in codes]
        self._days += [days] * len(codes)
        for blocks, block in zip(self._columns.values(), columns, strict=True):
            blocks.extend(block.swapaxes(0, 1))

    def frame(self) -> pd.DataFrame:
        if not self._keys:
            return pd.DataFrame(columns=["area_code", "target", "reference_date", *self._columns])
        keys = np.array(self._keys, object).repeat([len(days) for days in self._days], axis=0)
        columns = {
            name: [row for block in blocks for row in block]
            if name == "points"
            else np.concatenate(blocks, dtype=float)
            for name, blocks in self._columns.items()
        }
        dates = to_datetimes(np.concatenate(self._days))
        return pd.DataFrame(
            {"area_code": keys[:, 0], "target": keys[:, 1], "reference_date": dates, **columns}
        )
