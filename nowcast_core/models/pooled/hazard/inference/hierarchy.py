"""Fit the whole feed, then its regions about it, then each area about its region.

With crossed strata, each key's labels are fitted about the whole feed, and each cell about the sum
of its labels' departures from it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.coverage import NEVER
from nowcast_core.data.geography import Geography
from nowcast_core.models.pooled.crossing import members
from nowcast_core.models.pooled.hazard.arrivals import with_silent_areas_filled
from nowcast_core.models.pooled.hazard.inference.surface import Surface, first_guess
from nowcast_core.models.pooled.hazard.inference.tier import Series, Tier, fit_tier
from nowcast_core.models.pooled.history import History

# Beyond this, a log-normal mean rests on draws too rare to shape a sum.
SKEWED_SD = 1.5


def fit_hierarchy(
    history: History, geography: Geography, crossed: Ints
) -> tuple[list[Tier], list[Tier]]:
    """From the whole feed down to the areas, and a tier for each key but the first of `crossed`."""
    groups = _groups(crossed[0] if len(crossed) else geography.region)
    surface, above = first_guess(history), groups[0]
    tiers: list[Tier] = []
    across: list[Tier] = []
    filled = with_silent_areas_filled(history)
    for group in groups:
        of_areas = group is groups[-1]
        series = _series(history, history.counts if of_areas else filled, group, above)
        parent = series.parent
        if of_areas and len(crossed) > 1:
            whole = tiers[0].surface
            labels = (_series(history, filled, key, groups[0]) for key in crossed[1:])
            across = [fit_tier(history, of_key, whole, False, False) for of_key in labels]
            surface = _combined(whole, [tier.surface for tier in (tiers[1], *across)], crossed)
            series = replace(series, parent=group)
        tier = fit_tier(history, series, surface, not tiers, outbreaks=of_areas and bool(tiers))
        tier = replace(tier, parent=parent)
        tiers.append(_reconcile(tier, tiers[-1]) if tiers else tier)
        surface, above = tier.surface, group
    return tiers, across


def _combined(whole: Surface, of_keys: list[Surface], crossed: Ints) -> Surface:
    """Each cell's, as the whole's times its labels' ratios to the whole's."""

    def added(of: Callable[[Surface], Floats]) -> Floats:
        departures = (
            of(key)[label] - of(whole) for key, label in zip(of_keys, crossed, strict=True)
        )
        return of(whole) + sum(departures)

    hazard = np.exp(added(lambda x: np.log(np.diff(x.hazard, prepend=0.0).clip(1e-12))))
    return Surface(added(lambda x: x.level), added(lambda x: x.intensity), hazard.cumsum(axis=2))


def _groups(region: Ints) -> list[Ints]:
    """[tier][area] The series that holds each area."""
    areas = len(region)
    groups: list[Ints] = [np.zeros(areas, int)]
    region = np.unique(region, return_inverse=True)[1]
    if 0 < region.max() < areas - 1:
        groups.append(region)
    if areas > 1:
        groups.append(np.arange(areas))
    return groups


def _series(history: History, counts: Floats, group: Ints, above: Ints) -> Series:
    """A group has news when the areas with most of its cases do."""
    parent = np.zeros(group.max() + 1, int)
    parent[group] = above
    member = members(group)
    updated = member @ (history.size[:, None] * (history.updated - 0.5)) > 0
    counts = (member @ counts.reshape(len(group), -1)).reshape(len(parent), history.steps, -1)
    known_from = history.known_from
    if len(parent) < len(group):
        known_from = np.zeros(counts.shape[:2], int)
        time = np.flatnonzero(history.known_from.any(axis=0))
        covered = np.arange(history.lags) >= history.known_from[:, time, None]
        votes = member @ (history.size[:, None] * (covered.reshape(len(group), -1) - 0.5))
        lag = (votes.reshape(len(parent), len(time), history.lags) <= 0).sum(axis=2)
        known_from[:, time] = np.where(lag < history.lags, lag, NEVER)
    return Series(counts, updated, known_from, parent)


def _reconcile(tier: Tier, above: Tier) -> Tier:
    """Scale the cases waiting in each series so that their sum has its parent's median."""

    def total(values: Floats) -> Floats:
        return members(tier.parent) @ values

    variance = tier.outputs.sd[:, tier.outputs.layout.waiting].clip(max=SKEWED_SD) ** 2
    mean = tier.waiting * np.exp(variance / 2)
    spread = total(mean**2 * np.expm1(variance.clip(max=1))) / total(mean) ** 2
    median = total(mean) / np.sqrt(1 + spread)  # of a log-normal with the sum's moments
    # The parent has counted its silent areas' cases already.
    target = above.waiting + (above.seen - total(tier.seen)).clip(0)
    return replace(tier, waiting=tier.waiting * (target / median)[tier.parent])
