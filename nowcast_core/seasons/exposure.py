"""A denominator as an offset: a count is ordinary if its ratio is."""

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats
from nowcast_core.data.task import Task
from nowcast_core.seasons.completeness import Completeness
from nowcast_core.seasons.series import Series, sizes_of, sum_of

# A denominator that is usually less complete than this says too little of its final size.
LEAST_COMPLETE = 0.25


def exposure_of(task: Task, series: Series) -> Floats:
    """[series, period] The final denominator over its mean, on the settled days; NaN if unknown.

    A day's is the mean of the week to it, which leaves the weekdays' pattern in the counts.
    """
    assert task.denominator is not None
    below = task.settled_denominator.copy()
    periods = min(task.denominator.counts.shape[1:])
    share = Completeness.of(task.denominator, series, periods).share[: series.areas, ::-1]
    below[:, -periods:] /= np.where(share >= LEAST_COMPLETE, share, np.nan)
    below = np.vstack([below, sum_of(series.members, below)])
    below = pd.DataFrame(below.T).rolling(task.axis.span, min_periods=1).mean().to_numpy().T
    return np.where(below > 0, below, np.nan) / sizes_of(below)[:, None].clip(1e-9)
