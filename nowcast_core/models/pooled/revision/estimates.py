"""Estimate the revision model's means, scales and correlations, by recency-weighted averages.

Arrays are [area, time], on the log scale, for one lag. A date's own revision never enters its own
estimates, so the errors are those of predictions.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.models.pooled.crossing import additive_mean, pair_sums
from nowcast_core.models.pooled.history import History

# A revision counts for half after this many weeks, or months on monthly data. Errors take more
# data, and are kept longer.
HALF_LIFE, ERROR_HALF_LIFE = 6, 15
# On daily data, the weight of a date that falls on another weekday.
OTHER_WEEKDAY = 0.2
# An area's scale starts at the feed's, and the errors' shape at Student's t, with this many errors.
PRIOR_ERRORS = 5.0
DEGREES_OF_FREEDOM = 3
# No error adds more than this many times the usual to a scale.
LARGEST_ERROR = 4.0
# The step's scale over its mean size. Steps between estimates are smaller than the true ones.
STEP_WIDTH = 1.5
# This share of the errors' variance is common to all areas, whatever the record shows: a change
# of practice comes to all at once, and is not yet in the record.
LEAST_SHARED = 0.4
TINY = 1e-9

# A law is held as its quantiles at these levels, which crowd into the tails, each with its mass.
_EDGES = special.expit(np.linspace(-8, 8, 163))
LEVELS, MASS = _EDGES[1::2], np.diff(_EDGES[::2])
TAILS = special.stdtrit(DEGREES_OF_FREEDOM, LEVELS)


def tail_density(distance: Floats) -> Floats:
    distance = distance.astype(float)
    return (1 + distance**2 / DEGREES_OF_FREEDOM) ** (-(DEGREES_OF_FREEDOM + 1) / 2)


@dataclass(frozen=True, eq=False)
class Weights:
    apart: Floats  # [time, time], in steps
    of_means: Floats  # [time, time]
    of_scales: Floats  # [time, time]
    recency: Floats  # [time]
    groups: Ints  # [key, area], of crossed strata

    @classmethod
    def of(cls, history: History, groups: Ints) -> "Weights":
        time = np.arange(history.steps)
        apart = np.abs(np.subtract.outer(time, time))
        span = history.axis.span
        weekday = np.where(apart % span == 0, 1, OTHER_WEEKDAY)
        errors = 0.5 ** (apart / span / ERROR_HALF_LIFE)
        means = 0.5 ** (apart / span / HALF_LIFE) * weekday
        of_means, of_scales = ((x * (apart > 0)).astype(np.float32) for x in (means, errors))
        return cls(
            apart.astype(np.float32), of_means, of_scales, errors[-1].astype(np.float32), groups
        )


@dataclass(frozen=True, eq=False)
class Revisions:
    mean: Floats  # [area, time]
    scale: Floats  # [area, time]
    shape: Floats  # [level], the quantiles of the errors over their scale
    errors: Floats  # [area, time], over their scale, about their median
    importance: Floats  # [area, time], about how many cases one unit of error is


def before(values: Floats) -> Floats:
    """The value of the date before."""
    return np.hstack([values[:, :1], values[:, :-1]])


def rise_and_fall(
    so_far: Floats, final: Floats, past: Bools, weights: Weights
) -> tuple[float, float]:
    """The feed's recent mean revision upward and downward, in which large counts weigh more."""
    weight = past * weights.recency * np.exp(so_far / 2)
    rise, fall = (np.average(x.clip(0), weights=weight) for x in (final - so_far, so_far - final))
    return float(rise) + TINY, float(fall)


def chance_of_change(so_far: Floats, changed: Bools, past: Bools, weights: Weights) -> Floats:
    """The feed's share of revised counts among those of like size, times each area's own ratio."""
    size, recent = np.rint(so_far).astype(int), past * weights.recency
    seen, hit = (np.bincount(size.ravel(), x.ravel()) for x in (recent, recent * changed))
    overall = (hit.sum() + 0.5) / (seen.sum() + 0.5)
    feed = ((hit + PRIOR_ERRORS * overall) / (seen + PRIOR_ERRORS))[size]
    own = [
        (recent * x).sum(axis=1, keepdims=True) + 1
        for x in (changed, feed, past & ~changed, 1 - feed)
    ]
    odds = feed * own[0] / own[1]
    return odds / (odds + (1 - feed) * own[2] / own[3])


def with_no_change(revision: Floats, chance: Floats) -> tuple[Floats, Floats]:
    """[cell, point] Ascending revisions and their masses, with the rest of the chance at zero."""
    # Points on either side keep the interpolation of quantiles from spreading that mass.
    points = np.pad(np.broadcast_to(revision, (len(chance), len(MASS))), [(0, 0), (0, 3)])
    mass = np.hstack([chance * MASS, (1 - chance) * [0, 1, 0] + TINY])
    order = np.argsort(points, axis=1, kind="stable")
    return np.take_along_axis(points, order, 1), np.take_along_axis(mass, order, 1)


