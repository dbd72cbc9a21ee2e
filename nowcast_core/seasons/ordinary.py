"""The law of an ordinary count, and of any sum of them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from nowcast_core.data.arrays import Floats


@dataclass(frozen=True, eq=False)
class Law:
    """A count with the noise of `noise.py`, as the shifted log-normal with its three moments."""

    typical: Floats
    shift: Floats
    centre: Floats  # of log(count + shift)
    sd: Floats

    @classmethod
    def of(cls, typical: Floats, mean: Floats, independent: Floats, lasting: Floats) -> "Law":
        """From the two parts of the variance."""
        mean = mean.clip(1e-9)
        phi, w = (independent / mean).clip(1e-9), lasting / mean**2
        variance = phi * mean + lasting
        third = mean * phi * (2 * phi - 1).clip(phi) + 3 * phi * lasting + mean**3 * w**2 * (w + 3)
        cv = 2 * np.sinh(np.arcsinh(third / variance**1.5 / 2) / 3)  # skewness = cv³ + 3 cv
        scale, log_variance = np.sqrt(variance) / cv, np.log1p(cv**2)
        return cls(typical, scale - mean, np.log(scale) - log_variance / 2, np.sqrt(log_variance))

    def quantile(self, level: float) -> Floats:
        return np.rint(np.exp(self.centre + ndtri(level) * self.sd) - self.shift).clip(0)

    def tail(self, count: Floats) -> Floats:
        """The mid-p-value: the chance of more than the count, and half that of the count."""
        at_least, over = (
            ndtr((self.centre - np.log((count + half + self.shift).clip(1e-300))) / self.sd)
            for half in (-0.5, 0.5)
        )
        return (np.where(count > 0, at_least, 1) + over) / 2


@dataclass(frozen=True, eq=False)
class Ordinary:
    """The joint moments of some periods' counts, if the season were ordinary."""

    typical: Floats  # [series, period]
    mean: Floats
    independent: Floats  # the variance that periods do not share
    lasting: Floats  # the standard deviation that they do
    correlation: Floats  # [period, period], of that part

    def thinned(self, share: Floats) -> "Ordinary":
        """The cases reported so far, where each is in with this probability."""
        mean = share * self.mean
        independent = share**2 * self.independent + (1 - share).clip(0) * mean
        return Ordinary(
            share * self.typical, mean, independent, share * self.lasting, self.correlation
        )

    def covariance(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """[series, sum] Its two parts, between the sums made by two sets of weights."""
        lasting = []
        for a, b in zip(first, second, strict=True):
            i, j = np.flatnonzero(a), np.flatnonzero(b)
            shared = (self.lasting[:, i] * a[i]) @ self.correlation[np.ix_(i, j)]
            lasting.append((shared * self.lasting[:, j]) @ b[j])
        return self.independent @ (first * second).T, np.column_stack(lasting)

    def sums(self, weights: Floats) -> Law:
        """[series, sum] from weights [sum, period]."""
        parts = self.covariance(weights, weights)
        return Law.of(self.typical @ weights.T, self.mean @ weights.T, *parts)
