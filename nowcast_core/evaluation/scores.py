"""Proper scores of predictions against the truth. Lower is better; the unit is the count's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nowcast_core.data.arrays import Bools, Floats

# The share of a rate or ratio by which storing it may have changed it.
ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class IntervalScore:
    """The weighted interval score's three parts, which add up to it."""

    dispersion: Floats
    overprediction: Floats
    underprediction: Floats

    @property
    def total(self) -> Floats:
        return self.dispersion + self.overprediction + self.underprediction


def interval_score(quantiles: Floats, levels: ArrayLike, truth: ArrayLike) -> IntervalScore:
    """WIS of quantiles [..., level] at ascending levels that are symmetric about a median.

    Bracher et al., "Evaluating epidemic forecasts in an interval format", equation 1.
    """
    levels, truth = np.asarray(levels), np.asarray(truth)[..., None]
    half = len(levels) // 2
    lower, upper = quantiles[..., : half + 1], quantiles[..., half:][..., ::-1]
    weight = np.r_[np.ones(half), 0.5] / (half + 0.5)
    return IntervalScore(
        _weigh(levels[: half + 1] * (upper - lower), weight),
        _weigh((lower - truth).clip(0), weight),
        _weigh((truth - upper).clip(0), weight),
    )


def crps(draws: Floats, truth: ArrayLike) -> Floats:
    """E|X − y| − E|X − X′| / 2 for the empirical distribution of draws [..., draw]."""
    size = draws.shape[-1]
    spread = _weigh(np.sort(draws, axis=-1), (2 * np.arange(size) + 1 - size) / size**2)
    return np.abs(draws - np.asarray(truth)[..., None]).mean(axis=-1) - spread


def covers(lower: Floats, upper: Floats, truth: Floats) -> Bools:
    """A value that is never revised is an end of its own interval, however each was rounded."""
    slack = ROUNDING * np.abs(truth) * (truth % 1 != 0)
    return (lower - slack <= truth) & (truth <= upper + slack)


def _weigh(values: Floats, weights: Floats) -> Floats:
    """A weighted sum. A matrix product's last digits would depend on the number of threads."""
    return (values * weights).sum(axis=-1)
