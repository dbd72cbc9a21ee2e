"""Rewrite the reports before a backlog or a mass revision as if they had held it all along.

Otherwise a model would learn the fault as the feed's habit, and expect it again.
"""

from dataclasses import replace

import numpy as np

from nowcast_core.data.arrays import Bools, Floats
from nowcast_core.data.task import Fault
from nowcast_core.models.pooled.history import History, by_report

# A restated count says how the earlier reports should have read once this much was in.
MENDABLE_COMPLETENESS = 0.9
PURGED_DATES = 3


def purges(history: History) -> Bools:
    """[area, report] A mass revision that took cases from several dates at once."""
    revised = history.faults & Fault.REVISION != 0
    if not revised.any():
        return revised
    fell = -by_report(np.sign(np.diff(history.counts, prepend=0.0)).clip(max=0)).sum(axis=2)
    return revised & (fell >= PURGED_DATES)


def restated(history: History, reports: Bools) -> History:
    """`reports` [area, report] are those to explain away."""
    updated, counts = history.updated, history.counts
    flagged = reports & updated
    sound = (updated & (np.cumsum(updated, axis=1) > 1) & ~flagged)[:, :, None]
    if not flagged.any() or not sound.any():
        return history
    now = (by_report(counts) * sound).sum(axis=(0, 1))
    added = (by_report(np.diff(counts, prepend=0.0)) * sound).sum(axis=(0, 1))
    kept = ((now - added + 1) / (now + 1).clip(1)).clip(0, 1)  # [lag], a count's share a step ago
    complete = np.cumprod(kept[::-1])[::-1]  # [lag], by the step before
    counts = counts.copy()
    for report in np.flatnonzero(flagged.any(axis=0)):
        areas = np.flatnonzero(flagged[:, report])
        counts[areas] = _rewritten(counts[areas], int(report), kept, complete)
    return replace(history, counts=counts)


def _rewritten(counts: Floats, report: int, kept: Floats, complete: Floats) -> Floats:
    """Newer dates are still filling, so they lose the share that the older ones lost."""
    lag = np.arange(1, min(report + 1, len(kept)))
    before, after = counts[:, report - lag, lag - 1], counts[:, report - lag, lag] * kept[lag]
    mendable = complete[lag] >= MENDABLE_COMPLETENESS
    left = ((after @ mendable + 1) / (before @ mendable + 1).clip(1)).clip(0, 1)
    after = np.where(mendable, after, before * left[:, None])
    for at in lag:
        then = before[:, at - 1, None]
        earlier = counts[:, report - at, :at]
        shape = np.where(then > 0, earlier / then.clip(1e-9), complete[1 : at + 1])
        counts[:, report - at, :at] = shape * after[:, at - 1, None]
    return counts
