"""Choose the headline date: the reference date that summaries and alerts refer to."""

import numpy as np

from nowcast_core.data.resolution import case_before_zeros
from nowcast_core.data.triangle import Triangle
from nowcast_core.data.window import Window

# Dates with no case are unpublished, and not just quiet, if this many were due: p < 0.01.
SURPRISING_CASES = 5
# Cases after a feed's end are stragglers if they are under this share of one usual period's,
# and under that share of the cases due. Such a drop means unpublished dates.
STRAGGLERS, STRAGGLING_SHARE = 0.25, 0.03
LAST_SHARE = 0.1  # of a usual period's cases, the least on a feed's last date
# A feed has become quicker if this many reports in a row have this share of a newer date's cases.
QUICKER_REPORTS, QUICKER_SHARE = 3, 0.25
# A week or month that has not ended is the headline only if this share of it is usually in.
UNFINISHED_SHARE = 0.5
PERIODS_COMPARED = 8
LONGEST_PAUSE = 3  # days without cases that a long weekend may explain


def headline_day(triangle: Triangle, window: Window) -> int:
    """The date at the feed's usual first lag, or the newest that it has really published."""
    total, span = window.latest.sum(axis=0), window.axis.span
    time = len(total) - 1 - _first_lag(window)
    if time == len(total) - 1 and _is_barely_begun(triangle, window):
        time -= 1
    if triangle.restates:
        time = min(time, int(window.time_of(triangle.reference.max())))
    time = min(time, int(window.last_covered.max()))
    time = _before_stragglers(window, time)
    with_cases = np.flatnonzero(total[: max(time, 0) + 1] > 0)
    if len(with_cases):
        newest = int(with_cases[-1])
        rate = total[max(newest + 1 - 2 * span, 0) : newest + 1].mean()
        case = case_before_zeros(total) if triangle.is_rate else 1
        if rate / case * min(time - newest, span) >= SURPRISING_CASES:
            time = newest
    return window.axis.shift(int(window.reference_days[0]), time)


def periods_early(headline: int, window: Window) -> int:
    """By how many periods the headline precedes the latest publication's usual newest."""
    return int(np.flatnonzero(window.published)[-1] - window.first_lag - window.time_of(headline))


def is_early(headline: int, window: Window) -> bool:
    """Whether the periods after the headline are unpublished, whatever stray rows they have."""
    return periods_early(headline, window) > (LONGEST_PAUSE if window.axis.is_daily else 1)


def _before_stragglers(window: Window, time: int) -> int:
    """The last time before an abrupt stop that only a few cases follow; otherwise `time`."""
    total, span = window.latest.sum(axis=0), window.axis.span
    for end in range(time - max(span, 2), 2 * span - 2, -1):
        body = slice(end + 1 - 2 * span, end + 1)
        later, usual = total[end + 1 : time + 1].clip(0).sum(), total[body].mean()
        if 0 < later <= STRAGGLERS * usual and total[end] > LAST_SHARE * usual:
            # Slow reporting leaves new dates nearly empty too, so compare at the same lags.
            by_lag = np.nansum(window.counts[:, body], axis=0).mean(axis=0)
            lags = np.minimum(len(total) - 1 - np.arange(end + 1, time + 1), len(by_lag) - 1)
            due = np.maximum.accumulate(by_lag)[lags].sum()
            return end if later <= STRAGGLING_SHARE * due else time
    return time


def _first_lag(window: Window) -> int:
    """The usual first lag, unless all the latest reports have many cases of a newer date."""
    usual, total = window.first_lag, np.nansum(window.counts, axis=0)
    reports = np.flatnonzero(window.published)[-QUICKER_REPORTS:]
    if len(reports) < QUICKER_REPORTS or reports[0] < usual:
        return usual
    least = QUICKER_SHARE * total[reports - usual, usual].mean()
    return next((lag for lag in range(usual) if total[reports - lag, lag].min() > least), usual)


def _is_barely_begun(triangle: Triangle, window: Window) -> bool:
    """Whether the newest period is still running, with most of its cases to come."""
    if window.axis.is_daily:
        return False
    if triangle.partial_week and triangle.partial_week[0] == triangle.report_days[-1]:
        return True
    last_day = window.axis.last_days(window.axis.index(window.reference_days[-1]))
    # A weekly label may be either end of its week, and a weekly report waits for whole weeks.
    is_whole = window.axis.unit == "week" and window.publications.is_regular
    if is_whole or last_day <= window.report_days[-1]:
        return False
    earlier = slice(-1 - PERIODS_COMPARED, -1)
    first, final = window.counts[:, earlier, 0], window.latest[:, earlier]
    return bool(np.nansum(first) < UNFINISHED_SHARE * final[~np.isnan(first)].sum())
