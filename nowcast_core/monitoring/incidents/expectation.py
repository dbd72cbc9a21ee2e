"""Predict each report's changes to the counts (its news) from the earlier reports alone.

A series' news is negative binomial about rate × exposure. The rate and the dispersion are
exponentially weighted, with outliers clipped so that a fault does not shift the baseline.
"""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints, median_of_known
from nowcast_core.data.calendar import WEEK

ROUTINE_WEEKS = 7  # a median of seven is robust to three unusual weeks
FAST, SLOW = 0.65, 0.87  # daily memory of the two rates, whose ratio is the trend
TREND = 0.55  # 0.59 would carry a steady trend forward in full
SCALE_MEMORY = 0.94  # for each publication
PRIOR_VARIATION, PRIOR_WEIGHT = 0.2, 1.5  # coefficient of variation, before any is seen
LEAST_VARIATION = 0.05
CLIP = 2.2  # standard deviations
UNCLIPPED = 4  # a series' first reports, which have no baseline to be clipped to
FEW = 10.0  # counts this small say little about trends, weekdays or dispersion
LEAST_MEAN = 0.3
SILENCE_SPREAD = 0.8  # in a series steadier than this, a report with no change is taken as delayed
# The scale is itself an estimate, so residuals are Student's t with at most this many degrees.
MOST_DEGREES = 30


@dataclass(frozen=True, eq=False)
class Expectation:
    """[..., publication]"""

    mean: Floats
    pending: Floats  # cases missing from earlier reports, which may arrive on top of the mean
    dispersion: Floats  # the squared coefficient of variation, beyond Poisson's
    sample_size: Floats  # how many publications it rests on
    typical: Floats  # the mean, on an average day of the week

    def __getitem__(self, index: int) -> "Expectation":
        return Expectation(*(values[index] for values in vars(self).values()))

    def residual(self, news: Floats) -> Floats:
        """The deviance residual, in standard normal units."""
        news = news.clip(0)
        mean = np.clip(news, self.mean, self.mean + self.pending).clip(LEAST_MEAN)
        size = 1 / self.dispersion
        deviance = 2 * (
            news * np.log(news.clip(1e-9) / mean)
            - (news + size) * np.log((news + size) / (mean + size))
        )
        degrees = self.sample_size.clip(1, MOST_DEGREES)
        return np.sign(news - mean) * np.sqrt(degrees * np.log1p(deviance.clip(0) / degrees))


def expect(
    news: Floats,
    exposure: Floats,
    extra: Floats,
    seen: Bools,
    days: Ints,
    holiday: Bools,
    afresh: Bools,
) -> Expectation:
    """With or without weekday factors, whichever has lately predicted each series better.

    The first four are [..., publication]. News should be proportional to `exposure`, and may
    cover `extra` besides. Only reports that are `seen` update the baseline. Cases missing from a
    `holiday` report are expected later, and do not update it. The rate is learned `afresh` from
    a report that follows a break, which is not itself judged.
    """
    shape = news.shape
    news, exposure, extra = (x.reshape(-1, len(days)) for x in (news.clip(0), exposure, extra))
    flat = exposure * seen.reshape(news.shape)
    weekly = flat * _weekday_factors(news, flat, days)
    pairs = ((news, news), (flat, weekly), (exposure, exposure), (extra, extra))
    both = np.stack([np.vstack(pair).T for pair in pairs], axis=1)
    without, with_weekdays = np.split(
        _track(np.ascontiguousarray(both), days, holiday, afresh), 2, axis=2
    )
    better = with_weekdays[:, -1:] < without[:, -1:]
    chosen = np.where(better, with_weekdays[:, :-1], without[:, :-1])
    return Expectation(*np.ascontiguousarray(chosen.transpose(1, 2, 0)).reshape(-1, *shape))


def weeks_before(days: Ints, weeks: int) -> Ints:
    """[week, publication] The publication so many whole weeks earlier, or -1."""
    wanted = days - WEEK * np.arange(1, weeks + 1)[:, None]
    found = np.searchsorted(days, wanted)
    return np.where(days[found] == wanted, found, -1)


