"""Impute the rest of a report week that had not ended when the data was extracted.

A gamma distribution of daily delays, fitted to the shares of the weekly lags, gives the fraction f
of each lag's cases that a week's first days bring. With y of them in, and m the mean of the last
whole weeks,

    rate ~ Gamma(a + y, a / m + f)
    rest ~ Poisson(rate (1 − f))
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammainc, logit, softmax

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import WEEK
from nowcast_core.data.triangle import Triangle
from nowcast_core.data.undated import ALTERNATIVES

MEAN_DELAYS, SHAPES = np.geomspace(0.5, 90, 60), (0.7, 1, 1.5, 2, 3, 5)
MOST_EVIDENCE = 200  # cases; the gamma is too rough a description to be fitted more closely
WEEKDAY_SD = 0.35  # of logit f: weekly data cannot show which weekdays bring the reports
WEEKS_AVERAGED = 3
PRIOR_SHAPE = 8  # a: a week differs from the last ones by about a third


@dataclass(frozen=True, eq=False)
class RestOfWeek:
    report: int
    reference: Ints  # [lag], days
    seen: Floats  # [area, lag], y
    usual: Floats  # [area, lag], m
    fraction: Floats  # [alternative, lag], f

    @property
    def cases(self) -> Ints:
        """[area, lag] The imputation that the model sees: the mean."""
        means = [self._mean(area).mean(axis=0) for area in range(len(self.seen))]
        return np.rint(means).astype(np.int64)

    def added_to(self, triangle: Triangle) -> Triangle:
        cases = self.cases
        area, lag = np.nonzero(cases)
        report = np.full(len(area), self.report)
        return triangle.plus(area, self.reference[lag], report, cases[area, lag])

    def errors(self, area: int, days: Ints, rng: np.random.Generator) -> Floats:
        """[day, alternative] Other imputations, less the one that the model sees."""
        mean, shape = self._mean(area), PRIOR_SHAPE + self.seen[area]
        other = rng.poisson(rng.gamma(shape, mean / shape)) - np.rint(mean.mean(axis=0))
        return (days[:, None] == self.reference) @ other.T

    def _mean(self, area: int) -> Floats:
        rate = (PRIOR_SHAPE + self.seen[area]) / (PRIOR_SHAPE / self.usual[area] + self.fraction)
        return rate * (1 - self.fraction)


def complete_week(
    triangle: Triangle, max_delay: int, rng: np.random.Generator
) -> RestOfWeek | None:
    """None unless the triangle ends with its partial report week."""
    last, start = int(triangle.report_days[-1]), int(triangle.reference.min())
    if (
        triangle.partial_week is None
        or triangle.partial_week[0] != last
        or triangle.axis.unit != "week"
    ):
        return None
    newest = last + triangle.lead - (last + triangle.lead - start) % WEEK
    reference = np.arange(newest, max(start, newest - max_delay) - 1, -WEEK)
    age = (last - triangle.report) // WEEK
    lag = (triangle.report + triangle.lead - triangle.reference) // WEEK
    weeks = min(WEEKS_AVERAGED, max((last - int(triangle.report_days[0])) // WEEK - 1, 1))
    rows = (age <= weeks) & (lag < len(reference))
    added = np.zeros((2, len(triangle.areas), len(reference)))
    cells = (age[rows].clip(max=1), triangle.area[rows], lag[rows])
    np.add.at(added, cells, triangle.increment[rows])
    seen, earlier = added.clip(0)
    by_lag = earlier.sum(axis=0) + 0.01
    usual = (earlier + by_lag / by_lag.sum()) / weeks
    fraction = _fractions(by_lag, triangle.partial_week[1], rng)
    return RestOfWeek(last, reference, seen, usual, fraction)


def _fractions(by_lag: Floats, days: int, rng: np.random.Generator) -> Floats:
    """[alternative, lag] Draws of f."""
    mean, shape = (x.reshape(-1, 1) for x in np.meshgrid(MEAN_DELAYS, SHAPES))
    within = gammainc(shape, (np.arange(WEEK * len(by_lag)) + 0.5) * shape / mean)
    # What each day brings of a week's cases, which occur evenly over its seven days.
    daily = within - np.pad(within, ((0, 0), (WEEK, 0)))[:, :-WEEK] + 1e-6
    daily = daily.reshape(len(mean), len(by_lag), WEEK)
    weekly = daily.sum(axis=2)
    cases = by_lag * min(1, MOST_EVIDENCE / by_lag.sum())
    chances = softmax(np.log(weekly / weekly.sum(axis=1, keepdims=True)) @ cases)
    drawn = rng.choice(len(mean), ALTERNATIVES, p=chances)
    fraction = daily[drawn, :, :days].sum(axis=2) / weekly[drawn]
    return expit(logit(fraction) + rng.normal(0, WEEKDAY_SD, (ALTERNATIVES, 1)))
