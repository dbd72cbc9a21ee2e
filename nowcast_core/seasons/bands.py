"""Intensity bands by the moving epidemic method.

Vega et al., "Influenza surveillance in Europe: establishing epidemic thresholds by the Moving
Epidemic Method" and "... comparing intensity levels calculated using the moving epidemic method".
A season here is the whole year from the low point of the series' own curve.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.data.calendar import WEEK
from nowcast_core.data.time_axis import YEAR
from nowcast_core.seasons.curves import Curves

BANDS = ("baseline", "low", "moderate", "high", "very high")
# The method's own constants. An epidemic lasts while each week adds this share of its season.
WEEKLY_GAIN = 0.028
FEWEST_SEASONS, MOST_SEASONS = 2, 10
HIGHEST_WEEKS = 30  # of all seasons together
EPIDEMIC_LEVEL, INTENSITY_LEVELS = 0.95, (0.4, 0.9, 0.975)
# A past season is used if this share of its usual cases falls in periods that are known.
KNOWN_SHARE = 0.85


@dataclass(frozen=True, eq=False)
class Bands:
    thresholds: Floats  # [series, band after the first]: a week or month above it is in that band
    season_start: Ints  # [series], the day on which the present season began

    @classmethod
    def of(cls, counts: Floats, days: Floats, curves: Curves, now: float) -> "Bands":
        """From counts [series, week or month], NaN where unknown, and their middle days."""
        spacing = float(days[-1] - days[0]) / (len(days) - 1)
        year = np.arange(round(now), now - YEAR, -1)
        start = year[curves.season(year).argmin(axis=1)]
        firsts = start[:, None] - YEAR * np.arange(1, MOST_SEASONS + 1)
        steps = np.arange(round(YEAR / spacing))
        time = np.rint((firsts - days[0]) / spacing).astype(int)[..., None] + steps
        row, inside = np.arange(len(counts))[:, None, None], time.clip(0, len(days) - 1)
        seasons = np.where(time == inside, counts[row, inside], np.nan)
        usual = np.exp(curves.season(days))[row, time % len(steps)]
        is_known = (usual * np.isfinite(seasons)).sum(axis=2) >= KNOWN_SHARE * usual.sum(axis=2)
        seasons[~is_known] = np.nan
        return cls(thresholds(seasons, spacing / WEEK), start)


def thresholds(seasons: Floats, weeks: float = 1) -> Floats:
    """[series, 4] from counts [series, season, period] of periods that are `weeks` long.

    NaN with fewer than two seasons. A season with no cases has no epidemic, and is not used.
    """
    seasons = seasons.clip(0)
    is_used = np.nansum(seasons, axis=2) > 0
    used = is_used.sum(axis=1)
    first, length = _epidemics(np.nan_to_num(seasons), WEEKLY_GAIN * weeks)
    since = np.arange(seasons.shape[2]) - first[..., None]
    each = np.rint(HIGHEST_WEEKS / weeks / used.clip(1)).clip(1)
    before = _highest(seasons, is_used[..., None] & (since < 0), each)
    during = _highest(
        seasons, is_used[..., None] & (since >= 0) & (since < length[..., None]), each
    )
    offset = (during == 0).any(axis=1, keepdims=True)  # a zero has no logarithm
    found = np.hstack(
        [
            _limits(before, (EPIDEMIC_LEVEL,)),
            np.exp(_limits(np.log(during + offset), INTENSITY_LEVELS)) - offset,
        ]
    )
    # Where every epidemic starts with its season there is no low band.
    found[:, 0] = np.where(np.isnan(found[:, 0]), found[:, 1], found[:, 0])
    return np.where(used[:, None] >= FEWEST_SEASONS, np.maximum.accumulate(found, axis=1), np.nan)


def _epidemics(seasons: Floats, gain: float) -> tuple[Ints, Ints]:
    """Each season's first epidemic period, and their number."""
    size = seasons.shape[-1]
    running = np.concatenate([np.zeros((*seasons.shape[:-1], 1)), seasons.cumsum(axis=-1)], axis=-1)
    most, first = np.zeros_like(running), np.zeros(running.shape, int)
    for length in range(1, size + 1):
        sums = running[..., length:] - running[..., :-length]
        most[..., length], first[..., length] = sums.max(axis=-1), sums.argmax(axis=-1)
    share = most / running[..., -1:].clip(1e-300)
    gains = np.diff(share @ _local_lines(size + 1).T, axis=-1)
    lengths = (gains < gain).argmax(axis=-1).clip(1)
    return np.take_along_axis(first, lengths[..., None], axis=-1)[..., 0], lengths


def _local_lines(size: int) -> Floats:
    """[point, point] The weights of a local linear smoother, with a bandwidth of one point."""
    gap = np.arange(size) - np.arange(size)[:, None]
    kernel = np.exp(-(gap**2) / 2)
    slope, curvature = ((kernel * gap**power).sum(axis=1, keepdims=True) for power in (1, 2))
    weights = kernel * (curvature - slope * gap)
    return weights / weights.sum(axis=1, keepdims=True)


def _highest(seasons: Floats, among: Bools, each: Floats) -> Floats:
    """[series, value] So many of each season's highest counts, padded with NaN."""
    descending = -np.sort(-np.where(among, seasons, np.nan), axis=2)
    is_kept = np.arange(seasons.shape[2]) < each[:, None, None]
    return np.where(is_kept, descending, np.nan).reshape(len(seasons), -1)


def _limits(values: Floats, levels: tuple[float, ...]) -> Floats:
    """[series, level] One-sided normal limits for a single value."""
    n = np.isfinite(values).sum(axis=1, keepdims=True)
    mean = np.nansum(values, axis=1, keepdims=True) / np.where(n > 0, n, np.nan)
    variance = np.nansum((values - mean) ** 2, axis=1, keepdims=True) / (n - 1).clip(1)
    return mean + ndtri(levels) * np.sqrt(variance)
