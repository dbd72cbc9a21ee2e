"""How the intensity and the forecast would move if the final counts were other than drawn."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from nowcast_core.data.arrays import Floats
from nowcast_core.data.calendar import WEEK
from nowcast_core.models.pooled.hazard.inference.layout import Layout
from nowcast_core.models.pooled.hazard.inference.tier import Tier
from nowcast_core.models.pooled.margins import OFFSET


@dataclass(frozen=True, eq=False)
class Smoother:
    """A Gaussian process on log counts, with the prior of an area's level over all tiers."""

    layout: Layout
    level: Floats  # [time + horizon, time + horizon], for the drawn days and three weeks before
    intensity: Floats  # the same
    mean: Floats  # [area, time], expected counts

    @classmethod
    def of(cls, tiers: list[Tier]) -> "Smoother":
        layout = tiers[-1].outputs.layout
        first = max(layout.steps - layout.days - 3 * WEEK, 0)
        return cls(
            layout,
            np.sum([tier.level_covariance[first:, first:] for tier in tiers], axis=0),
            np.sum([tier.intensity_covariance[first:, first:] for tier in tiers], axis=0),
            np.exp(tiers[-1].surface.level[:, first : layout.steps]).astype(np.float32),
        )

    def gains(self, area: int, days: int) -> tuple[Floats, Floats]:
        """The regressions on log(count + 2) of the first `days` drawn days: of the log intensity,
        from the day before those, and of the log level on the days after them.
        """
        first = self.mean.shape[1] - self.layout.days
        mean = self.mean[area, : first + days] + 1e-6
        known, unit = len(mean), np.eye(len(mean))[:, first:]
        inverse = lapack.dposv(self.level[:known, :known] + np.diag(1 / mean), unit)[1]
        inverse *= 1 + OFFSET / mean[first:]
        times = np.arange(first - 1, len(self.level)).clip(0)
        return self.intensity[times, :known] @ inverse, self.level[known:, :known] @ inverse
