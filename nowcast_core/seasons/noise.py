"""How ordinary counts vary about their typical level μ.

    a count has mean μ eᵘ and variance φ μ eᵘ
    u ~ Normal(0, σ²),    σ² = lasting · (the season's factor)^tilt

Given u, periods are independent. u lasts, as when a season comes early or is severe. Its
autocorrelation and the tilt are the whole feed's; φ and `lasting` are each series' own.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import ndtri, stdtrit

from nowcast_core.data.arrays import Bools, Floats
from nowcast_core.data.time_axis import YEAR
from nowcast_core.seasons.shrinkage import shrink

FURTHEST = 5.0  # standard deviations; no residual counts for more
MEMORIES = np.array([14.0, 56.0, 224.0])  # days; the autocorrelation is a mix of these decays
LARGEST_VARIANCE = 4.0  # of u: an interval of a factor of fifty either way
TRIMMED_VARIANCE = 0.963  # of a standard normal, without what would be taken for outbreaks
STEPS = 2
FEWEST_DEGREES = 4  # of freedom; with fewer, Student's interval says nothing


@dataclass(frozen=True, eq=False)
class Noise:
    dispersion: Floats  # [series], φ
    lasting: Floats  # [series]
    tilt: float
    memory: Floats  # the weights of MEMORIES

    @classmethod
    def guess(cls, series: int) -> "Noise":
        evenly = np.full(len(MEMORIES), 1 / len(MEMORIES))
        return cls(np.ones(series), np.full(series, 0.25), 0.0, evenly)

    def log_variance(self, season: Floats) -> Floats:
        """[series, period] σ², from the log of the season's factor."""
        return (self.lasting[:, None] * np.exp(self.tilt * season)).clip(1e-6, LARGEST_VARIANCE)

    def correlation(self, days_apart: Floats) -> Floats:
        return np.exp(-np.abs(days_apart)[..., None] / MEMORIES) @ self.memory

    def spectrum(self, cycles: Floats, spacing: float) -> Floats:
        """How many periods of u give one piece of evidence on a wave of so many cycles a year."""
        reach = round(10 * MEMORIES[-1] / spacing)
        apart = spacing * np.arange(-reach, reach + 1)
        return np.cos(2 * np.pi * cycles[:, None] * apart / YEAR) @ self.correlation(apart)

    def residuals(self, counts: Floats, typical: Floats, of_u: Floats) -> tuple[Floats, Floats]:
        """Estimates of u and their variances, given its own.

        They are log(count / μ) for large counts and (count − μ) / μ for small ones. The offset c
        that blends the two leaves them unbiased to second order.
        """
        dispersion = self.dispersion[:, None]
        c = dispersion / of_u
        found = np.log((counts + c) / (typical + c)) * (1 + c / typical)
        return found, dispersion / typical + of_u

    def refitted(
        self, counts: Floats, typical: Floats, season: Floats, known: Bools, spacing: float
    ) -> "Noise":
        """Estimates by moments, with outliers clipped. Periods are `spacing` days apart."""
        noise, periods = self, known.sum(axis=1).clip(1)
        gaps = np.arange(1, round(YEAR / 2 / spacing))
        decays = np.exp(-spacing * gaps[:, None] / MEMORIES)
        for _ in range(STEPS):
            log_variance = noise.log_variance(season)
            residual, variance = noise.residuals(counts, typical, log_variance)
            z = known * (residual / np.sqrt(variance)).clip(-FURTHEST, FURTHEST)
            share = known * log_variance / variance  # of z's variance, from u
            seen, due = (_lagged_products(x, len(gaps)) for x in (z, np.sqrt(share)))

            weight = share.sum(axis=1) / periods
            memory = _mixture(decays, weight @ seen / (weight @ due + 1e-12)) + 1e-3
            memory /= memory.sum()
            near = decays @ memory / gaps
            per_unit = (due * (decays @ memory)) @ near / noise.lasting + 1e-12
            error = periods * (near**2).sum() / per_unit**2
            lasting = shrink(seen @ near / per_unit, error, maybe_zero=True)

            squares, of_u = (z**2).sum(axis=1), share.sum(axis=1) / noise.lasting + 1e-12
            lasting = np.minimum(lasting, squares / of_u).clip(1e-6)
            counting = (known - share).sum(axis=1) / noise.dispersion + 1e-12
            dispersion = ((squares - lasting * of_u) / counting).clip(1)
            error = np.where(known.any(axis=1), 2 / periods, np.inf)  # of a variance's logarithm
            dispersion = np.exp(shrink(np.log(dispersion), error))
            noise = Noise(dispersion, lasting, noise.tilt, memory)._tilted(z, share, season)
        return noise

    def widened(self, periods: Floats, years: Floats) -> "Noise":
        """To Student's 95% intervals. Only years tell how seasons differ, so u gains the more."""
        phi, lasting = (
            (stdtrit(degrees.clip(FEWEST_DEGREES), 0.975) / ndtri(0.975)) ** 2 / TRIMMED_VARIANCE
            for degrees in (periods, years - 2)  # the level and the slope take two
        )
        return replace(self, dispersion=self.dispersion * phi, lasting=self.lasting * lasting)

    def _tilted(self, z: Floats, share: Floats, season: Floats) -> "Noise":
        """Scoring for the tilt, with a standard normal prior. Each series keeps its scale."""
        middle = (share * season).sum(axis=1) / share.sum(axis=1).clip(1e-9)
        effect = share * (season - middle[:, None])
        slope = (effect * (z**2 - 1)).sum() / 2 - self.tilt
        step = float(np.clip(slope / ((effect**2).sum() / 2 + 1), -0.5, 0.5))
        return replace(self, lasting=self.lasting * np.exp(-step * middle), tilt=self.tilt + step)


def _mixture(curves: Floats, target: Floats) -> Floats:
    """Non-negative least squares, over every subset of the few columns.

    SciPy's would take longer to import than the whole baseline takes to fit.
    """
    subsets = product((0, 1), repeat=curves.shape[1])
    fits = [np.linalg.lstsq(curves * subset, target)[0] for subset in subsets]
    allowed = (fit.clip(0) for fit in fits if fit.min() > -1e-9)
    return min(allowed, key=lambda fit: float(((curves @ fit - target) ** 2).sum()))


def _lagged_products(values: Floats, gaps: int) -> Floats:
    """[series, gap] The sums of products of values one period apart, two apart, and so on."""
    values = values.astype(np.float32)
    pairs = ((values[:, gap:], values[:, :-gap]) for gap in range(1, gaps + 1))
    return np.stack([np.einsum("st,st->s", *pair) for pair in pairs], axis=1, dtype=float)
