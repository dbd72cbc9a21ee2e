"""Decide which publications are faulty, for which series, and in what way."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from nowcast_core.arrays import Bools, Floats
from nowcast_core.incidents.expectation import Expectation, expect, weeks_before
from nowcast_core.incidents.news import News
from nowcast_core.incidents.schedule import Schedule
from nowcast_core.task import Fault

FEED = -1  # the last series
LEAST_EXPERIENCE = 6  # publications
# The nominal chance that a sound report is flagged with one kind. Real tails are heavier.
FEED_CHANCE = 1e-3
AREAS_CHANCE = 2e-3  # shared among the areas, or among the regions
SUSPECT = 2.0  # the surprise that keeps an incident going, or backs up other evidence
LEAST_CASES = 10  # a smaller fault is not worth anybody's morning
SHORTFALL_RATIO, BACKLOG_RATIO = 0.75, 1.4  # news over expected news
# An outbreak lifts prompt news first. A backlog lifts late news at least about as much.
LATE_LIFT = 0.85
FALLS_RATIO = 4.0  # times the usual falls
FEED_FALLS, AREA_FALLS = 0.1, 0.5  # times a typical report's news
HOLIDAY_LULL = 1  # days after a holiday whose reports still tell of it
ROLLBACK = 7  # how many publications back an old file is recognised


@dataclass(frozen=True, eq=False)
class Findings:
    """[series, publication]"""

    flags: dict[Fault, Bools]
    expected: Expectation  # of net news
    mean: Floats  # the news expected, given how the rest of the feed did
    usual_falls: Floats


@dataclass(frozen=True, eq=False)
class Evidence:
    """[series, publication] One measure of the news, against what was expected of it."""

    news: Floats
    expected: Expectation
    mean: Floats
    surprise: Floats

    @property
    def ratio(self) -> Floats:
        return (self.news + 1) / (self.mean + 1)


def detect(news: News, schedule: Schedule, restates: bool) -> Findings:
    net = _weigh(news, schedule, news.net, news.in_view)
    late = _weigh(news, schedule, news.late, news.late_in_view)
    falls = _weigh(news, schedule, news.removed, news.in_view, by_share=False)
    limit = _limits(news)
    judged = news.known & (net.expected.experience >= LEAST_EXPERIENCE)
    lull = schedule.near_holiday(HOLIDAY_LULL)

    low = judged & (net.mean - net.news >= LEAST_CASES) & (net.ratio < SHORTFALL_RATIO)
    low = _lasting(low & (net.surprise < -limit), low & (net.surprise < -SUSPECT))
    absent = news.known & ~news.present & (restates | low)
    stale = news.silent & news.present & (low | _unlikely_silence(news, net, judged))
    stale[FEED] |= _rolled_back(news) & judged[FEED]
    stale[:FEED] &= ~lull

    worth = np.r_[np.full(len(limit) - 1, AREA_FALLS), FEED_FALLS][:, None] * net.expected.typical
    fallen = judged & (falls.surprise > limit) & (falls.ratio > FALLS_RATIO)
    fallen &= news.removed > np.maximum(worth, LEAST_CASES)
    high = judged & _piled_up(net, late, limit)
    rewritten = high & (news.old > (net.news - net.mean) / 2)
    revised = (fallen | rewritten) & ~stale

    dip = news.silent | (net.surprise < -SUSPECT)
    flags = {
        Fault.MISSING_AREA: absent & ~_habitual(~news.present, news),
        Fault.STALE: stale & ~_habitual(dip, news),
        Fault.REVISION: revised & ~_habitual(falls.ratio > FALLS_RATIO, news),
        Fault.BACKLOG: high & ~revised & ~_habitual(net.surprise > SUSPECT, news),
        Fault.SHORTFALL: low & ~(news.silent | stale | revised | lull | _habitual(dip, news)),
    }
    _attribute(flags, news, net, falls)
    return Findings(flags, net.expected, net.mean, falls.mean)


def _weigh(
    news: News, schedule: Schedule, values: Floats, in_view: Floats, by_share: bool = True
) -> Evidence:
    """The feed is held against its own past, and its parts against their share of the feed."""
    usual, extra = schedule.days_covered()
    lull = schedule.near_holiday(HOLIDAY_LULL)
    seen = news.known & (news.present | news.silent)
    if not by_share or news.areas == 1:
        own = expect(values, usual * in_view, extra, news.days, seen, lull)
        return Evidence(values, own, own.mean, own.surprise(values))

    feed = expect(values[FEED:], usual * in_view, extra, news.days, seen[FEED:], lull)
    # The floor leaves a part something to be judged by when the feed has no news at all.
    total = np.maximum(values[FEED], 0.02 * feed.mean[0] * ~news.silent[FEED])
    parts = expect(values[:FEED], total, np.zeros_like(extra), news.days, seen[:FEED], lull)
    # A part must stand out from the others and from its own past: a fault in one large area
    # shifts every other's share.
    as_usual = np.clip(total, feed.mean[0], feed.mean[0] + feed.owed[0]) / total.clip(1e-9)
    among, alone = parts.surprise(values[:FEED]), parts.surprise(values[:FEED], as_usual)
    surprise = np.clip(0, np.minimum(among, alone), np.maximum(among, alone))
    expected = Expectation(
        np.vstack([parts.mean * as_usual, feed.mean]),
        np.vstack([parts.owed, feed.owed]),
        np.vstack([parts.dispersion, feed.dispersion]),
        np.vstack([parts.experience, feed.experience]),
        np.vstack([parts.typical * feed.typical / total.clip(1e-9), feed.typical]),
    )
    mean = np.where(np.abs(among) < np.abs(alone), parts.mean, parts.mean * as_usual)
    return Evidence(
        values,
        expected,
        np.vstack([mean, feed.mean]),
        np.vstack([surprise, feed.surprise(values[FEED:])]),
    )


def _limits(news: News) -> Floats:
    """[series, 1] The surprise that opens an incident: the more series, the more it takes."""
    regions = len(news.members) - 1
    chances = (AREAS_CHANCE / news.areas, AREAS_CHANCE / max(regions, 2), FEED_CHANCE)
    limits = [-NormalDist().inv_cdf(chance) for chance in chances]
    return np.repeat(limits, [news.areas, regions, 1])[:, None]


def _lasting(opens: Bools, continues: Bools) -> Bools:
    """From each opening, for as long as it continues."""
    index = np.arange(opens.shape[1])
    opened = np.maximum.accumulate(np.where(opens, index, -1), axis=1)
    ended = np.maximum.accumulate(np.where(opens | continues, -1, index), axis=1)
    return opened > ended


def _unlikely_silence(news: News, net: Evidence, judged: Bools) -> Bools:
    """No change at all, from a series that has always had some and should have had plenty.

    An erratic series makes no low count surprising, but an exact repeat is another matter.
    """
    before = news.silent.astype(int).cumsum(axis=1) - news.silent
    opens = judged & news.silent & (net.mean >= 3 * LEAST_CASES)
    opens &= before <= 0.03 * net.expected.experience
    return _lasting(opens, news.silent)


def _rolled_back(news: News) -> Bools:
    """[publication] Every area's total went back to what it was in an earlier file."""
    total = news.net[: news.areas].cumsum(axis=1)
    back = np.zeros(len(news.days), bool)
    for steps in range(2, ROLLBACK + 1):
        back[steps:] |= (total[:, steps:] == total[:, :-steps]).all(axis=0)
    return back & (news.net[FEED] <= -LEAST_CASES)


