"""The distribution of each area's ratio or rate, and joint draws from it."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data import rates
from nowcast_core.data.arrays import Floats
from nowcast_core.data.task import Task
from nowcast_core.data.window import Window
from nowcast_core.models.shares.analogues import SCORES, Record, mean_of_known, revisions

SETTLED_PERIODS = 56  # of history beyond the longest lag
# This share of the errors' variance is common to all areas, whatever the record shows.
LEAST_SHARED = 0.1
RECENT_SPANS = 4  # whose denominators are an area's usual ones


@dataclass(frozen=True, eq=False)
class Shares:
    """Roots of rates, or arcsines of the roots of ratios, have errors of a steady size."""

    so_far: Floats  # [area, day], NaN where unknown
    change: Floats  # [area, day, score], still to come, on the steady scale
    start: Floats  # [area], the latest steady value before the first day
    step: Floats  # [area], the standard deviation of a random walk's, for the unknown days
    between_areas: float
    between_days: float
    ceiling: float
    denominator: Floats | None  # [area, day], as it is expected to end

    @classmethod
    def of(cls, task: Task) -> "Shares":
        """Of the task's ratio if it has a denominator, and otherwise of its rates."""
        window, below = published(task), task.denominator
        times, lags = window.counts.shape[1:]
        age = np.minimum(window.last_updated[:, None] - np.arange(times), lags - 1)
        values, sizes = _completed(task, window, age), None
        if below is not None:
            sizes = _completed(task, below, age)
            values = (values / np.where(sizes > 0, sizes, np.nan)).clip(0, 1)
        report = np.minimum(np.arange(times)[:, None] + np.arange(lags), times - 1)
        kept = slice(max(min(times - lags - SETTLED_PERIODS, int(task.time[0])), 0), None)
        record = Record(
            _steady(values[:, kept], below is not None),
            None if sizes is None else sizes[:, kept],
            age[:, kept],
            window.updated[:, report[kept]],
            task.axis.span,
        )
        first = max(int(task.time[0]), 0) - kept.start
        change, between_areas, between_days = revisions(record, first)
        so_far = np.take_along_axis(values, age.clip(0)[..., None], 2)[..., 0]
        latest = _steady(np.where(age >= 0, so_far, np.nan), below is not None)
        earlier = np.isfinite(latest) & (np.arange(times) < task.time[0])
        start = np.where(earlier.any(axis=1), times - 1 - earlier[:, ::-1].argmax(axis=1), 0)
        start = np.where(earlier.any(axis=1), start, np.isfinite(latest).argmax(axis=1))
        return cls(
            _on_days(task, np.where(age >= 0, so_far, np.nan), np.nan),
            _on_days(task, change, 0).astype(np.float32),
            np.nan_to_num(latest[np.arange(len(start)), start], nan=float(np.nanmean(latest))),
            _steps(latest[:, kept], task.axis.span),
            LEAST_SHARED + (1 - LEAST_SHARED) * between_areas,
            between_days,
            rates.ceiling(task.triangle) if below is None else 1.0,
            None if sizes is None else _expected_denominators(task, sizes, age),
        )

    def draw(self, task: Task, area: int, draws: int) -> Floats:
        """[day, draw] A Gaussian copula joins the areas and the days. One draw is the median."""
        so_far, is_ratio = self.so_far[area], self.denominator is not None
        scores = self._scores(task, area, "revision", self.between_days, draws)
        change = np.array(
            [np.interp(z, SCORES, q) for z, q in zip(scores, self.change[area], strict=True)]
        )
        steady = _steady(so_far, is_ratio)[:, None] + change
        if len(unknown := np.flatnonzero(np.isnan(so_far))):
            steps = self.step[area] * self._scores(task, area, "walk", 0, draws)
            for day in unknown:
                before = steady[max(day - task.axis.span, 0) : day]
                steady[day] = (before.mean(axis=0) if day else self.start[area]) + steps[day]
        values = np.sin(steady.clip(0, np.pi / 2)) ** 2 if is_ratio else steady.clip(0) ** 2
        unchanged = (change == 0) & np.isfinite(so_far)[:, None]
        return np.where(unchanged, so_far[:, None], values).clip(0, self.ceiling)

    def _scores(self, task: Task, area: int, name: str, memory: float, draws: int) -> Floats:
        shared, own = (
            task.generator(f"{name} of shares{stream}").standard_normal((len(task.days), draws))
            for stream in ("", f" {task.areas[area]}")
        )
        fresh = self.between_areas**0.5 * shared + (1 - self.between_areas) ** 0.5 * own
        fresh[1:] *= (1 - memory**2) ** 0.5
        for day in range(1, len(fresh)):
            fresh[day] += memory * fresh[day - 1]
        return np.asarray(fresh * (draws > 1))


