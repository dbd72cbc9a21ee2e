"""Joint draws: shocks that areas share, each area's own error, and then its counts."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.arrays import Floats, Ints
from nowcast_core.models.pooled.hierarchy import Tier
from nowcast_core.models.pooled.level import Level
from nowcast_core.task import Task

# Errors are Student's t: feeds misbehave more often than a normal law allows.
DEGREES_OF_FREEDOM = 6
# No draw strays from its median by more than this on the log scale.
FURTHEST = 5.0


@dataclass(frozen=True, eq=False)
class Spread:
    """Errors on the log scale, along a level's `output` axis."""

    sd: Floats  # [series, output]
    size_class: Ints  # [series]
    factor: Floats  # [size class, output, output], lower, of the correlation

    @classmethod
    def of(cls, level: Level) -> "Spread":
        factor = np.linalg.cholesky(level.correlation + 1e-6 * np.eye(level.sd.shape[1]))
        return cls(level.sd.astype(np.float32), level.size_class, factor.astype(np.float32))

    def draw(self, series: int, draws: int, rng: np.random.Generator) -> Floats:
        """[output, draw] In mirrored pairs. Forecasts come last, so they leave the rest alone."""
        factor = self.factor[self.size_class[series]] * self.sd[series, :, None]
        freedom = DEGREES_OF_FREEDOM
        scale = np.sqrt((freedom - 1) / rng.chisquare(freedom, draws // 2)).astype(np.float32)
        half = factor @ rng.standard_normal((len(factor), draws // 2), np.float32) * scale
        return np.concatenate([half, -half], axis=1)


def shared_shocks(task: Task, tiers: list[Tier], draws: int) -> Floats:
    """[group, output, draw] The errors of the tiers above the areas, added up."""
    shocks = np.zeros((1, tiers[0].level.sd.shape[1], draws), np.float32)
    for depth, tier in enumerate(tiers[:-1]):
        spread = Spread.of(tier.level)
        shocks = shocks[tier.parent]
        for series, shock in enumerate(shocks):
            shock += spread.draw(series, draws, task.generator(f"pooled {depth} {series}"))
    return shocks


def cases(rate: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
    """Negative binomial counts [day, draw] with variance dispersion · rate, drawn day by day."""
    size = dispersion - 1
    return np.array([rng.poisson(rng.standard_gamma(day / size) * size) for day in rate], float)
