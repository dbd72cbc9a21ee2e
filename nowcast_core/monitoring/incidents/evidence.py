"""Standardised residuals of each report: of its net change, its late part and its falls."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nowcast_core.data.arrays import Bools, Floats
from nowcast_core.data.task import Task
from nowcast_core.monitoring.incidents.expectation import Expectation, expect
from nowcast_core.monitoring.incidents.news import FEED, News, after_a_break, periods_due
from nowcast_core.monitoring.incidents.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Evidence:
    """[series, publication] One measure of the reports' changes, against its expectation."""

    news: Floats
    expected: Expectation  # from the past alone
    mean: Floats  # that, or the series' usual share of the feed's news: whichever is nearer
    residual: Floats

    @cached_property
    def ratio(self) -> Floats:
        return (self.news + 1) / (self.mean + 1)


def residuals(task: Task, news: News, schedule: Schedule) -> tuple[Evidence, Evidence, Evidence]:
    """Of net news, late news and falls.

    The feed is compared with its own past. Areas and regions are compared with their usual share
    of the feed's news, which removes the epidemic and the calendar that they have in common.
    """
    measures = np.stack([news.net, news.late, news.removed])
    usual, extra = periods_due(task) if news.is_regular else schedule.days_covered()
    in_view = np.stack([news.in_view, news.late_in_view, news.in_view])[:, None]
    exposure = np.broadcast_to(usual * in_view, measures.shape).copy()
    besides = np.broadcast_to(extra, measures.shape).copy()
    # The feed's news, unless falls elsewhere leave a part with more: no share may exceed one.
    totals = measures[:2].max(axis=1, keepdims=True).clip(1) * ~news.silent[FEED]
    exposure[:2, :FEED], besides[:2, :FEED] = totals, 0
    seen = np.broadcast_to(news.known & ~news.left_out, measures.shape)
    expected = expect(
        measures, exposure, besides, seen, news.days, schedule.after_holiday, after_a_break(task)
    )
    expected = replace(expected, mean=np.where(news.left_out, expected.typical, expected.mean))
    falls = expected[2]
    return (
        _by_share(news.net, expected[0], totals[0, 0], news.silent),
        _by_share(news.late, expected[1], totals[1, 0], news.silent),
        Evidence(news.removed, falls, falls.mean, falls.residual(news.removed)),
    )


def _by_share(news: Floats, shares: Expectation, total: Floats, silent: Bools) -> Evidence:
    """An area's or region's residual is the smaller of those from its share and from its past.

    A fault in one large area shifts every other's share; a slow day shifts every area's past.
    """
    feed = shares[FEED]
    as_usual = np.clip(total, feed.mean, feed.mean + feed.pending) / total.clip(1)
    mean, typical = shares.mean.copy(), shares.typical.copy()
    mean[:FEED] *= as_usual
    typical[:FEED] *= feed.typical / total.clip(1)
    alone = replace(shares, mean=mean, typical=typical)
    by_share, by_past = shares.residual(news), alone.residual(news)
    residual = np.clip(0, np.minimum(by_share, by_past), np.maximum(by_share, by_past))
    nearer = np.where((np.abs(by_share) < np.abs(by_past)) & ~silent, shares.mean, mean)
    return Evidence(news, alone, nearer, residual)
