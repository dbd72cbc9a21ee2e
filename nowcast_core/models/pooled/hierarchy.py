"""Fit the whole feed, then its regions about it, then each area about its region."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from nowcast_core.arrays import Floats, Ints
from nowcast_core.geography import Geography
from nowcast_core.models.pooled.calibration import scales
from nowcast_core.models.pooled.feed import Feed
from nowcast_core.models.pooled.level import Level, Series, fit_level
from nowcast_core.models.pooled.parts import Parts
from nowcast_core.models.pooled.surface import first_guess
from nowcast_core.models.pooled.withdrawals import standing


@dataclass(frozen=True, eq=False)
class Tier:
    level: Level
    parent: Ints  # [series], in the tier above


def fit_hierarchy(feed: Feed, geography: Geography, days: int, parts: Parts) -> list[Tier]:
    """From the whole feed down to the areas. `days` of the last steps are drawn for."""
    groups = _groups(geography, parts)
    surface, above = first_guess(feed), groups[0]
    tiers: list[Tier] = []
    filled = _fill_silences(feed)
    for group in groups:
        series = _series(feed, feed.counts if group is groups[-1] else filled, group, above)
        if tiers and group is groups[-1] and parts.neighbours and len(geography.edges):
            series = replace(series, neighbours=_neighbours(feed, geography))
        level = fit_level(feed, series, surface, days, not tiers, parts)
        sd = level.sd.copy()
        if parts.calibration:
            sd[:, :days] *= scales(level.errors, feed, level.grid)[:, -days:]
        level = replace(level, sd=sd)
        if tiers:
            level = _reconcile(level, tiers[-1].level, series.parent)
        tiers.append(Tier(level, series.parent))
        surface, above = level.surface, group
    return tiers


def _groups(geography: Geography, parts: Parts) -> list[Ints]:
    """[tier][area] The series that holds each area."""
    areas = len(geography.region)
    groups: list[Ints] = [np.zeros(areas, int)]
    region = np.unique(geography.region, return_inverse=True)[1]
    if parts.regions and 0 < region.max() < areas - 1:
        groups.append(region)
    if areas > 1:
        groups.append(np.arange(areas))
    return groups


def _fill_silences(feed: Feed) -> Floats:
    """Counts for totals: an area that a report left out has its share of the others' counts."""
    if (feed.heard == feed.heard[0]).all():
        return feed.counts
    latest, current = feed.counts[:, :, -1], feed.last_heard[:, -1] == feed.last_heard.max()
    share = feed.size / feed.size[current].sum()
    usual = np.outer(share, latest[current].sum(axis=0))
    recent = np.arange(feed.steps) > feed.last_heard[:, -1:] - feed.age.max() / 4
    weight = np.where(~current[:, None] & recent, np.maximum(latest, usual), latest)[..., None]
    heard = feed.heard[:, feed.report]
    part = (feed.counts * heard).sum(axis=0) / (weight * heard).sum(axis=0).clip(1e-9)
    return standing(np.where(heard, feed.counts, np.maximum(feed.counts, weight * part)))


def _series(feed: Feed, counts: Floats, group: Ints, above: Ints) -> Series:
    """A group has news when the areas with most of its cases do."""
    parent = np.zeros(group.max() + 1, int)
    parent[group] = above
    member = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    heard = member @ (feed.size[:, None] * (feed.heard - 0.5)) > 0
    counts = member @ counts.reshape(len(group), -1)
    return Series(counts.reshape(len(parent), feed.steps, -1), heard, parent)


def _neighbours(feed: Feed, geography: Geography) -> sparse.csr_array:
    """[area, area] Weights that average over an area's neighbours in its own region."""
    area, other = geography.edges.T
    weight = feed.size[other] ** 0.5 * np.where(
        geography.region[area] == geography.region[other], 1, 0.5
    )
    total = np.bincount(area, weight, len(feed.size)) + 1 * weight.mean()
    return sparse.csr_array((weight / total[area], (area, other)), (len(total), len(total)))


def _reconcile(level: Level, above: Level, parent: Ints) -> Level:
    """Scale the cases waiting in each series so that they add up to their parent's."""
    days = level.waiting.shape[1]
    mean: Floats = level.waiting * np.exp(0.5 * level.sd[:, :days].clip(max=1) ** 2)
    total = np.zeros(above.waiting.shape)
    np.add.at(total, parent, mean)
    target = above.waiting + above.seen
    np.subtract.at(target, parent, level.seen)
    target = np.maximum(target, above.waiting / 2)
    return replace(level, waiting=level.waiting * ((target / total) ** 1.0)[parent])
