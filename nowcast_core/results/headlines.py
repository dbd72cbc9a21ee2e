"""The draws' summaries on the headline day: the week's cases, the intensity and its growth.

With λ the intensity, h the headline day and s the days in a step, each draw has

    growth = log(λ[h] / λ[h − s]) / s     over the newest step
    trend  = log(λ[h] / λ[h − 7]) / 7     over the latest week

both per day. For weeks and months, "week" means the one period, and they are the same.
The trend is much the better known, since the
newest step's slope depends on days that have not happened.
"""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import WEEK
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws
from nowcast_core.models.plain.moving_average import MovingAverage
from nowcast_core.results.draws import quantiles

# Added to counts before a ratio is taken, so that zeros give a finite growth rate. It is also
# Jeffreys' prior for a Poisson mean.
HALF_A_CASE = 0.5
# The same for an intensity, which some models let fall to zero. Too small to move any other.
LEAST_INTENSITY = 1e-4
MEDIAN_AND_ENDS = (0.5, 0.025, 0.975)
TREND_FIGURES = (
    *("growth", "lower", "upper", "p_growing"),
    *("change", "change_lower", "change_upper", "fortnight"),
)


def recent_levels(task: Task, area: int, draws: AreaDraws) -> dict[str, Floats]:
    """[draw] The counts and intensities that `Headlines` compares. They add up over areas."""
    step, span = task.axis.step, task.axis.span
    day = int(np.searchsorted(task.days, task.headline_day))

    def cases(end: int, steps: int) -> Floats:
        """The cases in the steps up to `end`. Those steps may start before the draws do."""
        first, offset = end + 1 - steps, int(task.time[0])
        old = task.window.latest[area, max(offset + first, 0) : max(offset + min(end + 1, 0), 0)]
        return old.sum() + draws.count[max(first, 0) : max(end + 1, 0)].sum(axis=0, dtype=float)

    levels = {"week": cases(day, span), "week_before": cases(day - span, span)}
    if draws.sum7 is not None and task.axis.is_daily:
        levels["week"] = draws.sum7[day]
    if draws.intensity is None or draws.drift is None:
        steps = _steps_compared(task)
        later = levels["week"] if steps == span else cases(day, steps)
        return levels | {"later": later, "earlier": cases(day - steps, steps)}
    # The drift reaches one step further back than the intensity is drawn for.
    before_first = np.maximum(draws.intensity[0] - step * draws.drift[0].astype(float), 0)
    for name, at in (("intensity", day), ("step_ago", day - 1), ("week_ago", day - span)):
        levels[name] = draws.intensity[at].astype(float) if at >= 0 else before_first
    return levels


@dataclass(frozen=True, eq=False)
class Headlines:
    """[draw] for one area, region or feed."""

    week: Floats  # the cases of the week to the headline day
    week_before: Floats
    intensity: Floats
    growth: Floats
    trend: Floats

    @classmethod
    def of(cls, task: Task, code: str, levels: dict[str, Floats]) -> "Headlines":
        """From an area's `recent_levels`, or from their sums over areas.

        For a model with no intensity, the means behind the two latest weeks' counts stand in.
        They are drawn as Poisson means, since 12 cases after 10 is no proof of growth.
        """
        axis, week, before = task.axis, levels["week"], levels["week_before"]
        if "intensity" in levels:
            now, step_ago, week_ago = (
                np.log(np.maximum(levels[name], 0) + LEAST_INTENSITY)
                for name in ("intensity", "step_ago", "week_ago")
            )
            growth, trend = (now - step_ago) / axis.step, (now - week_ago) / axis.span_days
            return cls(week, before, levels["intensity"], growth, trend)
        means = np.maximum([levels["later"], levels["earlier"]], 0) + HALF_A_CASE
        if len(week) > 1:
            means = task.generator(f"trend {code}").gamma(means)
        trend = np.log(means[0] / means[1]) / max(_steps_compared(task) * axis.step, 1)
        return cls(week, before, week / axis.span, trend, trend)

    @classmethod
    def by_moving_average(cls, task: Task, area: int, baseline: AreaDraws) -> "Headlines":
        """The same quantities computed from the moving average, as a single draw."""
        span = task.axis.span
        end = MovingAverage().last_kept(task, area) + 1
        level = baseline.count[-1]
        before = task.window.latest[area, max(end - 2 * span, 0) : max(end - span, 0)].sum()
        growth = weekly_growth(level * span, before, task.axis.span_days)
        return cls(level * span, np.array([before]), level, growth, growth)

    @property
    def fortnight(self) -> Floats:
        return self.week + self.week_before

    def trend_figures(self, is_quiet: bool = False) -> list[float]:
        """TREND_FIGURES. A change from a week with no cases is NaN, as all are with no report."""
        if is_quiet:
            return [np.nan] * len(TREND_FIGURES)
        chance = (1 + np.sign(self.trend).mean()) / 2  # a tie counts as half
        ratio = np.where(self.week > 0, np.inf, 1.0)
        np.divide(self.week, self.week_before, out=ratio, where=self.week_before > 0)
        change = quantiles(ratio - 1, MEDIAN_AND_ENDS)
        is_known = np.isfinite(change) & (np.median(self.week_before) > 0)
        return [
            *quantiles(self.trend, MEDIAN_AND_ENDS),
            chance,
            *np.where(is_known, change, np.nan),
            float(np.median(self.fortnight)),
        ]


def weekly_growth(later: Floats, earlier: Floats, days: int = WEEK) -> Floats:
    """The daily growth rate between two weeks' counts that are `days` apart."""
    later, earlier = np.maximum(later, 0), np.maximum(earlier, 0)
    return np.log((later + HALF_A_CASE) / (earlier + HALF_A_CASE)) / days


def _steps_compared(task: Task) -> int:
    """A week's steps, or half the history where that is under two weeks."""
    history = int(task.window.time_of(task.headline_day)) + 1
    return min(task.axis.span, max(history // 2, 0))
