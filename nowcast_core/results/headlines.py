"""The draws' summaries on the headline day h: the week's cases, the intensity λ and their growth.

For weeks and months, "week" means the one period. Growth is per day. The `trend` is the log ratio
of two weeks' counts in the same draw, so that it agrees with them:

    weeks, months   the period h over the one before
    days            the week centred on h over the week before it

The three days after h have not happened, and come from λ. So the trend is three days newer than
the weeks' `change`. `growth` is log(λ[h] / λ[h − 1]) for days, and otherwise the trend.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Bools, Floats, Ints, median_of_known
from nowcast_core.data.calendar import WEEK
from nowcast_core.data.resolution import one_case
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws
from nowcast_core.models.plain.moving_average import MovingAverage
from nowcast_core.results.draws import quantiles

# Added to counts before a ratio is taken, so that zeros give a finite growth rate. It is also
# Jeffreys' prior for a Poisson mean.
HALF_A_CASE = 0.5
# The same for an intensity, which some models let fall to zero. Too small to move any other.
LEAST_INTENSITY = 1e-4
TINY = 1e-30
AHEAD = WEEK // 2  # the days of a centred week that follow its date
WEEKDAY_WEEKS = 3  # that the weekdays' shares are taken from
# How far a daily feed's growth may differ from the intensity's, on the log scale. The counts
# then weigh as much as the intensity at 90 cases a week.
TREND_SD = 0.15
PAST_PERIODS = 13  # weeks or months learn it from so many instead
MEDIAN_AND_ENDS = (0.5, 0.025, 0.975)
TREND_FIGURES = (
    *("growth", "lower", "upper", "p_growing"),
    *("change", "change_lower", "change_upper", "fortnight"),
)


def recent_levels(task: Task, areas: Ints, draws: AreaDraws) -> dict[str, Floats]:
    """[area, draw] What `Headlines` compares, from a batch of draws. It adds up over areas."""
    step, span = task.axis.step, task.axis.span
    day = int(np.searchsorted(task.days, task.headline_day))
    latest, dumps = task.window.latest[areas], task.dumped[areas]
    if task.triangle.is_rate:  # an unknown rate is nearer the one before it than zero
        known = pd.DataFrame(np.where(task.window.known[areas], latest, np.nan).T)
        latest = known.ffill().bfill().fillna(0).to_numpy().T

    def cases(end: int, steps: int, as_published: bool = False) -> Floats:
        """In the steps up to `end`, which may start before the draws do. A dump is no growth."""
        first, offset = end + 1 - steps, int(task.time[0])
        old = latest[:, max(offset + first, 0) : max(offset + min(end + 1, 0), 0)]
        drawn = slice(max(first, 0), max(end + 1, 0))
        dumped = 0 if as_published else dumps[:, drawn].sum(axis=1, keepdims=True)
        return old.sum(axis=1, keepdims=True) + draws.count[drawn].sum(axis=0, dtype=float) - dumped

    levels = {"week": cases(day, span, True), "week_before": cases(day - span, span, True)}
    if draws.sum7 is not None and task.axis.is_daily:
        levels["week"] = draws.sum7[day]
    if task.triangle.is_rate:
        has_zero = np.minimum(*map(_median, levels.values()))[:, 0] <= 0
        # An area that has been zero throughout takes its unit from the others.
        seen = (rates if rates.any() else task.window.latest for rates in latest)
        levels["case"] = np.vstack([*map(one_case, seen, has_zero)])
    if draws.intensity is not None:
        levels["intensity"] = draws.intensity[day].astype(float)
    history = int(task.window.time_of(task.headline_day))  # the periods before the headline
    if draws.intensity is None or draws.drift is None:
        steps = _steps_compared(task)
        later = cases(day, steps) if draws.sum7 is None or steps < WEEK else levels["week"]
        return levels | {"later": later, "earlier": cases(day - steps, steps)}
    # The drift reaches one step further back than the intensity is drawn for.
    before_first = np.maximum(draws.intensity[0] - step * draws.drift[0].astype(float), 0)
    for name, at in (("step_ago", day - 1), ("week_ago", day - span)):
        levels[name] = draws.intensity[at].astype(float) if at >= 0 else before_first
    # A rate's intensity is already its own week's mean, give or take the usual noise.
    if history < span + span // 2 or task.triangle.is_rate:
        return levels
    if not task.axis.is_daily:
        past = [cases(day - back, 1) for back in range(1, min(history, PAST_PERIODS) + 1)]
        return levels | {
            "later": cases(day, 1),
            "earlier": cases(day - 1, 1),
            "past": np.column_stack([draws.mean(axis=1) for draws in past]),  # [area, period]
        }
    # The days ahead: their intensity a week before, its growth since, and their weekdays' share.
    weeks, end = range(WEEKDAY_WEEKS), day + AHEAD - WEEK
    ahead = draws.intensity[end + 1 - AHEAD : end + 1].sum(axis=0, dtype=float)
    ahead *= np.exp(_log_ratio(levels["intensity"], levels["week_ago"], LEAST_INTENSITY))
    alike = sum(cases(end - WEEK * back, AHEAD) for back in weeks) / AHEAD + 1
    around = cases(end + (WEEK - AHEAD) // 2, WEEK * WEEKDAY_WEEKS)  # centred, so growth cancels
    ahead *= alike / (around / WEEK + 1)
    return levels | {"later": cases(day, WEEK - AHEAD) + ahead, "earlier": cases(end, WEEK)}


@dataclass(frozen=True, eq=False)
class Headlines:
    """[series, draw] for some areas or totals."""

    week: Floats  # the cases of the week to the headline day
    week_before: Floats
    intensity: Floats
    growth: Floats
    trend: Floats
    case: Floats | float = 1.0  # what one case is worth in the feed's unit

    @classmethod
    def of(cls, task: Task, codes: Sequence[str], levels: dict[str, Floats]) -> "Headlines":
        """From areas' `recent_levels`, or from their sums over areas.

        The trend is that of the means behind the counts, since 12 cases after 10 is no proof of
        growth. It is shrunk to the intensity's, where there is one, by as much as may be noise.
        """
        axis, week, before = task.axis, levels["week"], levels["week_before"]
        intensity, case = levels.get("intensity", week / axis.span), levels.get("case", 1.0)
        streams = [task.generator(f"trend {code}") for code in codes]
        is_counted = week.shape[1] > 1 and not task.triangle.is_rate
        if "week_ago" not in levels:
            later, earlier, floor = levels["later"], levels["earlier"], HALF_A_CASE * case
            if is_counted:
                shapes = np.stack([later, earlier], axis=1).clip(0) + floor
                means = [rng.gamma(shape) for rng, shape in zip(streams, shapes, strict=True)]
                (later, earlier), floor = np.stack(means, axis=1), TINY
            days = max(_steps_compared(task) * axis.step, 1)
            trend: Floats = _log_ratio(later, earlier, floor) / days
            return cls(week, before, intensity, trend, trend, case)
        growth, trend = (
            _log_ratio(intensity, levels[name], LEAST_INTENSITY * case)
            for name in ("step_ago", "week_ago")
        )
        if "later" in levels:
            mean = np.maximum(levels["earlier"] + levels["later"], 0) / 2
            noise = is_counted * 2 / (mean + HALF_A_CASE)
            of_counts = _log_ratio(levels["later"], levels["earlier"], HALF_A_CASE)
            real: Floats | float = TREND_SD**2
            if "past" in levels:
                real = _real_variance(levels["past"], of_counts - trend, noise)
            weight = (real + TINY) / (real + TINY + noise)
            trend += weight * (of_counts - trend)
            # The normal posterior's variance, less the earlier week's part as the counts take over.
            normal = [rng.standard_normal(trend.shape[1]) for rng in streams]
            trend += np.sqrt(weight * noise * (1 - weight / 2)) * normal
        trend /= axis.span_days
        return cls(week, before, intensity, growth if axis.is_daily else trend, trend, case)

    @classmethod
    def by_moving_average(cls, task: Task, areas: Ints, baseline: AreaDraws) -> "Headlines":
        """The same quantities computed from the moving average, as a single draw."""
        span, latest = task.axis.span, task.window.latest[areas]
        last = np.vstack([MovingAverage().last_kept(task, area) for area in areas])
        spans_back = (last - np.arange(latest.shape[1])) // span
        before = latest.sum(axis=1, keepdims=True, where=spans_back == 1)
        return cls.of_weeks(task, baseline.count[-1] * span, before)

    @classmethod
    def of_weeks(cls, task: Task, week: Floats, before: Floats) -> "Headlines":
        floor = TINY if task.triangle.is_rate else HALF_A_CASE
        growth = _log_ratio(week, before, floor) / task.axis.span_days
        return cls(week, before, week / task.axis.span, growth, growth)

    @property
    def fortnight(self) -> Floats:
        return (self.week + self.week_before) / self.case

    @property
    def change(self) -> Floats:
        """The week's cases over the week before's, less 1."""
        ratio = np.where(self.week > 0, np.inf, 1.0)
        return np.divide(self.week, self.week_before, out=ratio, where=self.week_before > 0) - 1

    def trend_figures(self, is_quiet: Bools) -> Floats:
        """[series, TREND_FIGURES] NaN with no report. So is a change from no cases."""
        chance = (1 + np.sign(self.trend).mean(axis=1)) / 2  # a tie counts as half
        change = quantiles(self.change, MEDIAN_AND_ENDS)
        change[~np.isfinite(change) | (_median(self.week_before) <= 0)] = np.nan
        figures = [quantiles(self.trend, MEDIAN_AND_ENDS), chance, change, _median(self.fortnight)]
        return np.where(is_quiet[:, None], np.nan, np.column_stack(figures))


def weekly_growth(later: Floats, earlier: Floats, days: int = WEEK) -> Floats:
    """The daily growth rate between two weeks' counts that are `days` apart."""
    return _log_ratio(later, earlier, HALF_A_CASE) / days


