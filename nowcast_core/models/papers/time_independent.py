"""The models of Jersakova et al. that complete each day on its own: sections 5.1 and 5.2.

Both sample the final count x by Metropolis-Hastings, from its prior times the beta-binomial
likelihood of the latest report. Only the prior differs.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numba import njit

from nowcast_core.data.arrays import Floats
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws
from nowcast_core.models.papers.lag_priors import (
    DATES,
    Completeness,
    LatestReports,
    check_options,
    latest_reports,
    learn_completeness,
)
from nowcast_core.models.papers.on_days import counts_on_days, intensity_on_days

BURN_IN = 500
THINNING = 10  # steps between draws, which leaves them nearly independent
FEASIBLE = 2.0  # times the largest recent count: where the flat prior ends
TREND = 0.25  # how far the intensity may have moved from the settled dates' mean, as a share


@dataclass(frozen=True)
class CountPrior:
    """p(x) ∝ Γ(shape + x) / (x! (1 + rate)ˣ) up to `most`. It is flat at shape 1 and rate 0."""

    shape: float = 1.0
    rate: float = 0.0
    most: float = math.inf


@dataclass(frozen=True)
class _TimeIndependent:
    name: ClassVar[str]

    draws: int = 1000
    hops: int = 0  # above 0, lag priors come from the areas within this many borders
    prior_dates: int | None = None  # settled dates behind a lag prior: 14, or 3 with hops

    def __post_init__(self) -> None:
        check_options(self.name, self.draws, self.hops, self.prior_dates)

    def learn(self, task: Task) -> Completeness:
        return learn_completeness(task, self.hops, self.prior_dates)


@dataclass(frozen=True)
class Thinning(_TimeIndependent):
    """Equation 8, with a flat prior on the counts that are feasible."""

    name: ClassVar[str] = "thinning"

    def draw(
        self, task: Task, shared: Completeness, area: int, rng: np.random.Generator
    ) -> AreaDraws:
        reports, start = latest_reports(task, shared, area), max(int(task.time[0]), 0)
        largest = reports.scaled_up[min(start, len(reports.count) - 1) :].max()
        flat = CountPrior(most=FEASIBLE * (largest + 3 * np.sqrt(largest + 1)))
        count = sample_counts(reports.count[start:], reports.priors[start:], flat, self.draws, rng)
        # A flat prior is no forecast, so days with no news take the recent counts' spread.
        later, _ = _without_news(task, reports, _recent(reports, shared), self.draws, rng)
        return AreaDraws(counts_on_days(task, area, start, np.vstack([count, later])))


@dataclass(frozen=True)
class GammaPoisson(_TimeIndependent):
    """Equation 13: each day's intensity has the same gamma prior, matched to recent counts.

    The intensity integrates out of the sampler, and is then drawn exactly, given the count.
    """

    name: ClassVar[str] = "gamma-poisson"

    def draw(
        self, task: Task, shared: Completeness, area: int, rng: np.random.Generator
    ) -> AreaDraws:
        reports, start = latest_reports(task, shared, area), max(int(task.time[0]), 0)
        prior = _recent(reports, shared)
        count = sample_counts(reports.count[start:], reports.priors[start:], prior, self.draws, rng)
        intensity = sample_intensity(count, prior, rng)
        later_count, later = _without_news(task, reports, prior, self.draws, rng)
        return AreaDraws(
            counts_on_days(task, area, start, np.vstack([count, later_count])),
            *intensity_on_days(task, start, np.vstack([intensity, later])),
        )


def sample_counts(
    reported: Floats, completeness: Floats, prior: CountPrior, draws: int, rng: np.random.Generator
) -> Floats:
    """[day, draw] Final counts, given reports [day] and their priors [day, (α, β)]."""
    count = np.repeat(reported[:, None].astype(float), draws, axis=1)
    shape, rate, most = float(prior.shape), float(prior.rate), float(prior.most)
    for day in np.flatnonzero(completeness[:, 1]):
        alpha, beta = completeness[day]
        _chain(float(reported[day]), alpha, beta, shape, rate, most, rng, count[day])
    return count


def sample_intensity(count: Floats, prior: CountPrior, rng: np.random.Generator) -> Floats:
    return rng.gamma(prior.shape + count, 1 / (prior.rate + 1))


def _recent(reports: LatestReports, shared: Completeness) -> CountPrior:
    """The gamma with the mean of the latest settled counts, and their spread beyond Poisson's."""
    counts = reports.scaled_up[: max(len(reports.count) - shared.settled + 1, 1)][-DATES:]
    mean = (counts.sum() + 0.5) / len(counts)
    variance = max(counts.var() - mean, 0.0) + (TREND * mean) ** 2 + mean / len(counts)
    return CountPrior(mean**2 / variance, mean / variance)


def _without_news(
    task: Task, reports: LatestReports, prior: CountPrior, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Counts and intensity from the prior alone, drawn by day so that the horizon alters none."""
    days = int(task.time[-1]) + 1 - max(len(reports.count), int(task.time[0]))
    count, intensity = np.empty((2, days, draws))
    for day in range(days):
        intensity[day] = rng.gamma(prior.shape, 1 / prior.rate, draws)
        count[day] = rng.poisson(intensity[day])
    return count, intensity


@njit(cache=True, nogil=True, error_model="numpy")
def _chain(
    y: float, alpha: float, beta: float, shape: float, rate: float, most: float,
    rng: np.random.Generator, count: Floats,
) -> None:  # fmt: skip
    """A random walk on v, where x = y + ⌊exp(v)⌋ − 1.

    On that scale one chain can cross from a spike at x = y to a tail of millions. Steps are of
    mixed sizes, about the width that the likelihood suggests.
    """
    guess = max(min(y * beta / alpha, most - y, shape / rate), 0.0)
    width = min(math.sqrt(1 / alpha + 1 / beta + 1 / (y + 1) + 1 / (guess + 1)), 2.0)
    v, x, current = math.log(guess + 1), y, -math.inf
    for step in range(BURN_IN + THINNING * len(count)):
        proposal = v + width * math.exp(2 - 4 * rng.random()) * (2 * rng.random() - 1)
        n = math.exp(proposal) // 1 - 1
        if 0 <= n <= most - y:
            value = proposal + math.lgamma(shape + y + n) - n * math.log1p(rate)
            value += math.lgamma(beta + n) - math.lgamma(n + 1) - math.lgamma(alpha + beta + y + n)
            if value - current > math.log(rng.random()):
                v, x, current = proposal, y + n, value
        if step >= BURN_IN:
            count[(step - BURN_IN) // THINNING] = x
