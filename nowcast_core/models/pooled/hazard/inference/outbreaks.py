"""The posterior of outbreaks, which a variance that all areas share would smooth away.

An area's level may gain ramps that start at a few dates. Each shape of outbreak is a normal
prior on their slopes, so the posterior is a mixture of normals, weighted by the shapes' evidence.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from nowcast_core.data.arrays import Floats
from nowcast_core.models.pooled.hazard.equations import OUTBREAK_PRIOR, OUTBREAK_SHAPES, TURNS


def posterior(products: Floats) -> tuple[Floats, Floats, Floats]:
    """The chance, mean and factor of `Outbreaks`.

    `products` [series, turn, 1 + turn] are the whitened ramps times the response and the ramps.
    """
    score = products[:, None, :, :1] * OUTBREAK_SHAPES[..., None]
    precision = products[:, None, :, 1:] * OUTBREAK_SHAPES[:, None] * OUTBREAK_SHAPES[..., None]
    root = np.linalg.inv(np.linalg.cholesky(precision + np.eye(len(TURNS))))
    surprise = root @ score
    evidence = (surprise[..., 0] ** 2 / 2 + np.log(np.diagonal(root, 0, -2, -1))).sum(axis=2)
    factor = OUTBREAK_SHAPES[..., None] * root.swapaxes(-1, -2)
    return softmax(evidence + np.log(OUTBREAK_PRIOR), axis=1), (factor @ surprise)[..., 0], factor


@dataclass(frozen=True, eq=False)
class Outbreaks:
    chance: Floats  # [series, shape]
    mean: Floats  # [series, shape, turn], of the slopes
    factor: Floats  # [series, shape, turn, turn], a root of their covariance
    loading: Floats  # [series, output, turn], what a slope adds beyond the calm fit

    @classmethod
    def of(cls, products: Floats, loading: Floats) -> "Outbreaks":
        found = (*posterior(products), loading)
        return cls(*(values.astype(np.float32) for values in found))

    @property
    def shift(self) -> Floats:
        """[series, output] The mean of what outbreaks add."""
        return np.einsum("sok,sh,shk->so", self.loading, self.chance, self.mean, optimize=True)

    def draw(self, series: int, draws: int, rng: np.random.Generator) -> Floats:
        """[output, draw] About that mean."""
        chance, mean = self.chance[series], self.mean[series]
        evenly = (rng.permutation(draws) + rng.random()) / draws
        shape = np.searchsorted(np.cumsum(chance)[:-1], evenly)
        normal = rng.standard_normal((draws, len(TURNS)), np.float32)
        slopes = mean[shape] + np.einsum("dkj,dj->dk", self.factor[series, shape], normal)
        return self.loading[series] @ (slopes - chance @ mean).T
