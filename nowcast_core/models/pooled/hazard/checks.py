"""What the fit implies: completeness by lag, and each date as predicted from earlier ones."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import WEEK
from nowcast_core.data.negative_binomial import log_mass_and_midpoint
from nowcast_core.data.task import Task
from nowcast_core.models.interface import LagPriors, OneStep
from nowcast_core.models.papers.lag_priors import match_moments
from nowcast_core.models.pooled.hazard.inference.tier import Tier
from nowcast_core.models.pooled.history import History
from nowcast_core.models.pooled.margins import OFFSET

# Completeness is judged on this many recent dates, and a prediction sees at least as many.
RECENT = 3 * WEEK
# However steady completeness has been, the part still waiting is uncertain by this share.
LEAST_WAITING_SD = 0.2


@dataclass(frozen=True, eq=False)
class Predictions:
    """The fields of `OneStep`, for the days up to the as-of date."""

    values: Floats  # [area, field of OneStep, day]

    def of_area(self, area: int, days: int) -> OneStep:
        values = np.full((self.values.shape[1], days), np.nan)
        values[:, : self.values.shape[2]] = self.values[area]
        return OneStep(*values)


def lag_priors(task: Task, history: History, hazard: Floats) -> LagPriors:
    """Betas with the mean and variance of the fitted completeness on recent dates."""
    lag = np.arange(len(task.window.lags)).clip(max=history.lags - 1)
    time = (history.steps - 1 - lag - np.arange(RECENT)[:, None]).clip(history.exists.argmax())
    complete = -np.expm1(-hazard[:, time, lag])
    return LagPriors(task.window.lags, *match_moments(complete.mean(axis=1), complete.var(axis=1)))


def predict_each_date(history: History, tiers: list[Tier]) -> Predictions:
    """Filter each area's own reports through the prior of its level, all tiers together."""
    areas, days = tiers[-1], history.days
    time = np.arange(max(history.steps - days - RECENT, 0), history.steps)
    lag = history.updated_lag[:, time]
    share, share_variance = _usual_completeness(history, areas.surface.hazard, time, lag)
    level, dispersion = areas.surface.level[:, time], areas.dispersion
    seen, expected = history.counts[:, time, -1], share * np.exp(level) + 1e-9
    usable = (lag >= 0) & history.exists[time] & (share > 1e-3)
    # The level is uncertain already by a Poisson count's worth; only the part reported adds more.
    noise = np.where(usable, (1 + (dispersion - 1) * (1 - share)) / expected + share_variance, 1e6)
    response = (
        level + np.log((seen + OFFSET) / (expected + OFFSET)) * (1 + OFFSET / expected) * usable
    )
    centre = level[:, : len(time) // 2 + 1].mean(axis=1)
    prior = np.sum([tier.level_covariance for tier in tiers], axis=0)[np.ix_(time, time)]
    factor = np.linalg.cholesky(prior + noise[:, :, None] * np.eye(len(time)))
    surprise = np.linalg.solve(factor, (response - centre[:, None])[..., None])[..., 0]
    sd = np.diagonal(factor, axis1=1, axis2=2)
    variance = (sd**2 - noise).clip(1e-9, 4)
    mean = np.exp((response - sd * surprise).clip(-20, 40) + variance / 2)
    report = (share * mean).clip(1e-9)
    excess = (dispersion - 1) * (1 - share) * report + report**2 * np.expm1(
        variance + share_variance
    )
    density, cdf = log_mass_and_midpoint(seen.round(), report, excess)
    values = np.stack([mean, mean + mean**2 * np.expm1(variance), density, cdf], axis=1)
    usable &= np.cumsum(usable, axis=1) > 1
    return Predictions(np.where(usable[:, None], values, np.nan)[..., -days:])


def _usual_completeness(
    history: History, hazard: Floats, time: Ints, lag: Ints
) -> tuple[Floats, Floats]:
    """[area, time] The share in by that lag on earlier dates, and the variance of its logarithm."""
    earlier = (time - np.arange(1, RECENT + 1)[:, None, None]).clip(history.exists.argmax())
    area = np.arange(len(hazard))[:, None]
    share = np.log(-np.expm1(-hazard[area, earlier, lag.clip(0)]) + 1e-6)
    # Each date is compared with the same weekday before it. The variance is of those errors.
    period = history.axis.span
    usual = (share[period - 1] + share[2 * period - 1]) / 2
    change = share[:WEEK] - (share[period : period + WEEK] + share[2 * period :][:WEEK]) / 2
    share_variance = (change**2).mean(axis=0) + (LEAST_WAITING_SD * np.expm1(usual)) ** 2
    return np.exp(usual).clip(max=1), share_variance.clip(max=2)
