"""The prior of the weekend factor (equation 16), learnt from all areas together."""

import numpy as np

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import SATURDAY, WEEK, is_holiday, weekday
from nowcast_core.data.task import Task
from nowcast_core.models.papers.lag_priors import match_moments

AUTHORS_MEAN, AUTHORS_VARIANCE = 0.75, 1 / 48  # of Beta(6, 2), which counts as one weekend day
HOLIDAY_PRIOR = (3.0, 1.0)  # holidays are too few to learn from, and differ widely
WEEKS = 6
# The integral over the factor resolves no narrower prior, and needs a and b of at least 1.
MAX_CONCENTRATION = 100.0
NO_FACTOR = (0.0, 0.0)


def learn_weekend_prior(task: Task, settled: int) -> tuple[float, float]:
    """Match a Beta to the weekend days' counts over the mean of the ten weekdays around them.

    Only reference dates at least `settled` days old are used. Poisson noise is taken out of the
    variance, and cells are weighted by how little of it they have.
    """
    days = task.window.reference_days[: max(len(task.window.reference_days) - settled, 0)]
    counts = task.window.latest[:, : len(days)].clip(0)
    holiday = is_holiday(days, task.holidays)
    working = (weekday(days) < SATURDAY) & ~holiday
    found, usual = [], []
    for day in np.flatnonzero((weekday(days) >= SATURDAY) & ~holiday)[-2 * WEEKS :]:
        saturday = day - (weekday(days[day]) - SATURDAY)
        around = np.arange(saturday - 5, saturday + WEEK)
        if around[0] >= 0 and around[-1] < len(days) and working[around].any():
            found.append(counts[:, day])
            usual.append(counts[:, around[working[around]]].mean(axis=1))
    expected = np.ravel(usual)
    ratio = np.ravel(found)[expected > 0] / expected[expected > 0]
    expected = expected[expected > 0]
    weight = expected / (expected + 1 / AUTHORS_VARIANCE)
    mean = (weight @ ratio + AUTHORS_MEAN) / (weight.sum() + 1)
    excess = (ratio - mean) ** 2 - mean / expected
    variance = (weight**2 @ excess + AUTHORS_VARIANCE) / ((weight**2).sum() + 1)

    mean = np.clip(mean, 1 / MAX_CONCENTRATION, 1 - 1 / MAX_CONCENTRATION)
    a, b = match_moments(mean, max(variance, mean * (1 - mean) / (MAX_CONCENTRATION + 1)))
    scale = 1 / min(float(a), float(b), 1.0)
    return float(a * scale), float(b * scale)


def factor_priors(days: Ints, prior: tuple[float, float], holidays: str | None) -> Floats:
    """[day, (a, b)], which is (0, 0) on a working day."""
    priors = np.where((weekday(days) >= SATURDAY)[:, None], prior, NO_FACTOR)
    priors[is_holiday(days, holidays)] = HOLIDAY_PRIOR
    return priors
