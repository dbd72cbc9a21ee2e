"""The hazard model. Change it here: the inference takes any list of effects.

For a series (the whole feed, a region or an area), reference date t and lag k:

    exp(uₜ)                             the expected final count; u is the level
    gₜₖ                                 the hazard: the rate at which waiting cases are reported
    Sₜₖ = exp(−gₜ₀ − … − gₜₖ)           the share still waiting after lag k
    μₜₖ = exp(uₜ) (Sₜ,ₖ₋₁ − Sₜₖ)        the mean of the cases added at lag k
    (1 + batch) μₜₖ + scatter · ((1 − pₖ) μₜₖ)²    their variance; pₖ is the lag's usual share
    final count = count so far + NegativeBinomial(mean exp(uₜ) Sₜₖ)

A series' u and log g are its parent's plus a sum of independent Gaussian effects, listed below.
The variance of each effect, `batch` and `scatter` are learned from the feed, for each tier.
"""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import WEEK
from nowcast_core.models.pooled.history import History

# Standard deviations before the data speak, on the log scale.
TINY, SMALL, MODERATE, LARGE = 0.05, 0.1, 0.2, 0.5
# Those of a region or an area about its parent are this share of the whole feed's.
PART_SHARE = 0.7
# The prior on each log variance: a standard deviation may well be a third or thrice its guess.
LOG_VARIANCE_SD = 2.0
# A weak prior on the log intercept.
SIZE_SD = 3.0
BATCH_SD, SCATTER_SD = LARGE, SMALL
# Steps over which an effect is forgotten.
SHORT, MEDIUM, LONG = 4, 10, 40
# A week or a month moves the intensity, and habits, as far as this many daily steps do.
WEEKLY_PACE = 3
# An outbreak turns an area's growth this many steps before the as-of date, by about this much a
# day, which doubles the cases in two weeks. This share of areas has one.
TURNS, TURN_SD, OUTBREAK_SHARE = (7, 10, 14, 19, 25, 32), 0.05, 0.02
# Errors are drawn as Student's t: feeds misbehave more often than a normal law allows.
DEGREES_OF_FREEDOM = 6


@dataclass(frozen=True, eq=False)
class LevelEffect:
    covariance: Floats  # [time + horizon, time + horizon], at a standard deviation of one
    sd: float
    in_intensity: bool = True
    learned: bool = True
    start: float | None = None  # where the search for the whole feed's sd begins, if not at `sd`
    # If positive, it is kept only if it accounts for most of the growth over this many last steps.
    must_dominate: int = 0


@dataclass(frozen=True, eq=False)
class DelayEffect:
    covariance: Floats  # [report, report] or [time, time]
    sd: float
    reach: float  # the bins of lags over which it is forgotten
    by_report: bool = True


