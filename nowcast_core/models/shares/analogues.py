"""A value will be revised as values like it were, from the same lag.

Values are on a scale that steadies their variance. One that changes does so by μ + s z:

    μ   a robust regression on itself, its gaps from the two spans before, and the areas' mean gap
    s   its area's mean change, shrunk to the feed's; smaller where the denominator is large
    z   drawn from past changes, and the chance of no change at all from past values

Past values weigh more if they are recent, of the same area, and alike in their gap and in how far
their denominator fell short. So the law has a spike at no change, and any skew that the feed has.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nowcast_core.data.arrays import Bools, Floats, Ints

# A law is held as its quantiles at the levels of these normal scores.
SCORES = np.linspace(-3.1, 3.1, 63)
HALF_LIFE = 16  # periods
# The other areas together count as this many of an area's own values, and this many are kept.
OTHERS_WEIGHT, MOST_OTHERS = 15.0, 600
# An area's scale starts at the feed's with the weight of this many changes.
PRIOR_CHANGES = 3.0
# Student's t counts as one past change, for a feed with few.
TAILS = special.stdtrit(3, (np.arange(20) + 0.5) / 20)
# A zero that stayed zero had nothing to revise, so it is little guide to a value above zero.
ZERO_WEIGHT = 1e-3
PERIODS_COMPARED = 4  # whose largest denominator shows what is missing
TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Record:
    """The recent periods of all areas. NaN is unknown."""

    values: Floats  # [area, time, lag]
    sizes: Floats | None  # the same, of the denominators
    lag: Ints  # [area, time], at the area's latest report; negative for a later period
    updated: Bools  # [area, time, lag], by a report of that lag
    span: int

    @property
    def latest(self) -> Floats:
        return np.take_along_axis(self.values, self.lag.clip(0)[..., None], 2)[..., 0]

    def earlier(self, cube: Floats, lag: int, periods: int) -> Floats:
        """[area, time] So many periods before, as it stood in the same report."""
        values = cube[:, :, min(lag + periods, cube.shape[2] - 1)]
        return np.pad(values, [(0, 0), (periods, 0)], constant_values=np.nan)[:, :-periods]

    def gap(self, lag: int, spans: int) -> Floats:
        """[area, time] The mean of an earlier span, less the value. Zero if either is unknown."""
        periods = range((spans - 1) * self.span + 1, spans * self.span + 1)
        before = np.stack([self.earlier(self.values, lag, back) for back in periods])
        return np.nan_to_num(mean_of_known(before, 0) - self.values[:, :, lag])

    def shortfall(self, lag: int) -> Floats:
        """[area, time] The log of the recent largest denominator over this one, at least zero."""
        if self.sizes is None:
            return np.zeros(self.lag.shape)
        before = [self.earlier(self.sizes, lag, back + 1) for back in range(PERIODS_COMPARED)]
        return np.nan_to_num(
            np.log((np.fmax.reduce(before) + 1) / (self.sizes[..., lag] + 1))
        ).clip(0)


def mean_of_known(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    known = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(known, known, np.nan)


def revisions(record: Record, first: int) -> tuple[Floats, float, float]:
    """[area, time from `first`, score] The change still to come, and the correlations of its
    errors between areas and between neighbouring periods."""
    areas, times, lags = record.values.shape
    quantiles = np.zeros((areas, times - first, len(SCORES)))
    recency = 0.5 ** (np.arange(times)[::-1] / HALF_LIFE)
    due = np.arange(1, lags) <= record.lag[..., None]
    moves = np.nan_to_num(
        mean_of_known(np.where(due, np.abs(np.diff(record.values)), np.nan), (0, 1))
    )
    shown, latest = np.r_[0, moves.cumsum()], record.latest
    errors = {}
    for lag in np.unique(record.lag[:, first:]):
        if not 0 <= lag < lags - 1:
            continue
        area, time = np.nonzero(record.lag[:, first:] == lag)
        change = latest - record.values[:, :, lag]
        past = np.isfinite(change) & (record.lag > lag) & record.updated[:, :, lag]
        # A value that is still being revised shows only part of its change.
        maturity = (shown[record.lag.clip(0)] - shown[lag] + TINY) / (shown[-1] - shown[lag] + TINY)
        if past.any():
            law = _Law.of(record, lag, np.where(past, change, 0), past * recency * maturity**2)
            quantiles[area, time] = law.quantiles(area, time + first)
            errors[lag] = np.tanh(law.errors) * law.changed
        else:  # no value has been seen past this lag: it may change as much as it last did
            scale = moves[:lag][moves[:lag] > 0][-1:] if lag else np.abs(record.gap(0, 1)).mean()
            quantiles[area, time] = np.sum(scale) * special.stdtrit(3, special.ndtr(SCORES))
    return quantiles, *_correlations(errors)


@dataclass(frozen=True, eq=False)
class _Law:
    """[area, time] for one lag."""

    weight: Floats
    changed: Bools
    is_zero: Bools  # at this lag
    mean: Floats
    scale: Floats
    errors: Floats  # over their scale
    traits: Floats  # [area, time, trait], in which a unit apart is unlike

    @classmethod
    def of(cls, record: Record, lag: int, change: Floats, weight: Floats) -> "_Law":
        changed, ones = np.abs(change) > TINY, np.ones(change.shape)
        used = weight * changed
        noise = (
            ones if record.sizes is None else (np.nan_to_num(record.sizes[..., lag]) + 1) ** -0.25
        )
        total = (used * np.abs(change) / noise).sum(axis=1, keepdims=True)
        prior = PRIOR_CHANGES * total.sum() / (used.sum() + TINY)
        scale = noise * (total + prior) / (used.sum(axis=1, keepdims=True) + PRIOR_CHANGES) + TINY

        gap, older, shortfall = record.gap(lag, 1), record.gap(lag, 2), record.shortfall(lag)
        missing = -np.expm1(-shortfall)
        value, common = np.nan_to_num(record.values[..., lag]), gap.mean(axis=0) * ones
        terms = np.stack([ones, value, gap, older, common, (gap + older) * missing], -1)
        mean = np.zeros(change.shape)
        for _ in range(3):  # Huber's weights, and a ridge worth two changes
            weighted = terms * (used / scale / np.maximum(scale, np.abs(change - mean)))[..., None]
            products = np.tensordot(weighted, terms, ((0, 1), (0, 1)))
            products += np.diag(2 * products.diagonal() / (used.sum() + TINY) + TINY)
            mean = terms @ np.linalg.solve(products, np.tensordot(change, weighted, 2))
        usual_gap = np.abs(gap).mean(axis=1, keepdims=True) + TINY
        short = np.sqrt(shortfall)
        traits = np.log1p(np.abs(gap) / usual_gap), short / (short[weight > 0].std() + 0.01)
        errors = (change - mean) / scale
        return cls(weight, changed, value == 0, mean, scale, errors, np.stack(traits, -1))

    def quantiles(self, area: Ints, time: Ints) -> Floats:
        """[cell, score]"""
        others = np.argwhere(self.weight > 0)
        others = others[np.argsort(-self.weight[*others.T], kind="stable")[: 4 * MOST_OTHERS]]
        others = others[:: -(-len(others) // MOST_OTHERS)].T
        points, weights = [], []
        for past in ((area[:, None], np.arange(self.weight.shape[1])), tuple(others)):
            distance = ((self.traits[past] - self.traits[area, time, None]) ** 2).sum(axis=-1)
            is_unlike = self.is_zero[past] & ~self.changed[past] & ~self.is_zero[area, time, None]
            weights.append(self.weight[past] / (1 + distance / 8) ** 4 * ZERO_WEIGHT**is_unlike)
            error = self.scale[area, time, None] * self.errors[past]
            points.append((self.mean[area, time, None] + error) * self.changed[past])
        weights[1] *= others[0] != area[:, None]
        weights[1] *= OTHERS_WEIGHT / np.maximum(
            weights[1].sum(axis=1, keepdims=True), OTHERS_WEIGHT
        )
        if self.changed.any():
            points.append(self.mean[area, time, None] + self.scale[area, time, None] * TAILS)
            weights.append(np.full(points[-1].shape, 1 / len(TAILS)))
        order = np.hstack(points).argsort(axis=1)
        ordered, below = (np.take_along_axis(np.hstack(x), order, 1) for x in (points, weights))
        below = below.cumsum(axis=1)
        apart = 2.0 * np.arange(len(area))[:, None]  # so that one search serves all rows
        below = below / below[:, -1:] + apart
        return ordered.ravel()[np.searchsorted(below.ravel(), special.ndtr(SCORES) + apart)]


def _correlations(errors: dict[int, Floats]) -> tuple[float, float]:
    """Between areas, and between a period and the one before it in the same report."""
    areas, periods = np.zeros((2, 2))
    for lag, error in errors.items():
        squares = (error**2).sum()
        areas += (error.sum(axis=0) ** 2).sum() - squares, squares * (len(error) - 1)
        if lag + 1 in errors:
            now, before = error[:, 1:], errors[lag + 1][:, :-1]
            periods += (now * before).sum(), np.sqrt((now**2).sum() * (before**2).sum())
    between_areas, between_periods = (np.clip(a / (b + TINY), 0, 1) for a, b in (areas, periods))
    return float(between_areas), float(between_periods)