def revisions(
    so_far: Floats, final: Floats, posterior_mad: Floats, past: Bools, wait: float, weights: Weights
) -> Revisions:
    """From the dates `past` this lag. `posterior_mad` is the error of their estimated finals.

    A revision takes `wait` steps to show. Dates closer than half of that would not have been
    known in time, so they are left out of the means by which errors are measured.
    """
    revision, size = (final - so_far) * past, (np.exp(so_far) + np.exp(before(final))) / 2
    root: Floats = np.exp(so_far / 2)
    recent = past * weights.recency
    in_time = weights.of_means * (weights.apart - float(wait - 1) / 2).clip(0, 1)
    weight = root * past
    for _ in range(2):  # Huber's weights, from the errors of the round before
        pooled = _pooling(revision, weight, weights.recency) * root
        error = revision - _means(revision, weight, pooled, in_time, weights)
        scale = _scales(np.abs(error), past, size, weights)
        used, weight = weight, past * root / np.maximum(1, np.abs(error) / scale)
    importance = recent * np.sqrt(size)
    shape = _quantiles((error / scale)[past], importance[past] * recent.sum() / importance.sum())
    unsettled = (recent * posterior_mad**2).sum(axis=1) / (recent.sum(axis=1) + TINY)
    return Revisions(
        _means(revision, used, pooled, weights.of_means, weights),
        np.sqrt(scale**2 + unsettled[:, None]),
        shape,
        error / scale - shape[len(shape) // 2],
        scale * size,
    )


def steps(final: Floats, known: Bools, weights: Weights) -> Floats:
    """The scale of the step from the date before."""
    known = known & np.pad(known[:, :-1], [(0, 0), (1, 0)])
    if not known.any():
        return np.ones(final.shape)
    previous = before(final)
    return STEP_WIDTH * _scales(np.abs(final - previous), known, np.exp(previous), weights)


def _pooling(revision: Floats, weight: Floats, recency: Floats) -> float:
    """How many of an area's own dates the feed's mean is worth: variance within over between."""
    weight = weight * recency
    own = (weight * revision).sum(axis=1, keepdims=True) / (weight.sum(axis=1)[:, None] + TINY)
    between = (weight * (own - np.average(revision, weights=weight)) ** 2).sum()
    within = (weight * (revision - own) ** 2).sum()
    return float(np.clip(within / (between + TINY), 1 / 20, 20))


def _means(
    revision: Floats, weight: Floats, pooled: Floats, kernel: Floats, weights: Weights
) -> Floats:
    """Each area's mean, shrunk to the feed's with the weight `pooled`."""
    overall = np.average(revision, weights=weight * weights.recency)
    sums, total = (weight * revision) @ kernel, weight @ kernel
    feed = (sums.sum(axis=0) + TINY * overall) / (total.sum(axis=0) + TINY)
    feed = additive_mean(weights.groups, sums, total, feed, pooled)
    return (sums + pooled * feed) / (total + pooled)


def _scales(error: Floats, past: Bools, size: Floats, weights: Weights) -> Floats:
    """The mean absolute error, as the law of the noise times a factor for each area."""
    recent = past * weights.recency
    recent /= recent.sum()
    law = _noise_law(error, size, recent)
    error = past * error / law
    scale, total = (recent * error).sum() + TINY, past @ weights.of_scales
    for _ in range(2):
        capped = np.minimum(error, LARGEST_ERROR * scale)
        sums = capped @ weights.of_scales
        feed = (sums.sum(axis=0) + (recent * capped).sum() + 1e-4) / (total.sum(axis=0) + 1)
        scale = (sums + PRIOR_ERRORS * feed) / (total + PRIOR_ERRORS)
    return scale * law


def _noise_law(error: Floats, size: Floats, weight: Floats) -> Floats:
    """√(1 / size + c): counting noise, and noise in proportion to the count.

    c is the power of ten under which the errors are most likely. A few thousand are enough to tell.
    """
    used = np.flatnonzero(weight > 0)
    used = used[:: len(used) // 4000 + 1]
    error, sizes, weight = (values.ravel()[used] for values in (error, size, weight))
    weight /= weight.sum()
    choices = np.logspace(-4, 0, 5, dtype=np.float32)
    laws = np.sqrt(1 / sizes + choices[:, None])
    cost = np.log((error / laws) @ weight + TINY) + np.log(laws) @ weight
    return np.sqrt(1 / size + choices[cost.argmin()])


def _quantiles(errors: Floats, weight: Floats) -> Floats:
    """[level] Of the weighted errors, together with the prior's."""
    errors, weight = np.r_[errors, TAILS], np.r_[weight, PRIOR_ERRORS * MASS]
    order = np.argsort(errors)
    below = np.cumsum(weight[order]) - weight[order] / 2
    return np.interp(LEVELS, below / weight.sum(), errors[order])


class Correlations:
    """Running sums, over the lags, for the errors' correlations between areas and between dates."""

    def __init__(self, keys: int) -> None:
        self._areas, self._dates = np.zeros(2), np.zeros(2)
        self._labels = np.zeros((keys, 2))
        self._older: Floats | None = None

    def add(self, found: Revisions, past: Bools, weights: Weights) -> None:
        """Lags come from the longest to the shortest."""
        weight: Floats = np.sqrt(weights.recency * found.importance) * past
        signs = np.tanh(found.errors) * past
        unit = signs / np.sqrt(np.average(signs**2, weights=weight**2) + TINY)
        self._areas += [
            (x.sum(axis=0) ** 2 - (x**2).sum(axis=0)).sum() for x in (weight * unit, weight)
        ]
        for sums, group in zip(self._labels, weights.groups, strict=True):
            sums += pair_sums(weight * unit, group), pair_sums(weight, group)
        if self._older is not None:  # the date before, in the same report
            older = before(self._older)
            self._dates += (
                (weight**2 * unit * older).sum(),
                (weight**2 * (unit**2 + older**2)).sum() / 2,
            )
        self._older = unit

    @property
    def products(self) -> Floats:
        return np.vstack([self._areas, self._labels])

    def values(self) -> tuple[float, float]:
        areas, dates = (float(np.clip(a / (b + TINY), 0, 1)) for a, b in (self._areas, self._dates))
        return LEAST_SHARED + (1 - LEAST_SHARED) * areas, dates