def level_effects(history: History) -> dict[str, LevelEffect]:
    """On u. The intensity is the part without noise or calendar.

    Steady growth and a sharp turn count only where they explain most of the recent growth. Else
    the slope of a wave's rise would go on after its peak, and the newest dates' noise be a trend.
    """
    time = np.arange(len(history.weekday)) - history.steps
    gap, pace, days = _gaps(time), pace_of(history), time * min(history.axis.step, WEEK)
    # Old dates may bend freely, so that an epidemic's steep start does not loosen today's trend.
    old = (-time / LONG - 1).clip(0)
    lately = (time + SHORT + 1).clip(0, SHORT)
    turn = np.minimum.outer(lately, lately) / SHORT**2  # a random walk over the newest dates
    steady = np.outer(days, days) / LONG**2
    effects = {
        "steady growth": LevelEffect(steady, TINY, start=1.0, must_dominate=LONG // 2),
        "wave": LevelEffect(_matern(gap * pace, LONG), LARGE),
        "bend": LevelEffect(_matern(gap * pace, MEDIUM), SMALL),
        "old bend": LevelEffect(np.outer(old, old) * _matern(gap, MEDIUM), LARGE, learned=False),
        "sharp turn": LevelEffect(turn, TINY, start=LARGE, must_dominate=SHORT),
        "noise": LevelEffect(np.eye(len(time)), TINY, in_intensity=False),
    }
    if history.axis.is_daily:
        calendar = _calendar(history.weekday, history.holiday)
        effects["calendar"] = LevelEffect(calendar, SMALL, in_intensity=False)
    return effects


def delay_effects(history: History) -> dict[str, DelayEffect]:
    """On log g."""
    gap = _gaps(np.arange(history.steps))
    effects = {
        "habit": DelayEffect(np.ones(gap.shape), LARGE, reach=1, by_report=False),
        "drift": DelayEffect(np.exp(-gap / MEDIUM), MODERATE, reach=2),
        "report": DelayEffect(np.eye(len(gap)), MODERATE, reach=4),
        "cell": DelayEffect(np.eye(len(gap)), MODERATE, reach=0),
    }
    if history.axis.is_daily:
        weekday, holiday = history.weekday[: history.steps], history.holiday[: history.steps]
        of_report, of_date = (_calendar(weekday, x) for x in (history.report_holiday, holiday))
        effects["report's calendar"] = DelayEffect(of_report, SMALL, reach=4)
        effects["date's calendar"] = DelayEffect(of_date, SMALL, reach=0, by_report=False)
    return effects


def outbreak_ramps(history: History) -> Floats:
    """[time + horizon, turn] What a turn of one adds to an area's u. In a forecast it fades."""
    time = np.arange(len(history.weekday)) - (history.steps - 1.0)
    time[history.steps :] = -SHORT * np.expm1(-time[history.steps :] / SHORT)
    return (time[:, None] + TURNS).clip(0) * pace_of(history)


# [shape, turn] The turns' standard deviations, for no outbreak, for one turn, and for all of them.
OUTBREAK_SHAPES = TURN_SD * np.vstack(
    [np.zeros(len(TURNS)), np.eye(len(TURNS)), np.ones(len(TURNS))]
)
OUTBREAK_PRIOR = np.r_[
    1 - OUTBREAK_SHARE, np.full(len(TURNS) + 1, OUTBREAK_SHARE / (len(TURNS) + 1))
]


def expected_cases(level: Floats, hazard: Floats) -> Floats:
    """[..., lag] μ, from u [...] and g [..., lag]."""
    waiting = level[..., None] + hazard - hazard.cumsum(axis=-1)
    return -np.exp(waiting.clip(max=50)) * np.expm1(-hazard)


def scatter_by_share(share: Floats) -> Floats:
    """A lag that brings nearly all cases cannot bring many more or fewer of them."""
    return (1 - share) ** 2 + 1e-6


def draw_cases(mean: Floats, batch: float, rng: np.random.Generator) -> Ints:
    """Negative binomial, with variance (1 + batch) · mean."""
    return rng.poisson(rng.standard_gamma(mean / batch) * batch)


def pace_of(history: History) -> int:
    return 1 if history.axis.is_daily else WEEKLY_PACE


def _gaps(values: Ints) -> Floats:
    return np.abs(np.subtract.outer(values, values))


def _matern(gap: Floats, length: float) -> Floats:
    """Matérn 3/2: a curve with a slope, which persists for about `length`."""
    scaled = np.sqrt(3) * gap / length
    return (1 + scaled) * np.exp(-scaled)


def _calendar(weekday: Ints, holiday: Bools) -> Floats:
    """A weekly pattern that changes slowly. Holidays share an effect, and each has its own."""
    gap = _gaps(np.arange(len(weekday)))
    pattern = ((_gaps(weekday) == 0) - 1 / WEEK) * np.exp(-gap / (4 * LONG))
    near = (gap <= 2) @ holiday
    return pattern + np.outer(holiday, holiday) + np.diag(2.0 * holiday + near / 2)
