"""Fit each series' curve and noise to years of weekly or monthly counts.

Past outbreaks are weighted down as in Noufaily et al., "An improved algorithm for outbreak
detection in multiple surveillance systems". Each series' slope and season are shrunk to those of
all areas together, by as much as the areas are alike. The noise is last fitted to the errors of
predicting each year from the years before it, so it includes the error of the curve itself.
"""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.time_axis import YEAR
from nowcast_core.seasons.curves import WAVES, Curves, bounded_exp, terms
from nowcast_core.seasons.noise import Noise

HARMONICS = 6  # or one for every three periods of the year, if that is fewer
# Prior standard deviations on the log scale: of a year's change, and of the first harmonic.
SLOPE_SD, SEASON_SD = 0.15, 1.5
YEARS_FOR_SLOPE = 3  # with fewer, a slope cannot be told from a mild and a severe season
DISCOUNT = 0.7  # a year's weight over that of the next, since trends bend
OUTLIER = 2.58  # standard deviations, as in Noufaily et al.
ROUNDS, STEPS = 4, 2  # of estimating the noise, and of scoring in each
LONGEST_STEP = 2.0  # on the log scale


@dataclass(frozen=True, eq=False)
class Fitted:
    curves: Curves
    noise: Noise
    held_out: Floats  # [series, year, term], the coefficients that predict each year, newest first


def fit(counts: Floats, together: Floats, days: Floats, lengths: Floats) -> Fitted:
    """From counts [series, period], NaN where unknown, and those of all areas together [period].

    The periods are consecutive, and have these middle days and lengths in days.
    """
    return _fit(counts, days, lengths, _fit(together[None], days, lengths, None))


def _fit(counts: Floats, days: Floats, lengths: Floats, common: Fitted | None) -> Fitted:
    known, spacing, origin = np.isfinite(counts), float(lengths.mean()), float(days[-1])
    y = np.where(known, counts, 0).clip(0)
    harmonics = min(HARMONICS, round(YEAR / spacing) // 3)
    x = terms(days - origin, harmonics)
    products = (x[:, :, None] * x[:, None]).reshape(len(x), -1)
    age = (origin - days + spacing / 2) // YEAR
    years = [age == year for year in np.unique(age)]
    covered = np.array([known[:, t].any(axis=0) @ lengths[t] + spacing / 2 for t in years]) / YEAR
    used = _years_used(covered)
    cycles = np.r_[0, 0, np.arange(1, harmonics + 1).repeat(2)]  # a year, of each term
    slope_sd = SLOPE_SD if covered.sum() >= YEARS_FOR_SLOPE else 1e-4
    vague = np.r_[100.0, slope_sd, SEASON_SD / cycles[WAVES] ** 2] ** 2
    centre = np.zeros(len(vague)) if common is None else common.curves.coefficients[0]

    beta = np.zeros((len(y), len(vague)))
    beta[:, 0] = np.log((y.sum(axis=1) + 0.5) / (known @ lengths).clip(1))
    noise, prior, trust = Noise.guess(len(y)), vague, known.astype(float)
    penalty = np.tile(1 / vague, (len(y), 1))
    for round_ in range(ROUNDS):
        for _ in range(STEPS):
            eta, season = beta @ x.T, beta[:, WAVES] @ x[:, WAVES].T
            of_u = noise.log_variance(season)
            residual, variance = noise.residuals(y, bounded_exp(eta) * lengths, of_u)
            weight = trust / variance
            response = weight * (eta + residual)
            information = np.stack([weight[:, t] @ products[t] for t in years], axis=1)
            score = np.stack([response[:, t] @ x[t] for t in years], axis=1)
            score[:, :, 0] += 0.5 / len(years)  # half a case, so that a series of zeros has a level
            if round_:  # in the first, the noise is only a guess
                share = (weight * of_u).sum(1) / trust.sum(1).clip(1)
                penalty = (1 + share[:, None] * (noise.spectrum(cycles, spacing) - 1)) / prior
            covariance = np.linalg.inv(_penalised(used[-1] @ information, penalty))
            step = np.einsum("sij,sj->si", covariance, used[-1] @ score + penalty * centre) - beta
            beta += step / (np.abs(step @ x.T).max(axis=1, keepdims=True) / LONGEST_STEP).clip(1)
            if round_:
                determined = 1 - np.einsum("sii->si", covariance) * penalty
                prior = _learned_prior(beta - centre, determined, vague)
                if common is None:  # one slope says nothing of how large slopes are
                    prior[1] = vague[1]
        typical, season = bounded_exp(beta @ x.T) * lengths, beta[:, WAVES] @ x[:, WAVES].T
        noise = noise.refitted(y, typical, season, trust > 0.5, spacing)
        trust = known * _robust_weights(noise, y, typical, season)

    centres = centre if common is None else common.held_out[0]
    held_out = np.linalg.solve(
        _penalised(used[:-1] @ information, penalty[:, None]),
        (used[:-1] @ score + penalty[:, None] * centres)[..., None],
    )[..., 0]
    predicted = np.hstack([held_out[:, i] @ x[t].T for i, t in enumerate(years)][::-1])
    noise = noise.refitted(y, bounded_exp(predicted) * lengths, season, trust > 0.5, spacing)
    noise = noise.widened(known.sum(axis=1), known @ lengths / YEAR)
    return Fitted(Curves(beta, origin), noise, held_out)


def _years_used(covered: Floats) -> Floats:
    """[fit, year] The weights that predict each year, newest first, and last the present.

    The oldest years have too short a past, so they are predicted from all the others.
    """
    predicted, used = np.r_[np.arange(len(covered)), -1][:, None], np.arange(len(covered))
    has_past = (used > predicted) @ covered >= YEARS_FOR_SLOPE
    allowed = np.where(has_past[:, None], used > predicted, used != predicted)
    return allowed * DISCOUNT ** (np.abs(used - predicted) - 1.0)


def _penalised(information: Floats, penalty: Floats) -> Floats:
    """[..., term, term] from the flattened information and the diagonal to add to it."""
    size = penalty.shape[-1]
    square = information.reshape(*information.shape[:-1], size, size)
    return square + penalty[..., None] * np.eye(size)


def _learned_prior(departures: Floats, determined: Floats, vague: Floats) -> Floats:
    """[term] How far series differ, by MacKay's update. With no evidence, the vague prior."""
    evidence, squares = determined.clip(0).sum(axis=0), (departures**2).sum(axis=0)
    for sums in (evidence, squares):  # a harmonic's cosine and sine are alike
        sums[WAVES] = sums[WAVES].reshape(-1, 2).sum(axis=1).repeat(2)
    learned = (squares + 0.01 * vague) / (evidence + 0.01)
    return np.r_[vague[0], learned[1:].clip(max=4 * vague[1:])]


def _robust_weights(noise: Noise, counts: Floats, typical: Floats, season: Floats) -> Floats:
    """Noufaily et al.'s for high counts, and Huber's milder ones for low, which may be a trend."""
    residual, variance = noise.residuals(counts, typical, noise.log_variance(season))
    root = 2 * (np.sqrt(counts / typical) - 1)  # takes the skew out of small counts
    z = np.where(residual > 0, np.minimum(residual, root), residual) / np.sqrt(variance)
    return np.where(z > OUTLIER, 1 / z.clip(1) ** 2, OUTLIER / (-z).clip(OUTLIER))