def published(task: Task) -> Window:
    """The task's window as it was reported, like its denominator's."""
    window = task.reports
    if task.unimputed is not None:
        window = Window.of(task.unimputed, task.as_of, int(window.lags[-1]))
    return window.through_lag(task.last_lag)


def _steady(values: Floats, is_ratio: bool) -> Floats:
    return np.arcsin(np.sqrt(values)) if is_ratio else np.sqrt(values)


def _completed(task: Task, window: Window, age: np.ndarray) -> Floats:
    """[area, time, lag] The last lag holds the value to predict, of the periods past it."""
    values = window.counts.copy()
    is_final = (age == values.shape[2] - 1) & task.window.known
    if task.truth_lag is not None:
        is_final &= np.isnan(values[..., -1])
    values[is_final, -1] = window.latest[is_final]
    values[~task.window.known & (task.triangle.is_rate | task.window.unreported)] = np.nan
    return values


def _on_days(task: Task, values: Floats, fill: float) -> Floats:
    """[area, day, ...] from [area, time, ...], whose last time is the window's."""
    time = task.time - len(task.window.reference_days) + values.shape[1]
    found = values[:, time.clip(0, values.shape[1] - 1)]
    found[:, (time < 0) | (time >= values.shape[1])] = fill
    return found


def _steps(latest: Floats, span: int) -> Floats:
    """[area] The root mean square of a value less the mean of the span before, shrunk a little."""
    padded = np.pad(latest, [(0, 0), (span, 0)], constant_values=np.nan)
    before = np.lib.stride_tricks.sliding_window_view(padded, span, axis=1)[:, :-1]
    squares = (latest - mean_of_known(before, 2)) ** 2
    usual = np.nan_to_num(mean_of_known(squares, (0, 1)), nan=np.nanmean(latest) ** 2 / 16)
    return np.sqrt((np.nansum(squares, axis=1) + usual) / (np.isfinite(squares).sum(axis=1) + 1))


def _expected_denominators(task: Task, sizes: Floats, age: np.ndarray) -> Floats:
    """[area, day] What has come, and the share still to come of the area's usual denominator."""
    both = np.isfinite(sizes[..., 1:] + sizes[..., :-1])
    earlier, later = (x.sum(axis=(0, 1), where=both) + 1 for x in (sizes[..., :-1], sizes[..., 1:]))
    by_lag = np.r_[np.cumprod((earlier / later)[::-1])[::-1], 1].clip(0, 1)
    so_far = np.take_along_axis(sizes, age.clip(0)[..., None], 2)[..., 0]
    known = (age >= 0) & (so_far > 0)
    complete = np.where(known | (age == len(by_lag) - 1), by_lag[age.clip(0)], 0)
    so_far = np.where(known, so_far, 0)
    recency = 0.5 ** (np.arange(age.shape[1])[::-1] / (RECENT_SPANS * task.axis.span))
    usual = (so_far @ recency / (complete @ recency + 1e-9))[:, None]
    return _on_days(task, so_far, 0) + usual * (1 - _on_days(task, complete, 0))
