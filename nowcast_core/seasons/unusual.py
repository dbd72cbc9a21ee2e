"""Whether recent counts are more than an ordinary season brings, though not all are reported yet.

As in Salmon et al., "Bayesian outbreak detection in the presence of reporting delays", the count so
far is compared with an ordinary count thinned by its completeness. An outbreak's start is unknown,
so sums over several recent spans are tried, and the least tail probability is corrected for that.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri, owens_t

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import to_datetimes
from nowcast_core.seasons.baseline import Baseline
from nowcast_core.seasons.completeness import Completeness
from nowcast_core.seasons.ordinary import Law

# The spans tried are the shortest that usually hold so many weeks' or months' cases by now.
REACHES = (0.25, 0.5, 1, 1.5, 2)
# Where less than this share is usually in, cases more likely mean quicker reports than an outbreak.
LEAST_SHARE = 0.02
# A span's complete count is over its `limit` with this probability, in an ordinary season.
LIMIT_TAIL = 0.01
UNUSUAL = (
    *("first_date", "last_date", "reported", "expected_so_far"),
    *("p_value", "q_value", "expected", "limit"),
)


def unusual_rows(baseline: Baseline) -> pd.DataFrame:
    """area_code, reference_date (the headline's) and UNUSUAL, for the most surprising span."""
    task, series = baseline.task, baseline.series
    window, span = task.window, task.axis.span
    periods = min(len(window.lags) + int(np.ceil(REACHES[-1] * span)), len(window.reference_days))
    days = window.reference_days[::-1][:periods]
    whole, completeness = baseline.ordinary(days), Completeness.of(window, series, periods)
    held = np.cumsum(np.median(completeness.share, axis=0)) / span
    lengths = np.unique(np.searchsorted(held, REACHES).clip(max=periods - 1)) + 1
    weights = (np.arange(periods) < lengths[:, None]).astype(float)

    of_areas = completeness.share[: series.areas]
    is_in = window.known if task.triangle.is_rate else ~window.unreported
    is_updated = is_in[:, ::-1][:, :periods] & (of_areas >= LEAST_SHARE)
    size = (whole.typical * baseline.exists[:, None])[: series.areas] * of_areas + 1e-9
    published = task.latest_published - task.dumps.by_cell(window.latest.shape)
    reported, fitted = (x[:, ::-1][:, :periods] * is_updated for x in (published, window.latest))
    # Completeness is of the window, where an odd report is retimed and a partial week filled in.
    timing = np.divide(*(x.sum(axis=0).clip(1e-9) for x in (reported, fitted)))
    share = completeness.share * timing * series.sums(size * is_updated) / series.sums(size)
    ordinary, reported = whole.thinned(share), series.sums(reported) * series.scale
    so_far, typical, mean = (x @ weights.T for x in (reported, ordinary.typical, ordinary.mean))
    independent, lasting = ordinary.covariance(weights, weights)
    law = Law.of(typical, mean, independent, lasting + completeness.error(weights) * mean**2)
    tails = law.tail(np.rint(so_far))

    sd = np.sqrt(independent + lasting).clip(1e-9)
    neighbours = np.ones((len(sd), 0))
    if len(weights) > 1:
        shared = np.add(*ordinary.covariance(weights[1:], weights[:-1]))
        neighbours = np.where(sd[:, :-1] > 1e-9, shared / (sd[:, 1:] * sd[:, :-1]), 1)
    is_judged = baseline.exists & ~series.is_quiet & (share @ weights[-1] > 0)
    p_value = np.where(is_judged, least_of_several(tails.min(axis=1), neighbours), np.nan)
    q_value = np.full(len(p_value), np.nan)
    for family in (is_judged & ~series.summed, is_judged & series.summed):
        q_value[family] = q_values(p_value[family])

    best, complete = tails.argmin(axis=1), whole.sums(weights)

    def at_best(values: Floats) -> Floats:
        return np.where(is_judged, values[np.arange(len(best)), best] / series.scale[:, 0], np.nan)

    figures = (
        *(to_datetimes(days[lengths[best] - 1]), to_datetimes(days[:1].repeat(len(best)))),
        *(at_best(so_far), at_best(typical), p_value, q_value),
        *(at_best(complete.typical), at_best(complete.quantile(1 - LIMIT_TAIL))),
    )
    table = pd.DataFrame({"area_code": series.codes, **dict(zip(UNUSUAL, figures, strict=True))})
    table.insert(1, "reference_date", to_datetimes([task.headline_day] * len(table)))
    return table


def least_of_several(least: Floats, correlation: Floats) -> Floats:
    """The chance that the least of a chain of p-values is so small.

    `correlation` [series, link] is between neighbours' normal scores. Each link adds the chance
    that its score is high when the one before was not.

    >>> least_of_several(np.array([0.01, 0.01]), np.array([[0.0], [1.0]])).round(4).tolist()
    [0.0199, 0.01]
    """
    least, rho = least.clip(1e-300, 1 - 1e-9), correlation.clip(0, 1)
    first_high = 2 * owens_t(ndtri(least)[:, None], np.sqrt((1 - rho) / (1 + rho)))
    hazard = (first_high / (1 - least[:, None])).clip(max=1 - 1e-9)
    return -np.expm1(np.log1p(-least) + np.log1p(-hazard).sum(axis=1))


def q_values(p_values: Floats) -> Floats:
    """The least false discovery rate at which Benjamini and Hochberg's procedure flags each.

    >>> q_values(np.array([0.04, 0.01, 0.9])).round(2).tolist()
    [0.06, 0.03, 0.9]
    """
    order = np.argsort(-p_values)
    rates = p_values[order] * len(order) / np.arange(len(order), 0, -1)
    return np.minimum.accumulate(rates)[np.argsort(order)]
