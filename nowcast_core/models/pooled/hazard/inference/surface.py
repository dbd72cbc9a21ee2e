"""Expected reports by reference date and lag: what a tier hands to the next."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.models.pooled.history import History, by_report

# The share of cases left waiting at the longest lag, which keeps every hazard finite.
NEVER = 1e-4
# The least share of cases that a lag may bring, relative to an even spread over lags.
LEAST_SHARE = 1e-3
# A lag that has not been seen yet is taken to bring this much of what the one before did.
UNSEEN_DECAY = 0.7
# Cases still move along, slowly, on a day when the office is shut.
CLOSED_PACE = 0.3


@dataclass(frozen=True, eq=False)
class Surface:
    """A share exp(−hazard) of a date's cases is still waiting at each lag."""

    level: Floats  # [series, time + horizon], log of the expected final count
    intensity: Floats  # [series, time + horizon], the same without calendar effects and noise
    hazard: Floats  # [series, time, lag], cumulative


def first_guess(history: History) -> Surface:
    """One steady delay for the whole feed, by the chain ladder, and a constant level."""
    complete = _completeness(history)
    hazard = np.diff(-np.log1p(-(1 - NEVER) * complete), prepend=0.0)
    seen = history.counts[:, :, -1].sum(axis=0).clip(0)
    level = np.log((seen.sum() + 0.5) / complete[history.age][history.exists].sum())
    flat = np.full((1, len(history.weekday)), level)
    pace = np.where(history.closed, CLOSED_PACE, 1.0)
    return Surface(flat, flat, np.cumsum(hazard * pace[history.report] / pace.mean(), axis=1)[None])


def _completeness(history: History) -> Floats:
    """[lag] The share reported, rising strictly to one."""
    begun = np.asarray(np.cumsum(history.updated, axis=1) > history.updated)
    first, lag = history.known_from[..., None], np.arange(history.lags)
    known = begun[:, history.report] & ((lag > first) | (first == 0))
    added = by_report((np.diff(history.counts, prepend=0.0) * known).sum(axis=0)).sum(axis=0)
    total = by_report((history.counts * known).sum(axis=0)).sum(axis=0)
    new = (added.clip(0) / (total.clip(0) + 0.1)).clip(0, 0.999)  # of the count at that lag
    seen = np.flatnonzero(total > 0)
    if not seen.size:
        return 1 - UNSEEN_DECAY ** np.arange(1, history.lags + 1)
    last = seen[-1]
    new[last + 1 :] = min(new[last], 0.5) * UNSEEN_DECAY ** np.arange(1, history.lags - last)
    complete = np.cumprod(np.r_[1.0, 1 - new[:0:-1]])[::-1]
    share = np.diff(complete, prepend=0.0) + LEAST_SHARE / history.lags
    return np.cumsum(share) / share.sum()
