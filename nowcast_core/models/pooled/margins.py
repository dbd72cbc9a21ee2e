"""Distributions of counts, held as quantiles of log(count + 2), and joint draws from them."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from nowcast_core.data.arrays import Floats
from nowcast_core.data.task import Task

# Added to counts before their logarithm is taken.
OFFSET = 2.0
# Quantiles are held at these standard normal scores, which reach past the last of 1,000 draws.
SCORES = np.linspace(-3.3, 3.3, 45)
# Many areas make do with half the draws, which cost more than the fit does.
DRAWS, MANY_AREAS = 1000, 100


def draw_count(task: Task) -> int:
    return DRAWS // 2 if len(task.areas) > MANY_AREAS else DRAWS


def to_log(counts: Floats) -> Floats:
    return np.log(counts.clip(0) + OFFSET)


def to_counts(logs: Floats) -> Floats:
    return np.rint(np.exp(logs, dtype=float) - OFFSET).clip(0) + 0.0


def median(ordered: Floats) -> Floats:
    return ordered[..., ordered.shape[-1] // 2]


def of_weighted_points(points: Floats, mass: Floats, scores: Floats) -> Floats:
    """[row, score] from ascending points [row, point] and their masses."""
    below = (mass.cumsum(axis=1) - mass / 2) / mass.sum(axis=1, keepdims=True)
    levels = ndtr(scores).clip(below[:, :1], below[:, -1:])
    apart = 2.0 * np.arange(len(points))[:, None]  # so that one interpolation serves all rows
    return np.interp(levels + apart, (below + apart).ravel(), points.ravel())


@lru_cache(maxsize=2)
def draw_scores(draws: int) -> Floats:
    """[draw] The normal scores of evenly spaced levels."""
    return ndtri((np.arange(draws) + 0.5) / draws).astype(np.float32)


def spread_over_draws(quantiles: Floats, draws: int) -> Floats:
    """[..., draw] in ascending order, from [..., score]."""
    middle = median(quantiles)[..., None]  # taken out, so that a law of one value stays exact
    return middle + (quantiles - middle) @ _interpolation(draws)


@lru_cache(maxsize=2)
def _interpolation(draws: int) -> Floats:
    """[score, draw] The weights of linear interpolation."""
    units = np.eye(len(SCORES))
    return np.array([np.interp(draw_scores(draws), SCORES, unit) for unit in units], np.float32)


def arrange(ordered: Floats, scores: Floats) -> Floats:
    """[..., day, draw] Each day's ascending values, put in the order of that day's scores."""
    # An argsort takes five times as long as a sort of integers that end in their own index.
    scores = scores.reshape(-1, scores.shape[-1])
    bits = (scores.shape[1] - 1).bit_length()
    keys = (scores.clip(-15, 15) * 2.0 ** (27 - bits)).astype(np.int32) << bits
    order = np.sort(keys | np.arange(scores.shape[1], dtype=np.int32)) & (2**bits - 1)
    values = np.empty(ordered.size)
    values[order + scores.shape[1] * np.arange(len(scores))[:, None]] = ordered.reshape(order.shape)
    return values.reshape(ordered.shape)
