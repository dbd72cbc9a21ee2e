"""Borrow across series: empirical Bayes for one noisy number in each."""

import numpy as np

from nowcast_core.data.arrays import Floats

ROUNDS = 10


def shrink(estimate: Floats, variance: Floats, maybe_zero: bool = False) -> Floats:
    """Posterior means under a normal law across series, the first axis, that is learned from them.

    A precise estimate stays as it is. One with an infinite variance becomes the common mean.
    With `maybe_zero` that mean is itself shrunk to zero, by as much as noise may explain it.
    """
    known = np.isfinite(estimate) & np.isfinite(variance)
    estimate, variance = np.where(known, estimate, 0), np.where(known, variance + 1e-12, np.inf)
    between = estimate.var(axis=0) + 1e-12
    for _ in range(ROUNDS):  # Fisher scoring of the marginal likelihood
        weight = 1 / (variance + between)
        mean = (weight * estimate).sum(axis=0) / weight.sum(axis=0).clip(1e-100)
        spread = np.where(known, (estimate - mean) ** 2 - variance, 0)
        between = ((weight**2 * spread).sum(axis=0) / (weight**2).sum(axis=0).clip(1e-100)).clip(0)
    if maybe_zero:
        mean = mean * (1 - 2 / (mean**2 * weight.sum(axis=0)).clip(2))
    return mean + (estimate - mean) * between / (variance + between)
