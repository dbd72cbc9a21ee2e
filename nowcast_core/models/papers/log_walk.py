"""From draws of a random walk on the log rate to intensity, drift and counts."""

import numpy as np

from nowcast_core.data.arrays import Floats, Ints

LARGEST_RATE = 1e12  # far beyond any count, and within what the Poisson sampler takes


def extend_walk(walk: Floats, sigma: Floats, time: Ints, rng: np.random.Generator) -> Floats:
    """The walk [time, draw] at the step before `time` and at each of `time`.

    It is simulated past its end, and held level before its start.
    """
    ahead = max(int(time[-1]) + 1 - len(walk), 0)
    (stream,) = rng.spawn(1)  # so that a longer horizon leaves the other draws as they were
    future = walk[-1] + sigma * stream.normal(size=(ahead, len(sigma))).cumsum(axis=0)
    return np.concatenate([walk, future])[np.r_[time[0] - 1, time].clip(0)]


def rate_and_drift(walk: Floats, step: int) -> tuple[Floats, Floats]:
    """For all but the first of [time, draw]: the rate, and its change per day."""
    rate = np.exp(np.minimum(walk, np.log(LARGEST_RATE)))
    return rate[1:], np.diff(rate, axis=0) / step


def negative_binomial(mean: Floats, size: Floats, rng: np.random.Generator) -> Ints:
    """Counts with variance mean + mean² / size."""
    (stream,) = rng.spawn(1)  # so that further rows leave the first ones as they were
    return rng.poisson(stream.gamma(size, mean / size))
