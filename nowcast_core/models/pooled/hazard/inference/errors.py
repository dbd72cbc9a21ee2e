"""Draw the posterior's errors: those that areas share, and each area's own."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.task import Task
from nowcast_core.models.pooled.hazard.equations import DEGREES_OF_FREEDOM
from nowcast_core.models.pooled.hazard.inference.conditioning import Outputs
from nowcast_core.models.pooled.hazard.inference.layout import Layout
from nowcast_core.models.pooled.hazard.inference.tier import Tier


@dataclass(frozen=True, eq=False)
class Spread:
    """Errors on the log scale."""

    layout: Layout
    sd: Floats  # [series, output]
    size_class: Ints  # [series]
    factor: Floats  # [size class, output, output], lower, of the correlation
    habits: Floats  # [day], the sd of one more error that all waiting cases of a series share

    @classmethod
    def of(cls, outputs: Outputs, habits: Floats) -> "Spread":
        factor = np.linalg.cholesky(outputs.correlation + 1e-6 * np.eye(outputs.sd.shape[1]))
        sd, factor, habits = (x.astype(np.float32) for x in (outputs.sd, factor, habits))
        return cls(outputs.layout, sd, outputs.size_class, factor, habits)

    def draw(self, series: int, draws: int, rng: np.random.Generator) -> Floats:
        """[output, draw] In mirrored pairs."""
        factor = self.factor[self.size_class[series]] * self.sd[series, :, None]
        now, pairs = self.layout.nowcast_size, draws // 2
        scale = np.sqrt((DEGREES_OF_FREEDOM - 1) / rng.chisquare(DEGREES_OF_FREEDOM, pairs))
        habit = rng.standard_normal(pairs, np.float32)
        normal = rng.standard_normal((len(factor), pairs), np.float32)
        half = np.vstack([factor[:now, :now] @ normal[:now], factor[now:] @ normal])
        half[self.layout.waiting] += self.habits[:, None] * habit
        half *= scale
        # No replay can check the intensity, so it has the whole t that estimated variances imply.
        half[self.layout.is_intensity] *= np.sqrt(DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM - 1))
        return np.hstack([half, -half])


def shared_errors(task: Task, tiers: list[Tier], across: list[Tier], draws: int) -> Floats:
    """[parent, output, draw] The errors of the tiers above the areas, added up.

    Those of the tiers `across` follow, each alone.
    """
    errors = np.zeros((1, tiers[0].outputs.sd.shape[1], draws), np.float32)
    for depth, tier in enumerate(tiers[:-1]):
        spread = Spread.of(tier.outputs, np.zeros(tier.outputs.layout.days))
        errors = errors[tier.parent]
        for series, error in enumerate(errors):
            error += spread.draw(series, draws, task.generator(f"hazard {depth} {series}"))
    for key, tier in enumerate(across):
        spread = Spread.of(tier.outputs, np.zeros(tier.outputs.layout.days))
        rng = task.generator(f"hazard across {key}")
        errors = np.vstack(
            [errors, [spread.draw(at, draws, rng) for at in range(len(tier.parent))]]
        )
    return errors
