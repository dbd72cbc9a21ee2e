"""Decide which publications are faulty, for which series, and in what way."""

from statistics import NormalDist

import numpy as np

from nowcast_core.data.arrays import Bools, Floats
from nowcast_core.data.task import Fault
from nowcast_core.monitoring.incidents.evidence import Evidence
from nowcast_core.monitoring.incidents.expectation import weeks_before
from nowcast_core.monitoring.incidents.news import FEED, News

Flags = dict[Fault, Bools]  # [series, publication]

LEAST_REPORTS = 6  # publications
# The nominal chance that a sound report is flagged: for the feed, and for all areas together.
# Real news has a long upper tail and a short lower one, so a shortfall needs less proof.
TOO_MUCH, TOO_LITTLE = 0.001, 0.015
SUSPECT = 2.0  # the residual that keeps an incident going, or supports other evidence
LEAST_CASES = 10  # smaller faults are not reported
SHORTFALL_RATIO, BACKLOG_RATIO = 0.75, 1.4  # news over expected news
# An outbreak raises the short lags first. A backlog raises the late lags about as much, or more.
LATE_RATIO = 0.85
FALLS_RATIO = 4.0  # times the usual falls
FEED_FALLS, AREA_FALLS = 0.1, 0.5  # times a typical report's news
RARE = 0.05  # if a series is unchanged or absent more often than this, that is its routine
RUN = 3  # a slow loss of cases may show only in this many reports taken together
ROLLBACK = 7  # how many publications back an old file is recognised


def detect(news: News, net: Evidence, late: Evidence, falls: Evidence, holiday: Bools) -> Flags:
    """`holiday` [publication] marks the reports that a holiday may have made smaller."""
    judged = news.known & (net.expected.sample_size >= LEAST_REPORTS)
    low, by_removal = _too_little(news, net, falls, judged, holiday)
    silent = low & news.silent | _unlikely_repeat(news, net, judged)
    absent = _rare_runs(news.left_out, news.known) | silent & ~news.present & ~holiday
    stale = silent & news.present
    stale[:FEED] &= ~holiday
    stale[FEED] |= _rolled_back(news) & judged[FEED]

    limit = _limits(news, TOO_MUCH)
    share = np.r_[np.full(len(limit) - 1, AREA_FALLS), FEED_FALLS][:, None]
    fallen = judged & (falls.residual > limit) & (falls.ratio > FALLS_RATIO)
    fallen &= news.removed > np.maximum(share * net.expected.typical, LEAST_CASES)
    high = judged & _backlog(news, net, late, limit)
    rewritten = high & (news.old > (net.news - net.mean) / 2)
    revised = (fallen | rewritten | by_removal) & ~stale

    dips = _weekly_routine(news.silent | (net.residual < -SUSPECT), news)
    return {
        Fault.MISSING_AREA: absent & ~_weekly_routine(~news.present, news),
        Fault.STALE: stale & ~dips,
        Fault.REVISION: revised & ~_weekly_routine(falls.ratio > FALLS_RATIO, news),
        Fault.BACKLOG: high & ~revised & ~_weekly_routine(net.residual > SUSPECT, news),
        Fault.SHORTFALL: low & ~(news.silent | stale | revised | holiday | dips),
    }


def _too_little(
    news: News, net: Evidence, falls: Evidence, judged: Bools, holiday: Bools
) -> tuple[Bools, Bools]:
    """Where the net change is too low: from too few new cases, and from removed old ones."""
    suspect = judged & (net.residual < -SUSPECT) & (net.ratio < SHORTFALL_RATIO)
    suspect &= net.mean - net.news.clip(0) >= LEAST_CASES
    counted = np.where(judged & ~news.silent & ~holiday, net.residual.clip(-SUSPECT, None), 0)
    lately = sum(np.pad(counted, ((0, 0), (back, 0)))[:, :-back] for back in range(1, RUN))
    together = (net.residual + lately) / np.sqrt(RUN)
    opens = suspect & (np.minimum(net.residual, together) < -_limits(news, TOO_LITTLE))
    by_removal = (falls.ratio > FALLS_RATIO) & (news.removed > (net.mean - net.news) / 2)
    return _lasting(opens & ~by_removal, suspect), opens & by_removal


