"""From a task to one series for each area, and from its posterior to the area's draws."""

from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import WEEK, to_date
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Diagnostic, OneStep
from nowcast_core.models.papers.lag_priors import (
    Completeness,
    check_options,
    latest_reports,
    learn_completeness,
)
from nowcast_core.models.papers.on_days import counts_on_days, intensity_on_days
from nowcast_core.models.papers.particle.posterior import Posterior, Series
from nowcast_core.models.papers.particle.weekend import (
    MAX_CONCENTRATION,
    factor_priors,
    learn_weekend_prior,
)

LEAST_STEPS = 4 * WEEK  # the walk is fitted to at least this many reference dates
WARM_UP = WEEK  # and starts this many before the results, to forget its first prior
SIGMA_RATIO = 1.6  # between grid points; the evidence seldom tells closer ones apart
SIGMA_FLOOR = 0.02  # of the Poisson sd: over four weeks, as good as a straight line
FIRST_DRIFT = 0.1  # prior sd of a day's drift at the start, as a share of the level
UNPREDICTED = 2  # it takes two days to see a level and a drift
LEAST_PARTICLES = 200  # a filter with few is biased, so a few draws are kept from this many


@dataclass(frozen=True, eq=False, kw_only=True)
class ParticleShared(Completeness):
    weekend: Floats  # [time, (a, b)] on the window's axis, and on through the horizon


@dataclass(frozen=True)
class Particle:
    """Poisson counts about an intensity whose drift is a random walk, thinned by the delay.

    Jersakova et al., "Bayesian imputation of COVID-19 positive test counts for nowcasting under
    reporting lag". σ is the sd of the drift's change in one step, in counts. By default each area
    takes the σ with the most evidence, on a grid scaled to its counts.
    """

    name: ClassVar[str] = "particle"

    draws: int = 1000
    weekend: bool = True  # weekends and holidays have factors of their own
    weekend_prior: tuple[float, float] | None = None  # Beta(a, b); learnt by default
    sigma: float | None = None  # fixes σ
    sigma_scale: float | None = None  # averages over σ, under a half-normal prior of this scale
    hops: int = 0  # above 0, lag priors come from the areas within this many borders
    prior_dates: int | None = None  # settled dates behind a lag prior: 14, or 3 with hops

    def __post_init__(self) -> None:
        check_options(self.name, self.draws, self.hops, self.prior_dates)
        if self.sigma is not None and self.sigma_scale is not None:
            raise NowcastError("particle takes sigma (fixed) or sigma_scale (a prior), not both")
        for name, value in (("sigma", self.sigma), ("sigma_scale", self.sigma_scale)):
            if value is not None and not 0 < value < np.inf:
                raise NowcastError(f"particle needs {name} above 0, not {value!r}")
        prior = self.weekend_prior
        if prior is not None and not (
            len(prior) == 2 and min(prior) >= 1 and sum(prior) <= MAX_CONCENTRATION
        ):
            raise NowcastError(
                "particle needs weekend_prior = (a, b), each at least 1 and together at most "
                f"{MAX_CONCENTRATION:g}, not {prior!r}"
            )

    def learn(self, task: Task) -> ParticleShared:
        completeness = learn_completeness(task, self.hops, self.prior_dates)
        days = task.axis.between(task.window.reference_days[0], task.days[-1])
        weekend: Floats = np.zeros((len(days), 2))
        if self.weekend and task.axis.is_daily:
            prior = self.weekend_prior or learn_weekend_prior(task, completeness.settled)
            weekend = factor_priors(days, prior, task.holidays)
        return ParticleShared(**vars(completeness), weekend=weekend)

    def draw(
        self, task: Task, shared: ParticleShared, area: int, rng: np.random.Generator
    ) -> AreaDraws:
        start, series = _series(task, shared, area)
        end = start + len(series.reported)
        posterior = Posterior(series)
        sigmas = self._grid(series)
        evidence = posterior.log_evidence(sigmas, rng)
        chance = self._chances(sigmas, evidence)
        best = float(sigmas[chance.argmax()])
        intensity, sigma = _mix(posterior, sigmas, rng.multinomial(self.draws, chance), rng)
        count, factor = posterior.counts(intensity, rng)

        # The forecast draws last, so that the horizon leaves the nowcast as it is.
        later_count, later = _forecast(intensity, sigma, shared.weekend[end:], rng)
        count, intensity = np.vstack([count, later_count]), np.vstack([intensity, later])

        notes = [Diagnostic("sigma", "", best if self.sigma_scale is None else float(sigma.mean()))]
        notes += _curve("log_evidence", sigmas, evidence)
        if self.sigma_scale is not None:
            notes += _curve("sigma_probability", sigmas, chance)
        notes += _weekend_notes(task, start, series, factor)
        return AreaDraws(
            counts_on_days(task, area, start, count),
            *intensity_on_days(task, start, intensity),
            one_step=_align(posterior.one_step(best), task.time - start),
            diagnostics=(*notes, *shared.diagnostics(area)),
        )

    def _grid(self, series: Series) -> Floats:
        if self.sigma is not None:
            return np.array([float(self.sigma)])
        sizes = series.scaled_up
        low, high = SIGMA_FLOOR * np.sqrt(sizes.mean() + 0.1), sizes.max() + 1
        if self.sigma_scale is not None:
            low = min(low, self.sigma_scale / 10)
        return low * SIGMA_RATIO ** np.arange(np.log(high / low) / np.log(SIGMA_RATIO) + 1)

    def _chances(self, sigmas: Floats, evidence: Floats) -> Floats:
        """How the draws are shared among the grid's points."""
        if self.sigma_scale is None:
            return (np.arange(len(sigmas)) == evidence.argmax()).astype(float)
        width = np.diff(sigmas * np.sqrt(SIGMA_RATIO), prepend=0.0)
        score = evidence + np.log(width) - (sigmas / self.sigma_scale) ** 2 / 2
        chance = np.exp(score - score.max())
        return chance / chance.sum()