def _log_ratio(later: Floats, earlier: Floats, floor: Floats | float) -> Floats:
    return np.log((np.maximum(later, 0) + floor) / (np.maximum(earlier, 0) + floor))


def _real_variance(past: Floats, gap: Floats, noise: Floats) -> Floats:
    """[series, 1] How far a log change may really differ from the intensity's, as a variance.

    It is what counting noise cannot explain, by two standard errors, of the past periods' changes
    or of the present `gap`. A level series has none, so its noise is no trend.
    """
    changes = _log_ratio(past[:, :-1], past[:, 1:], HALF_A_CASE)
    noises = 2 / (np.maximum(past[:, :-1] + past[:, 1:], 0) / 2 + HALF_A_CASE)
    excess = changes**2 - noises * (1 + 2 * np.sqrt(3 / max(changes.shape[1], 1)))
    usual = (excess / noises**2).sum(axis=1) / ((noises**-2).sum(axis=1) + TINY)
    return np.maximum(usual[:, None], _median(gap) ** 2 - 4 * _median(noise)).clip(0)


def _median(draws: Floats) -> Floats:
    return median_of_known(draws)[:, None]


def _steps_compared(task: Task) -> int:
    """A week's steps, or half the history where that is under two weeks."""
    history = int(task.window.time_of(task.headline_day)) + 1
    return min(task.axis.span, max(history // 2, 0))
