"""The scale that forecasts are made on, where areas of any size and unit look alike."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Floats

# Of Box and Cox's transformation. Just above the logarithm's zero, so that large counts, which
# vary less in proportion, get somewhat narrower intervals.
POWER = 0.1
# The quantile of an area's history that stands for its usual peak.
PEAK = 0.95
# A rate that is smoother than a count of this size is taken to be as noisy as one.
MOST_CASES = 1e5


@dataclass(frozen=True, eq=False)
class Scale:
    """Zero at an area's usual peak. A step of 0.1 is a change of about 10%."""

    case: Floats  # [area], the value of one case: 1 for counts
    peak: Floats  # [area], with one case added

    @classmethod
    def of(cls, values: Floats, is_rate: bool) -> "Scale":
        """From [area, period], with NaN where unknown."""
        values = np.where(np.isnan(values).all(axis=1, keepdims=True), 0.0, values)
        case = _one_case(values) if is_rate else np.ones(len(values))
        return cls(case, np.nanquantile(values, PEAK, axis=1) + case)

    def __getitem__(self, area: int) -> "Scale":
        return Scale(self.case[area, None], self.peak[area, None])

    def forward(self, values: Floats) -> Floats:
        return (self._relative(values) ** POWER - 1) / POWER

    def back(self, scaled: Floats) -> Floats:
        relative = (1 + POWER * scaled).clip(0) ** (1 / POWER)
        return (relative * self.peak[:, None] - self.case[:, None]).clip(0)

    def noise(self, values: Floats) -> Floats:
        """The standard deviation that counting alone gives a value, on this scale."""
        return self._relative(values) ** POWER / np.sqrt(values.clip(0) / self.case[:, None] + 1)

    def _relative(self, values: Floats) -> Floats:
        return (values.clip(0) + self.case[:, None]) / self.peak[:, None]


def _one_case(rates: Floats) -> Floats:
    """[area] The unit in which the rates would be as rough as Poisson counts.

    The square root of such a count has a variance of 1/4, so its second difference has one of 3/2.
    """
    bends = np.abs(np.diff(np.sqrt(rates.clip(0)), 2, axis=1))
    mean_bend = np.nansum(bends, axis=1) / np.isfinite(bends).sum(axis=1).clip(1)
    mean = np.nanmean(rates, axis=1)
    least = np.where(mean > 0, mean, mean.mean() or 1.0) / MOST_CASES
    return np.maximum(np.pi / 2 * mean_bend**2 / 1.5, least)
