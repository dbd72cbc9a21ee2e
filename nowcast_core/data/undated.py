"""Impute the reference dates of cases that have only a report date.

Dates are taken to be missing at random given the report date, so an undated case has the delays of
the dated cases that were reported with it. For report r, with n[r] its dated cases by delay,

    q[r] ~ Dirichlet(n[r] + κ p[r])
    undated[area, r] ~ Multinomial(q[r] × the area's own tilt by delay and by reference date)

where p[r] is the distribution in the reports around r. The reach of p, its weight on the same
weekday and κ are those that best predict each report from the others. These delays run back from
the report, so they are not truncated and need no correction for growth.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import gammaln

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import WEEK, to_days
from nowcast_core.data.triangle import Triangle

ALTERNATIVES = 200  # imputations that stand for the uncertainty of the one that the model sees
REACHES = (WEEK, 4 * WEEK)  # days over which a neighbouring report's weight falls by 1/e
OTHER_WEEKDAY_WEIGHTS = (1.0, 0.1, 0.001)
CONCENTRATIONS = (4, 16, 64, 256, 1024, 10_000)
TILT_PRIOR = 10  # cases that an area needs before its own pattern counts as much as the feed's


@dataclass(frozen=True, eq=False)
class Dating:
    """A batch is the undated cases of one area and report. Delays count steps of the feed."""

    area: Ints  # [batch]
    report: Ints  # [batch], an index into the next two
    report_days: Ints  # [report]
    reference: Ints  # [report, delay], days
    alpha: Floats  # [report, delay], the Dirichlet's parameters
    tilt: Floats  # [batch, delay]
    cases: Ints  # [batch, delay], the imputation that the model sees
    first_reference: int
    seed: int

    def added_to(self, triangle: Triangle) -> Triangle:
        reference = self.reference[self.report]
        batch, delay = np.nonzero(self.cases * (reference >= self.first_reference))
        report = self.report_days[self.report[batch]]
        return triangle.plus(
            self.area[batch], reference[batch, delay], report, self.cases[batch, delay]
        )

    def errors(self, area: int, days: Ints, rng: np.random.Generator) -> Floats:
        """[day, alternative] Other imputations, less the one that the model sees."""
        errors = np.zeros((len(days), ALTERNATIVES))
        for batch in np.flatnonzero(self.area == area):
            report = self.report[batch]
            inside = np.isin(self.reference[report], days)
            if inside.any():
                chances = _normalised(self._shares(report) * self.tilt[batch])
                other = rng.multinomial(self.cases[batch].sum(), chances) - self.cases[batch]
                errors[np.searchsorted(days, self.reference[report, inside])] += other.T[inside]
        return errors

    def _shares(self, report: int) -> Floats:
        """[alternative, delay] Shared by all areas, so that totals include their uncertainty."""
        if report not in self._drawn:
            rng = np.random.default_rng([self.seed, report])
            self._drawn[report] = rng.dirichlet(self.alpha[report], ALTERNATIVES)
        return self._drawn[report]

    @cached_property
    def _drawn(self) -> dict[int, Floats]:
        return {}


def arrivals(triangle: Triangle) -> pd.DataFrame:
    """Columns area_code, report_date and count: the new undated cases that still stand.

    A fall in an area's total is taken off its latest arrivals. A snapshot's first total is left
    out, since it holds the cases of all earlier reports.
    """
    if triangle.undated is None:
        return pd.DataFrame({"area_code": [], "report_date": np.empty(0, "M8[ns]"), "count": []})
    rows = triangle.undated.sort_values(["area_code", "report_date"], ignore_index=True)
    never_withdrawn = rows[::-1].groupby("area_code")["count"].cummin()[::-1].clip(lower=0)
    new = never_withdrawn - never_withdrawn.groupby(rows["area_code"]).shift(fill_value=0)
    if triangle.restates:
        first = pd.Series(triangle.report).groupby(triangle.area).min()
        first.index = pd.Index(np.array(triangle.areas)[first.index])
        new[to_days(rows["report_date"]) <= rows["area_code"].map(first)] = 0
    return rows.assign(count=new)[new > 0].reset_index(drop=True)


def date_cases(
    triangle: Triangle, max_delay: int, is_cut: bool, rng: np.random.Generator
) -> Dating | None:
    """None if no case is undated. `is_cut` says that the feed has dates before the triangle's."""
    if triangle.undated is None:
        return None
    start, axis, step = int(triangle.reference.min()), triangle.axis, triangle.step
    undated = arrivals(triangle)
    area = pd.Index(triangle.areas).get_indexer(pd.Index(undated["area_code"]))
    day = to_days(undated["report_date"])
    wanted = (area >= 0) & (day + triangle.lead >= start)
    if not wanted.any():
        return None
    days = np.union1d(triangle.report_days, day[wanted])
    area, report = area[wanted], np.searchsorted(days, day[wanted])
    newest = axis.index(days + triangle.lead) - axis.index(start)
    time = newest[:, None] - np.arange(2 * max_delay // step + 2)  # [report, delay]

    dated = _dated_cases(triangle, days, newest, time.shape[1])
    alpha = _posterior(dated.sum(axis=0), days)
    if not is_cut:
        alpha = alpha * (time >= 0)
    alpha[:, 0] += 1e-9
    tilt = _tilts(dated, _normalised(alpha), time, step, area, report)
    size = undated["count"].to_numpy(np.int64)[wanted]
    cases = rng.multinomial(size, _normalised(alpha[report] * tilt))
    seed = int(rng.integers(2**62))
    reference = axis.labels(axis.index(start) + time)
    return Dating(area, report, days, reference, alpha, tilt, cases, start, seed)


def _dated_cases(triangle: Triangle, days: Ints, newest: Ints, delays: int) -> Floats:
    """[area, report, delay]"""
    report = np.searchsorted(days, triangle.report)
    period = triangle.axis.index(triangle.reference)
    delay = newest[report] - (period - period.min())
    rows = (delay < delays) & (triangle.increment > 0)
    if triangle.restates:
        rows &= triangle.report > triangle.report_days[0]
    dated = np.zeros((len(triangle.areas), len(days), delays), np.float32)
    np.add.at(dated, (triangle.area[rows], report[rows], delay[rows]), triangle.increment[rows])
    return dated


def _posterior(own: Floats, days: Ints) -> Floats:
    """[report, delay] The Dirichlet's parameters, under the prior with the most evidence."""
    own = own.astype(float)
    overall = _normalised(own.sum(axis=0) + 1e-6)
    apart = np.abs(days[:, None] - days)
    best, chosen = -np.inf, own
    for reach, other_weekday in product(REACHES, OTHER_WEEKDAY_WEIGHTS):
        weight = np.exp(-apart / reach) * np.where(apart % WEEK, other_weekday, apart > 0)
        around = weight @ own + overall
        for concentration in CONCENTRATIONS:
            prior = around / (1 + around.sum(axis=1, keepdims=True) / concentration)
            evidence = _log_beta(prior + own) - _log_beta(prior)
            if evidence > best:
                best, chosen = evidence, prior + own
    return chosen


def _log_beta(alpha: Floats) -> float:
    return float(gammaln(alpha).sum() - gammaln(alpha.sum(axis=1)).sum())


def _tilts(
    dated: Floats, shares: Floats, time: Ints, step: int, area: Ints, report: Ints
) -> Floats:
    """[batch, delay] The ratio of an area's dated cases to those that the feed's delays imply."""
    if len(dated) == 1:
        return np.ones((len(area), time.shape[1]))
    expected = dated.sum(axis=2, keepdims=True) * shares.astype(np.float32)
    by_delay = (dated.sum(axis=1) + TILT_PRIOR) / (expected.sum(axis=1) + TILT_PRIOR)
    expected *= by_delay[:, None]
    time = time - time.min()
    near = np.abs(np.subtract.outer(*[np.arange(time.max() + 1)] * 2)) * step <= WEEK // 2

    def by_week_around(cases: Floats) -> Floats:
        return np.array([np.bincount(time.ravel(), row.ravel()) for row in cases], float) @ near

    by_date = (by_week_around(dated) + TILT_PRIOR) / (by_week_around(expected) + TILT_PRIOR)
    return by_delay[area] * by_date[area[:, None], time[report]]


def _normalised(weights: Floats) -> Floats:
    return weights / weights.sum(axis=-1, keepdims=True)