def _limits(news: News, chance: float) -> Floats:
    """[series, 1] The residual that opens an incident, with Bonferroni's correction."""
    regions = len(news.members) - 1
    chances = (chance / news.areas, chance / max(regions, 1), chance)
    limits = [-NormalDist().inv_cdf(each) for each in chances]
    return np.repeat(limits, [news.areas, regions, 1])[:, None]


def _lasting(opens: Bools, continues: Bools) -> Bools:
    """Extend each flag from the report that opens it for as long as the fault continues."""
    index = np.arange(opens.shape[1])
    opened = np.maximum.accumulate(np.where(opens, index, -1), axis=1)
    ended = np.maximum.accumulate(np.where(opens | continues, -1, index), axis=1)
    return opened > ended


def _rare_runs(events: Bools, eligible: Bools) -> Bools:
    """Runs of `events` that began in an `eligible` report, in a series with few such runs."""
    begins = events & eligible & ~np.roll(events, 1, axis=1)
    before = np.cumsum(begins, axis=1) - 1
    return _lasting(begins & (before <= 1 + RARE * np.cumsum(eligible, axis=1)), events)


def _unlikely_repeat(news: News, net: Evidence, judged: Bools) -> Bools:
    """Exact repeats, which are unlikely even in a series too noisy for a shortfall to show."""
    least = np.r_[np.full(len(news.net) - 1, 2 * LEAST_CASES), LEAST_CASES][:, None]
    # A report with no change at all says nothing about any one area.
    silent = news.silent.copy()
    silent[:FEED] &= ~silent[FEED]
    # Nor does one that is nearly empty, so an area's expected share of it must be large too.
    mean = net.mean.copy()
    mean[:FEED] *= net.ratio[FEED].clip(0, 1)
    return _rare_runs(silent, judged & (mean >= least))


def _rolled_back(news: News) -> Bools:
    """[publication] Every area's total went back to what it was in an earlier file."""
    total = news.net[: news.areas].cumsum(axis=1)
    back = np.zeros(len(news.days), bool)
    for steps in range(2, ROLLBACK + 1):
        back[steps:] |= (total[:, steps:] == total[:, :-steps]).all(axis=0)
    only_falls = -news.net[FEED] > news.removed[FEED] / 2
    return back & only_falls & (news.net[FEED] <= -LEAST_CASES)


def _backlog(news: News, net: Evidence, late: Evidence, limit: Floats) -> Bools:
    """More cases added than expected, and to earlier dates than an outbreak would reach."""
    excess = net.news - net.mean - net.expected.pending
    large = (excess >= 2 * LEAST_CASES) & (net.ratio > BACKLOG_RATIO)
    large &= late.ratio > LATE_RATIO * net.ratio
    if news.is_regular:  # late counts grow with an outbreak's first counts, which are no backlog
        prompt = np.maximum(net.news - late.news, net.mean)
        large &= late.news - late.mean >= np.maximum((BACKLOG_RATIO - 1) * prompt, 2 * LEAST_CASES)
    suspect = large & (np.minimum(net.residual, late.residual) > SUSPECT)
    return _lasting(suspect & (np.maximum(net.residual, late.residual) > limit), suspect)


def _weekly_routine(odd: Bools, news: News) -> Bools:
    """The same happened on this weekday in each of the last two weeks, but not on every day."""
    earlier = weeks_before(news.days, 2)
    seen = (earlier > 0) & news.known[:, earlier]
    always = (odd[:, earlier] | ~seen).all(axis=1) & seen[:, 0]
    sound = np.cumsum(~odd, axis=1)
    return always & (sound > sound[:, earlier[0]])
