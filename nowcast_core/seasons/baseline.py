"""Each series' expected level and intensity bands, from its settled history."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import WEEK, is_holiday, to_day, weekday
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.data.time_axis import YEAR
from nowcast_core.seasons import regression
from nowcast_core.seasons.bands import Bands
from nowcast_core.seasons.curves import Curves
from nowcast_core.seasons.exposure import exposure_of
from nowcast_core.seasons.history import FEWEST_DAYS
from nowcast_core.seasons.noise import Noise
from nowcast_core.seasons.ordinary import Ordinary
from nowcast_core.seasons.series import Series, sum_of
from nowcast_core.seasons.shrinkage import shrink

Span = tuple[date | str, date | str]  # its first and last reference dates

# Of FEWEST_DAYS, so many must be old enough to be complete.
FEWEST_SETTLED_DAYS = 78 * WEEK
MOST_YEARS = 11
# The latest days are left out, so that an outbreak under way does not raise its own baseline.
RECENT_DAYS = 26 * WEEK
HOLIDAY = WEEK  # the kind of day after the seven weekdays
NO_BASELINE = "no seasonal baseline{}: that takes two years of counts"


@dataclass(frozen=True, eq=False)
class Baseline:
    task: Task
    series: Series
    exists: Bools  # [series]; the rest is meaningless where it does not
    curves: Curves
    noise: Noise
    calendar: Floats  # [series, kind of day], the factors of a daily feed
    bands: Bands
    exposure: Floats | None  # [series, settled period], if there is a denominator

    @classmethod
    def of(cls, task: Task, leave_out: Sequence[Span] = ()) -> "Baseline | None":
        """None if no series has two years of counts outside the spans to leave out."""
        axis, settled, series = task.axis, task.settled, Series.of(task)
        is_left_out = _within(settled.days, leave_out)
        recent = settled.days > task.as_of - MOST_YEARS * YEAR
        lengths = _lengths(task, settled.days[recent])
        exposure = None if task.denominator is None else exposure_of(task, series)
        counts = series.history if exposure is None else series.history / exposure
        if task.triangle.is_rate:  # a week that lacks a few days, as its weekend, still has a mean
            around = pd.DataFrame(counts.T).rolling(axis.span, axis.span // 2 + 1, center=True)
            counts = np.where(np.isnan(counts), around.mean().to_numpy().T, counts)
        counts = np.where(is_left_out, np.nan, counts)[:, recent]
        days, is_known = settled.days[recent], np.isfinite(counts)

        complete = days <= task.as_of - task.max_delay
        so_far = np.cumsum(is_known.any(axis=0) * lengths)
        fitted = complete & ((days <= task.headline_day - RECENT_DAYS) | (so_far <= FEWEST_DAYS))
        exists = (is_known @ lengths >= FEWEST_DAYS) & (
            is_known @ (lengths * fitted) >= FEWEST_SETTLED_DAYS
        )
        if not exists.any():
            return None
        counts[~exists] = np.nan

        # A daily feed is fitted by weeks, which end where the fit does.
        end = int(np.flatnonzero(fitted & is_known[exists].any(axis=0))[-1]) + 1
        start, stop = end % axis.span, end + (complete.sum() - end) // axis.span * axis.span
        spans, widths, middles = (
            x[..., start:stop].reshape(*x.shape[:-1], -1, axis.span).sum(axis=-1)
            for x in (counts, _widths(task, days), _middles(task, days) / axis.span)
        )
        past = slice(end // axis.span)
        donors = exists & ~series.summed if exists[: series.areas].any() else exists
        together = sum_of(donors[None].astype(float), spans[:, past])[0]
        found = regression.fit(spans[:, past], together, middles[past], widths[past])
        calendar: Floats = np.ones((len(counts), HOLIDAY + 1))
        if axis.is_daily:
            year = slice(max(stop - 52 * WEEK, start), stop)
            calendar = _calendar(counts[:, year], _kinds(task, days[year]), found.noise)
        now = float(_middles(task, np.array([task.headline_day]))[0])
        bands = Bands.of(spans, middles, found.curves, now)
        if exposure is not None:
            exposure = pd.DataFrame(exposure.T).ffill().fillna(1).to_numpy().T
        return cls(task, series, exists, found.curves, found.noise, calendar, bands, exposure)

    def ordinary(self, days: Ints) -> Ordinary:
        """Of the periods that have these reference dates."""
        middles = _middles(self.task, days)
        typical = self.curves.daily(middles) * _widths(self.task, days) * self.day_factors(days)
        typical *= self.exposures(days)
        of_u = self.noise.log_variance(self.curves.season(middles))
        mean = typical * np.exp(of_u / 2)
        return Ordinary(
            typical,
            mean,
            self.noise.dispersion[:, None] * mean,
            np.sqrt(np.expm1(of_u)) * mean,
            self.noise.correlation(middles[:, None] - middles),
        )

    def day_factors(self, days: Ints) -> Floats:
        """[series, day] What weekdays and holidays do to a daily feed."""
        return self.calendar[:, _kinds(self.task, days)]

    def exposures(self, days: Ints) -> Floats:
        """[series, day] What the denominator's size does. Later days keep the latest."""
        if self.exposure is None:
            return np.ones((1, len(days)))
        settled = self.task.settled.days
        return self.exposure[:, np.searchsorted(settled, days).clip(max=len(settled) - 1)]

    @property
    def warning(self) -> str | None:
        lacking = [
            code for code, has in zip(self.series.codes, self.exists, strict=True) if not has
        ]
        return NO_BASELINE.format(f" for {', '.join(lacking)}") if lacking else None


def _middles(task: Task, days: Ints) -> Floats:
    index = task.axis.index(days)
    return (task.axis.first_days(index) + task.axis.last_days(index)) / 2


def _lengths(task: Task, days: Ints) -> Floats:
    index = task.axis.index(days)
    return task.axis.last_days(index) + 1.0 - task.axis.first_days(index)


def _widths(task: Task, days: Ints) -> Floats:
    """Each period's days. A denominator already holds a month's length, so then all are alike."""
    if task.denominator is None:
        return _lengths(task, days)
    return np.full(len(days), float(task.axis.step))


def _within(days: Ints, spans: Sequence[Span]) -> Bools:
    inside = np.zeros(len(days), bool)
    for span in spans:
        if isinstance(span, str | date) or len(span) != 2 or to_day(span[0]) > to_day(span[1]):
            raise NowcastError(
                "leave_out takes pairs of a first and a last date, such as "
                f'[("2020-03-01", "2022-06-30")], not {span!r}'
            )
        inside |= (to_day(span[0]) <= days) & (days <= to_day(span[1]))
    return inside


def _kinds(task: Task, days: Ints) -> Ints:
    return np.where(is_holiday(days, task.holidays), HOLIDAY, weekday(days))


def _calendar(counts: Floats, kinds: Ints, noise: Noise) -> Floats:
    """[series, kind of day] Each kind's count over its week's mean, from whole weeks of days."""
    weekly = counts.reshape(len(counts), -1, WEEK).mean(axis=2).repeat(WEEK, axis=1)
    is_kind = (kinds[:, None] == np.arange(HOLIDAY + 1)).astype(float)
    seen = np.where(np.isfinite(weekly), counts, 0).clip(0) @ is_kind
    due = np.nan_to_num(weekly).clip(0) @ is_kind
    factors = shrink((seen + 0.5) / (due + 0.5), noise.dispersion[:, None] / (due + 0.5))
    return factors / factors[:, :WEEK].mean(axis=1, keepdims=True)