def _piled_up(net: Evidence, late: Evidence, limit: Floats) -> Bools:
    """More news than expected, and for earlier dates than an outbreak would bring."""
    excess = net.news - net.mean - net.expected.owed
    large = (excess >= 2 * LEAST_CASES) & (net.ratio > BACKLOG_RATIO)
    large &= late.ratio > LATE_LIFT * net.ratio
    weaker, stronger = np.sort([net.surprise, late.surprise], axis=0)
    suspect = large & (weaker > SUSPECT)
    return _lasting(suspect & (stronger > limit), suspect)


def _habitual(odd: Bools, news: News) -> Bools:
    """The same happened on this weekday in each of the last two weeks, but not on every day."""
    earlier = weeks_before(news.days, 2)
    seen = (earlier > 0) & news.known[:, earlier]
    always = (odd[:, earlier] | ~seen).all(axis=1) & seen[:, 0]
    sound = np.cumsum(~odd, axis=1)
    return always & (sound > sound[:, earlier[0]])


def _attribute(flags: dict[Fault, Bools], news: News, net: Evidence, falls: Evidence) -> None:
    """Keep each fault at one level: the areas if they explain it, or else their region or feed."""
    areas = news.areas
    flags[Fault.MISSING_AREA][areas:] = False
    if areas == 1:  # it is the feed
        for flag in flags.values():
            flag[0] = False
        return
    caught_up = (net.expected.owed > 0) & (net.news > net.mean)
    blamed = (np.any(list(flags.values()), axis=0) | caught_up | ~news.present)[:areas]
    for group, members in enumerate(news.members, start=areas):
        inside = blamed[members]
        few = inside.any(axis=0) & (inside.sum(axis=0) <= members.sum() / 2)
        absent = (flags[Fault.MISSING_AREA][:areas][members]).any(axis=0)
        for kind, evidence, sign in (
            (Fault.SHORTFALL, net, -1),
            (Fault.BACKLOG, net, 1),
            (Fault.REVISION, falls, 1),
        ):
            if not flags[kind][group].any():
                continue
            excess = sign * (evidence.news - evidence.mean)
            if kind is Fault.REVISION:
                excess = np.maximum(excess, news.old)
            theirs = (excess[:areas][members] * inside).sum(axis=0)
            flags[kind][group] &= ~((few | absent) & (theirs > 0.75 * excess[group]))
        whole = np.any([flag[group] for flag in flags.values()], axis=0)
        blamed[members] |= whole
    for group, members in reversed(list(enumerate(news.members, start=areas))):
        whole = np.any([flag[group] for flag in flags.values()], axis=0)
        below = np.flatnonzero(members) if group < len(news.net) - 1 else np.arange(group)
        for kind, flag in flags.items():
            if kind is not Fault.MISSING_AREA:
                flag[below] &= ~whole
