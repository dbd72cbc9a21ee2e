"""A series' trend and season. With t in years:

log(a day's count) = level + slope · t + Σₖ aₖ cos 2πkt + bₖ sin 2πkt
"""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.time_axis import YEAR

WAVES = slice(2, None)  # the terms of the season


@dataclass(frozen=True, eq=False)
class Curves:
    coefficients: Floats  # [series, term]
    origin: float  # the day at which t is zero

    def daily(self, days: Floats) -> Floats:
        """[series, day] The typical count of a day."""
        return bounded_exp(self.coefficients @ self._terms(days).T)

    def season(self, days: Floats) -> Floats:
        """[series, day] The log of the season's factor."""
        return self.coefficients[:, WAVES] @ self._terms(days)[:, WAVES].T

    def _terms(self, days: Floats) -> Floats:
        return terms(days - self.origin, self.coefficients.shape[1] // 2 - 1)


def terms(days: Floats, harmonics: int) -> Floats:
    """[day, term]"""
    t = days / YEAR
    angle = 2 * np.pi * t[:, None] * np.arange(1, harmonics + 1)
    waves = np.stack([np.cos(angle), np.sin(angle)], axis=2).reshape(len(t), -1)
    return np.column_stack([np.ones(len(t)), t, waves])


def bounded_exp(values: Floats) -> Floats:
    return np.exp(values.clip(-20, 30))
