"""Downward revisions: some of the cases counted so far will not stand."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.arrays import Bools, Floats, Ints

# No date teaches more than this quantile of the dates' rates: one mass correction is no routine.
ROUTINE_QUANTILE = 0.6
# It takes more than this many dates to show a routine.
CLEAN_DATES = 2.0
# Bounds on the gamma shape: from rare lumps to a steady trickle.
LUMPIEST, STEADIEST = 0.1, 100.0


@dataclass(frozen=True, eq=False)
class Withdrawals:
    """Of n cases counted at a lag, Poisson(n · share · G) are withdrawn; G is gamma with mean 1."""

    share: Floats  # [lag]
    shape: float

    @classmethod
    def of(cls, counts: Floats, age: Ints, known: Bools) -> "Withdrawals":
        """From counts [area, time, lag], of which `known` were really published."""
        counts = counts.clip(0) * known
        lost = (counts - standing(np.where(known, counts, np.inf))).clip(0)
        lags = counts.shape[2]
        # Recent dates have had little time to lose cases, so they weigh less.
        weight = ((age[:, None] - np.arange(lags)) / (lags / 2)).clip(0, 1) ** 2
        total = counts.sum(axis=0)
        rate = lost.sum(axis=0) / total.clip(1)
        heft = weight * (total > 0)
        usual = np.quantile(
            np.vstack([rate, np.zeros(lags)]),
            ROUTINE_QUANTILE,
            axis=0,
            weights=np.vstack([heft, np.full(lags, CLEAN_DATES)]),
            method="inverted_cdf",
        )
        lost *= np.minimum(1, (2 * usual + 1 / total.clip(1)) / rate.clip(1e-12))
        share = (weight * lost).sum(axis=(0, 1)) / ((weight * total).sum(axis=0) + 1)
        mean = counts * share
        excess = (weight * ((lost - mean) ** 2 - mean)).sum()
        shape = (weight * mean**2).sum() / max(excess, 1e-9)
        return cls(share, float(np.clip(shape, LUMPIEST, STEADIEST)))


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