def _series(task: Task, shared: ParticleShared, area: int) -> tuple[int, Series]:
    """The reference dates that the walk is fitted to, and the first one's index in the window."""
    reports = latest_reports(task, shared, area)
    end = len(reports.count)
    start = max(min(end - LEAST_STEPS, int(task.time[0]) - WARM_UP), 0)
    level = float(reports.scaled_up[start : start + WEEK].mean())
    return start, Series(
        reports.count[start:],
        reports.priors[start:],
        shared.weekend[start:end],
        level=level,
        level_sd=level + 1,
        drift_sd=FIRST_DRIFT * (level + 1) * np.sqrt(task.window.step),
    )


def _mix(
    posterior: Posterior, sigmas: Floats, shares: Ints, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Paths [day, draw] in random order, `shares` of them at each σ, and each one's σ."""
    paths = []
    for sigma, share in zip(sigmas[shares > 0], shares[shares > 0], strict=True):
        particles = max(share, LEAST_PARTICLES)
        kept = rng.permutation(particles)[:share]
        paths.append(posterior.intensity(sigma, particles, rng).take(kept, axis=1))
    if len(paths) == 1:
        return paths[0], sigmas.repeat(shares)
    order = rng.permutation(shares.sum())
    return np.hstack(paths).take(order, axis=1), sigmas.repeat(shares)[order]


def _forecast(
    intensity: Floats, sigma: Floats, weekend: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Counts and intensity on days with no report. A path that reaches zero loses its drift."""
    counts, levels = np.empty((2, len(weekend), len(sigma)))
    level, drift = intensity[-1], intensity[-1] - intensity[max(len(intensity) - 2, 0)]
    for day, (a, b) in enumerate(weekend):
        levels[day] = np.maximum(level + drift + sigma * rng.standard_normal(len(sigma)), 0.0)
        level = levels[day]
        drift = np.where(level > 0, level - (levels[day - 1] if day else intensity[-1]), 0.0)
        counts[day] = rng.poisson(level * (rng.beta(a, b, len(sigma)) if a else 1.0))
    return counts, levels


def _align(one_step: OneStep, rows: Ints) -> OneStep:
    size = len(one_step.count_mean)
    known, inside = (rows >= UNPREDICTED) & (rows < size), rows.clip(0, size - 1)
    return OneStep(
        *(np.where(known, getattr(one_step, f.name)[inside], np.nan) for f in fields(OneStep))
    )


def _curve(name: str, sigmas: Floats, values: Floats) -> list[Diagnostic]:
    points = zip(sigmas.tolist(), values.tolist(), strict=True)
    return [Diagnostic(name, f"{sigma:.4g}", value) for sigma, value in points]


def _weekend_notes(task: Task, start: int, series: Series, factor: Floats) -> list[Diagnostic]:
    """The posterior of each weekend factor among the result days."""
    days = task.window.reference_days[start : start + len(factor)]
    shown = (series.weekend[:, 0] > 0) & (days >= task.result_days[0])
    ordered = np.sort(factor[shown], axis=1)
    tail = int(0.025 * ordered.shape[1])
    summary = {
        "mean": ordered.mean(axis=1),
        "q0.025": ordered[:, tail],
        "q0.975": ordered[:, ~tail],
    }
    return [
        Diagnostic(f"weekend_factor_{name}", to_date(day).isoformat(), value)
        for name, values in summary.items()
        for day, value in zip(days[shown], values.tolist(), strict=True)
    ]
