"""Scale the posterior by how wrong the model was on earlier as-of dates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.models.pooled.hazard.equations import pace_of
from nowcast_core.models.pooled.hazard.inference.grid import Grid
from nowcast_core.models.pooled.hazard.inference.laplace import WILD
from nowcast_core.models.pooled.history import History

# Past errors count for half after this many steps, plus the lag that they were made at.
HALF_LIFE = 10
# The scale of a bin, and of a series, starts at one with the weight of this many errors.
PRIOR_ERRORS = 10
# On the log scale, times the root of the steps that cases have yet to wait after the next.
HABIT_CHANGE = 0.07


@dataclass(frozen=True, eq=False)
class Errors:
    """[series, row, bin] Past errors in predicting the cases unreported before that bin."""

    error: Floats
    variance: Floats


def matured_errors(
    when: Ints, order: Ints, grid: Grid
) -> Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]:
    """Replay every earlier as-of date from one Cholesky factor, whose cells are in report order.

    The error of a prediction is the factor's row times the surprises that came after it.
    """
    rows, bins = grid.shape
    place = np.argsort(order)
    made = grid.starts[:, None] + grid.widths[:, None] - 1 + np.r_[grid.ends[0] - 1, grid.ends[:-1]]
    later = when[order] > made[..., None]
    onwards = np.tri(bins).T

    def replay(factor: Floats, surprise: Floats, expected: Floats) -> tuple[Floats, Floats]:
        weights = onwards * expected.reshape(rows, 1, bins)
        loading = weights @ factor[place].reshape(rows, bins, -1) * later
        return loading @ surprise, np.einsum("rbc,rbc->rb", loading, loading)

    return replay


def scales(errors: Errors, history: History, grid: Grid) -> Floats:
    """[series, time] By how much to multiply the error of the cases still waiting."""
    size = np.abs(errors.error) / np.sqrt(2 / np.pi * errors.variance.clip(1))
    size = size.clip(max=WILD)
    first_lag = np.r_[grid.ends[0], grid.ends[:-1] + 1]
    report = ((grid.starts + grid.widths - 1)[:, None] + first_lag).clip(max=history.steps - 1)
    faulty = history.size @ (history.faults != 0) / history.size.sum()
    weight = (errors.variance > 1) * (1 - faulty[report])
    weight *= 0.5 ** ((history.steps - 1 - report) / (HALF_LIFE + first_lag))

    def mean(values: Floats, axis: tuple[int, int]) -> Floats:
        return ((weight * values).sum(axis) + PRIOR_ERRORS) / (weight.sum(axis) + PRIOR_ERRORS)

    by_bin = mean(size, (0, 1))
    own = mean(size / by_bin, (1, 2))
    next_bin = grid.bin[np.minimum(history.age + 1, history.lags - 1)]
    return own[:, None] * by_bin[next_bin]


def change_of_habits(history: History, hazard: Floats) -> Floats:
    """[time] An error that no replay shows: habits change while the cases are still waiting."""
    waiting = np.exp(-hazard).mean(axis=0).clip(1e-9)
    wait = np.cumsum(waiting[::-1])[::-1] / waiting
    return HABIT_CHANGE * pace_of(history) * np.sqrt((wait[history.age] - 1).clip(0))
