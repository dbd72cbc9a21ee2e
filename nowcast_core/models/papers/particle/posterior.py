"""Inference for one series of reports: evidence, smoothed paths, final counts and predictions."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, log_ndtr

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.models.interface import OneStep
from nowcast_core.models.papers.lag_priors import LatestReports
from nowcast_core.models.papers.particle import emission, filtering

EVIDENCE_PARTICLES = 64  # with the guide, enough for the log evidence to within about 0.25
SWEEPS = 2  # over the guide's sites, once every day has had its turn
LOOK_BACK = 8  # days refitted after each new one, for predictions that allow for a jump
MOST_MOVES = 6  # Metropolis sweeps: as many as there are paths to an ancestor, up to this
# The tables reach this many times the largest count that any day's report suggests.
HEADROOM = 8.0


@dataclass(frozen=True, eq=False)
class Series:
    """One area's latest reports, with the priors that go with them."""

    reported: Floats  # [day], not negative
    completeness: Floats  # [day, (α, β)]; β = 0 for a complete report
    weekend: Floats  # [day, (a, b)]; a = 0 for a day with no factor
    level: float  # λ₀ ~ N(level, level_sd²), cut at zero
    level_sd: float
    drift_sd: float  # κ₀ ~ N(0, drift_sd²)

    @property
    def scaled_up(self) -> Floats:
        return LatestReports(self.reported, self.completeness).scaled_up


@dataclass(frozen=True, eq=False)
class _Run:
    """The filter's results, laid out as in `filtering`. All but the first are for its last σ."""

    log_evidence: Floats
    walk: Floats
    sites: Floats
    ahead: Floats
    paths: Floats


class Posterior:
    """A series with its likelihoods tabulated, ready for any σ."""

    def __init__(self, series: Series) -> None:
        self._series = series
        self._days = np.column_stack([series.reported, series.completeness, series.weekend])
        self._days = self._days.astype(float, order="C")
        shape = (len(self._days), emission.MAX_KNOTS, 5)
        self._by_rate, tables = np.empty(shape), np.empty(shape)
        self._sizes: Ints = np.empty(len(self._days), np.int64)
        self._running = np.empty(emission.MAX_KNOTS * emission.SLICES)
        top = np.log(HEADROOM * (max(series.scaled_up.max(), series.level + series.level_sd) + 10))
        emission.tabulate(self._days, top, self._by_rate, tables, self._sizes, self._running)
        self._model = (tables, self._sizes, float(series.level))

    def log_evidence(
        self, sigmas: Floats, rng: np.random.Generator, particles: int = EVIDENCE_PARTICLES
    ) -> Floats:
        """Equation 29 at each σ. All share their random numbers, so the curve is smooth."""
        return self._filter(sigmas, *self._noise(particles, rng)).log_evidence

    def intensity(self, sigma: float, draws: int, rng: np.random.Generator) -> Floats:
        """[day, draw] Joint draws of λ given every report."""
        run = self._filter([sigma], *self._noise(draws, rng))
        ancestors = int(np.count_nonzero(np.diff(run.paths[0]))) + 1  # they stay in order
        shape = (min(draws // ancestors, MOST_MOVES), *run.paths.shape)
        noise = rng.standard_normal(shape), rng.standard_exponential(shape)
        filtering.move_paths(*self._model, run.walk, run.sites, *noise, run.paths)
        return run.paths

    def counts(self, intensity: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """[day, draw] The final counts and the weekend factors that go with draws of λ."""
        rate, factor = intensity.copy(), np.ones_like(intensity)
        for day in np.flatnonzero(self._series.weekend[:, 0]):
            table = self._by_rate[day, : self._sizes[day]]
            dither, uniform = rng.random((2, intensity.shape[1]))
            place = np.interp(np.log(intensity[day]), table[:, 0], np.arange(len(table)))
            knot = np.maximum((place + dither).astype(np.int64), 1)
            a, b = self._days[day, 3:]
            emission.draw_weekend(table, a, b, knot, uniform, self._running, rate[day])
            factor[day] = rate[day] / np.exp(table[knot, 0])
        count = np.empty_like(rate)
        noise = rng.random(rate.shape), rng.standard_normal(rate.shape)
        emission.draw_counts(self._days, rate, *noise, count)
        return count, factor

    def one_step(self, sigma: float) -> OneStep:
        """Each day as the days before it predict it, with λ taken as normal and cut at zero."""
        quiet = np.zeros((len(self._days), 1)), np.zeros(len(self._days))  # no particle is needed
        ahead = self._filter([sigma], *quiet, LOOK_BACK).ahead
        below = np.empty(len(ahead))
        filtering.report_below(*self._model[:2], self._days, ahead, below)
        sd = np.sqrt(ahead[:, 1])
        height = ahead[:, 0] / sd
        log_density = np.minimum(ahead[:, 2] - log_ndtr(height), 0.0)
        hazard = np.sqrt(2 / np.pi) / erfcx(-np.minimum(height, 30) / np.sqrt(2))
        mean = sd * (height + hazard)
        variance = sd**2 * (1 - hazard * (height + hazard)).clip(0)

        a, b = np.where(self._days[:, 3:4] > 0, self._days[:, 3:], [1.0, 0.0]).T
        factor = a / (a + b)
        square = factor * (a + 1) / (a + b + 1)
        return OneStep(
            count_mean=factor * mean,
            count_variance=factor * mean + square * variance + (square - factor**2) * mean**2,
            report_log_density=log_density,
            report_cdf=(below + np.exp(log_density) / 2).clip(0, 1),
        )

    def _noise(self, particles: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return rng.standard_normal((len(self._days), particles)), rng.random(len(self._days))

    def _filter(
        self, sigmas: ArrayLike, normal: Floats, uniform: Floats, look_back: int = 0
    ) -> _Run:
        days, particles = normal.shape
        walks = np.square(sigmas, dtype=float)[:, None].repeat(days, axis=1)
        walks[:, 0] = self._series.level_sd**2
        walks[:, 1:2] += self._series.drift_sd**2
        sites, ahead = np.empty((2, days, 3))
        run = _Run(np.empty(len(walks)), walks[-1], sites, ahead, np.empty(normal.shape))
        filtering.filter_each(
            *self._model, walks, _visits(days, look_back), normal, uniform, sites,
            np.empty((days, 6)), ahead, np.empty(normal.shape, np.int64), np.empty((2, particles)),
            run.paths, run.log_evidence,
        )  # fmt: skip
        return run


@lru_cache(maxsize=16)
def _visits(days: int, look_back: int) -> Ints:
    """The order in which the guide's sites are fitted."""
    visits = []
    for day in range(days):
        visits.append((day, day))
        if look_back:
            visits += [(earlier, day) for earlier in range(max(day - look_back, 0), day + 1)]
    return np.array(visits + [(day, days - 1) for day in range(days)] * SWEEPS)