def _weekday_factors(news: Floats, exposure: Floats, days: Ints) -> Floats:
    """The median, over the same weekday of earlier weeks, of the news against its own week's."""
    start = np.maximum(days - WEEK // 2, days[min(1, len(days) - 1)])
    first, last = np.searchsorted(days, start), np.searchsorted(days, start + WEEK)

    def over_week(values: Floats) -> Floats:
        running = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
        return running[:, last] - running[:, first]

    even = exposure * over_week(news * (exposure > 0)) / over_week(exposure).clip(1e-9)
    ratio = np.where(even > 0, (news + 1) / (even + 1), np.nan)
    ratio = np.pad(ratio, ((0, 0), (0, 1)), constant_values=np.nan)
    return median_of_known(ratio[:, weeks_before(days, ROUTINE_WEEKS).T], 1.0)


def _track(inputs: Floats, days: Ints, holiday: Bools, afresh: Bools) -> Floats:
    """One-step predictions. Both arrays are [publication, field, series].

    The input fields are the news, its exposure with and without weekday factors, and the extra
    exposure. The output fields are Expectation's, then the recent prediction error.
    """
    series = inputs.shape[2]
    out = np.zeros((len(days), 6, series))
    cases, covered = np.zeros((2, series)), np.zeros((2, series))  # fast and slow
    excess, weight = np.zeros(series), np.zeros(series)
    pending, sample_size, loss = np.zeros(series), np.zeros(series), np.zeros(series)
    # A sparse feed forgets more with each publication, but less with each day.
    memory = np.array([[FAST], [SLOW]]) ** np.sqrt(np.diff(days, prepend=days[0]))[:, None, None]
    for at, (y, size, even, extra) in enumerate(inputs):
        if afresh[at]:
            cases, covered, pending = 0 * cases, 0 * covered, 0 * pending
        fast, slow = cases / covered.clip(1e-9)
        rate = fast * ((cases[0] + FEW) / (slow * covered[0] + FEW)) ** TREND
        mean, typical = rate * size, rate * even
        floor = np.maximum(mean, LEAST_MEAN)
        # A weekday that is usually quiet is also more erratic.
        erratic = np.maximum(typical / floor, 1)
        learned = (excess + PRIOR_WEIGHT * PRIOR_VARIATION**2) / (weight + PRIOR_WEIGHT)
        dispersion = np.maximum(learned, LEAST_VARIATION**2) * erratic
        pending = pending + rate * extra
        out[at] = mean, pending, dispersion, sample_size * ~afresh[at], typical, loss

        spread = np.sqrt(dispersion + 1 / floor)
        settled = (sample_size >= UNCLIPPED) & ~afresh[at]
        lacking = settled & ((y == 0) & (spread < SILENCE_SPREAD) | holiday[at] & (y < mean))
        learn = (size > 0) & ~lacking
        caught_up = np.clip(y - mean, 0, pending)
        y = y - caught_up
        pending = np.where(learn, 0, pending + np.where(size > 0, mean - y, typical).clip(0))
        reach = np.exp(CLIP * np.minimum(spread, 1))
        clean = np.where(settled, np.clip(y, mean / reach - 1, floor * reach), y)

        scored = learn & (sample_size > 0) & (caught_up == 0) & ~afresh[at]
        error = 2 * (np.sqrt(clean + 0.25) - np.sqrt(mean + 0.25))  # of variance 1 if Poisson
        trust = scored * (floor / (floor + FEW)) ** 2
        forget = np.where(scored, SCALE_MEMORY, 1)
        excess = forget * excess + trust * np.minimum((error**2 - 1) / floor / erratic, 2)
        weight = forget * weight + trust
        miss = np.abs(np.sqrt(y) - np.sqrt(mean)) / np.sqrt(typical + 1)
        loss = SCALE_MEMORY * loss + (size > 0) * (sample_size > 0) * np.minimum(miss, 1)
        keep = np.where(learn, memory[at], 1)
        cases = keep * cases + learn * clean
        covered = keep * covered + learn * size
        sample_size = sample_size + learn
    return out
