"""Scale the posterior by how wrong the model was on earlier as-of dates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nowcast_core.arrays import Floats, Ints
from nowcast_core.models.pooled.feed import Feed
from nowcast_core.models.pooled.grid import Grid


@dataclass(frozen=True, eq=False)
class Errors:
    """[series, row, bin] The cases from that bin on, as predicted just before it."""

    error: Floats
    variance: Floats
    expected: Floats  # in the cell itself


def matured_errors(
    when: Floats, order: Ints, grid: Grid
) -> Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]:
    """Replay every earlier as-of date from one Cholesky factor, whose cells are in report order.

    The error of a prediction is the factor's row times the surprises that came after it.
    """
    rows, bins = grid.shape
    place = np.argsort(order)
    made = grid.starts[:, None] + grid.widths[:, None] - 1 + np.r_[grid.ends[0] - 1, grid.ends[:-1]]
    later = when[order] > made[..., None]
    onwards = np.tri(bins).T

    def replay(factor: Floats, surprise: Floats, expected: Floats) -> tuple[Floats, Floats]:
        weights = onwards * expected.reshape(rows, 1, bins)
        loading = weights @ factor[place].reshape(rows, bins, -1) * later
        return loading @ surprise, np.einsum("rbc,rbc->rb", loading, loading)

    return replay


def scales(errors: Errors, feed: Feed, grid: Grid) -> Floats:
    """[series, time] By how much to multiply the error of the cases still waiting."""
    usable = errors.variance > 1
    size = np.abs(errors.error) / np.sqrt(errors.variance.clip(1)) / np.sqrt(2 / np.pi)
    size = size.clip(max=5)
    last = (grid.starts + grid.widths - 1)[:, None] + np.r_[grid.ends[0], grid.ends[:-1] + 1]
    life = 7 + np.r_[0, grid.ends[:-1]]
    sound = 1 - feed.troubled[last.clip(max=feed.steps - 1)]
    weight = usable * sound * 0.5 ** ((feed.steps - 1 - last).clip(0) / life)
    k0 = 10
    by_bin = ((weight * size).sum(axis=(0, 1)) + k0) / (weight.sum(axis=(0, 1)) + k0)
    k1 = 20
    own = ((weight * size / by_bin).sum(axis=(1, 2)) + k1) / (weight.sum(axis=(1, 2)) + k1)
    next_bin = grid.bin[np.minimum(feed.age + 1, feed.lags - 1)]
    return own[:, None] * by_bin[next_bin]
