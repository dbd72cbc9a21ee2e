"""Turn published counts into arrivals, which never fall and hold no backlog or mass revision."""

from dataclasses import replace

import numpy as np

from nowcast_core.data.arrays import Bools, Floats
from nowcast_core.data.task import Fault
from nowcast_core.models.pooled.history import History, by_report, last_heard

RESTATED = Fault.BACKLOG | Fault.REVISION
# A restated count says how the earlier reports should have read once this much was in.
MENDABLE_COMPLETENESS = 0.9


def arrivals(history: History) -> History:
    restated = (history.faults & RESTATED != 0) & history.heard
    counts = mend(without_dips(history.counts), history.heard, restated)
    return replace(history, counts=standing(counts).clip(0))


def standing(counts: np.ndarray) -> np.ndarray:
    """The cases that were never withdrawn: the least count at each lag or any later one."""
    return np.minimum.accumulate(counts[..., ::-1], axis=-1)[..., ::-1]


def without_dips(counts: Floats) -> Floats:
    """A fall that the next change undoes was a slip of one report, not a withdrawal."""
    lag = np.arange(counts.shape[-1])
    changes = np.where(np.diff(counts, append=counts[..., -1:]) != 0, lag + 1, lag[-1])
    following = np.take_along_axis(counts, standing(changes), axis=-1)
    before = np.concatenate([counts[..., :1], counts[..., :-1]], axis=-1)
    return np.maximum(counts, np.minimum(before, following))


def mend(counts: Floats, heard: Bools, restated: Bools) -> Floats:
    """Rewrite the reports before a backlog or a revision as if they had held it all along."""
    sound = (heard & (np.cumsum(heard, axis=1) > 1) & ~restated)[:, :, None]
    if not restated.any() or not sound.any():
        return counts
    now = (by_report(counts) * sound).sum(axis=(0, 1))
    added = (by_report(np.diff(counts, prepend=0.0)) * sound).sum(axis=(0, 1))
    kept = ((now - added + 1) / (now + 1).clip(1)).clip(0, 1)  # [lag], a count's share a step ago
    complete = np.cumprod(kept[::-1])[::-1]  # [lag], by the step before
    mendable = np.flatnonzero(complete[1:] >= MENDABLE_COMPLETENESS) + 1
    counts = counts.copy()
    for report in np.flatnonzero(restated.any(axis=0)):
        areas = np.flatnonzero(restated[:, report])
        for lag in mendable[mendable <= report]:
            history = counts[areas, report - lag]
            before, after = history[:, lag - 1, None], history[:, lag, None] * kept[lag]
            shape = np.where(
                before > 0, history[:, :lag] / before.clip(1e-9), complete[1 : lag + 1]
            )
            counts[areas, report - lag, :lag] = shape * after
    return counts


def with_silent_areas_filled(history: History) -> Floats:
    """Counts for totals: an area that a report left out has its share of the others' counts."""
    if (history.heard == history.heard[0]).all():
        return history.counts
    latest, last = history.counts[:, :, -1], last_heard(history.heard)[:, -1]
    current = last == last.max()
    share = history.size / history.size[current].sum()
    usual = np.outer(share, latest[current].sum(axis=0))
    recent = (
        np.arange(history.steps) > last[:, None] - history.lags / 4
    )  # still filling when last heard
    weight = np.where(~current[:, None] & recent, np.maximum(latest, usual), latest)[..., None]
    heard = history.heard[:, history.report]
    part = (history.counts * heard).sum(axis=0) / (weight * heard).sum(axis=0).clip(1e-9)
    return standing(np.where(heard, history.counts, np.maximum(history.counts, weight * part)))
