"""Turn published counts into arrivals, which never fall and hold no backlog or mass revision."""

from dataclasses import replace

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.task import Fault
from nowcast_core.models.pooled.history import History
from nowcast_core.models.pooled.restatement import restated

# Steps over which an area's share of the cases is forgotten.
SHARE_MEMORY = 4


def arrivals(history: History) -> History:
    counts = restated(history, history.faults & (Fault.BACKLOG | Fault.REVISION) != 0).counts
    return replace(history, counts=never_withdrawn(counts).clip(0))


def never_withdrawn(counts: np.ndarray) -> np.ndarray:
    """The cases that were never withdrawn: the least count at each lag or any later one."""
    return np.minimum.accumulate(counts[..., ::-1], axis=-1)[..., ::-1]


def with_silent_areas_filled(history: History) -> Floats:
    """Counts for totals: a cell that a report left out has its share of the others' counts."""
    covered = history.covered
    if (covered == covered[0]).all():
        return history.counts
    latest, known = history.counts[:, :, -1], history.updated_lag >= 0
    # The cells that were still filling when last updated are weighed by their area's usual share.
    current = known & (
        history.updated_lag >= history.updated_lag.max(axis=0).clip(max=history.lags / 4)
    )
    near = np.exp(-np.abs(np.subtract.outer(*2 * [np.arange(history.steps)])) / SHARE_MEMORY)
    total = (latest * current).sum(axis=0)
    share = ((latest * current) @ near + 1e-9) / ((total * current) @ near + 1e-6)
    usual = share * total / (share * current).sum(axis=0).clip(1e-9)
    weight = np.where(current, latest, np.maximum(latest, usual))[..., None]
    part = (history.counts * covered).sum(axis=0) / (weight * covered).sum(axis=0).clip(1e-9)
    return never_withdrawn(
        np.where(covered, history.counts, np.maximum(history.counts, weight * part))
    )
