"""Choose how far back a nowcast must reach."""

import numpy as np

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import WEEK
from nowcast_core.data.time_axis import TimeAxis
from nowcast_core.data.triangle import Triangle

# Whole weeks, so that the choice seldom changes from one day to the next.
SHORTEST, ORDINARY, LONGEST = 2 * WEEK, 12 * WEEK, 104 * WEEK
LATE_SHARE = 0.02
# Most feeds make a few changes to very old dates, and a long window is slow. So a delay past
# ORDINARY is chosen only to bring the late share down to this.
LONG_LATE_SHARE = 0.05
# The choice is made from so many days: of reference dates, or of reports for a long delay.
LOOK_BACK = 48 * WEEK


def choose_max_delay(triangle: Triangle, as_of: int) -> int:
    """The triangle ends at `as_of`. An area's first report holds its history, not its delays."""
    first = np.full(len(triangle.areas), triangle.report_days[0])
    if triangle.restates:
        first[:] = as_of
        np.minimum.at(first, triangle.area, triangle.report)
    news = (triangle.report > first[triangle.area]) & (triangle.increment != 0)
    reference, report = triangle.reference[news], triangle.report[news]
    return delay_of_arrivals(reference, report, triangle.increment[news], triangle.axis, as_of)


def delay_of_arrivals(
    reference: Ints, report: Ints, added: Ints | Floats, axis: TimeAxis, as_of: int
) -> int:
    """The whole weeks within which nearly all cases arrive.

    Each week's late share is capped at its upper quartile over weeks, so that one mass
    revision of old dates does not pass for a long delay.
    """
    shortest = SHORTEST if axis.is_daily else -(-4 * axis.step // WEEK) * WEEK
    for dates, delays, limit in (
        (reference, range(shortest, ORDINARY, WEEK), LATE_SHARE),
        (report, range(max(shortest, ORDINARY), LONGEST, WEEK), LONG_LATE_SHARE),
    ):
        rows = dates >= as_of - LOOK_BACK
        late = _late_shares(as_of - report[rows], (report - reference)[rows], added[rows])
        if found := [delay for delay in delays if late[delay // WEEK] <= limit]:
            return found[0]
    return LONGEST


def _late_shares(age: Ints, lag: Ints, added: Ints | Floats) -> Floats:
    """[delay in weeks] The share of a week's arrivals that are later than that."""
    lags = LONGEST // WEEK + 2
    cell = age // WEEK * lags + (-(-lag // WEEK)).clip(0, lags - 1)
    by_lag = np.bincount(cell, added, (age.max(initial=0) // WEEK + 1) * lags).reshape(-1, lags)
    onwards = by_lag[:, ::-1].cumsum(axis=1)[:, ::-1]
    onwards = onwards[onwards[:, 0] > 0]
    if not len(onwards):
        return np.zeros(lags)
    late = onwards[:, 1:] / onwards[:, :1]
    return late.clip(0, np.quantile(late, 0.75, axis=0).clip(0)).mean(axis=0)
