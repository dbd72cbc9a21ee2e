"""The prior: independent Gaussian effects on the log level and on the log hazards."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.arrays import Bools, Floats, Ints
from nowcast_core.calendar import WEEK
from nowcast_core.models.pooled.feed import Feed
from nowcast_core.models.pooled.grid import Grid
from nowcast_core.models.pooled.laplace import Belief
from nowcast_core.models.pooled.parts import Parts

# Each effect's standard deviation before the data speak: (for the whole feed, for a part of it).
PRIOR_SD = {
    "trend": (1.0, 0.3),
    "bend": (0.1, 0.07),
    "wander": (0.05, 0.05),
    "day": (0.04, 0.04),
    "weekday": (0.1, 0.04),
    "habit": (0.3, 0.2),
    "slow": (0.2, 0.15),
    "fast": (0.15, 0.15),
    "report": (0.15, 0.1),
    "cohort": (0.07, 0.07),
    "cell": (0.15, 0.15),
    "report weekday": (0.2, 0.07),
    "weekday by lag": (0.1, 0.05),
    "batch": (0.4, 0.5),
    "scatter": (0.1, 0.1),
}
SMOOTH = ("trend", "bend")
NOISES = ("batch", "scatter")
MOVING = ("slow", "fast", "report", "cohort", "cell")
WEEKLY = ("weekday", "report weekday", "weekday by lag")
# Nothing is assumed about a series' size.
SIZE_SD = 3.0


@dataclass(frozen=True, eq=False)
class Prior:
    """Covariances that the learned variances multiply.

    A series' state is [row, bin]: a log hazard ratio for each bin but the last, whose hazard is
    fixed, and whose place holds the row's log level.
    """

    names: tuple[str, ...]  # of the effects, and then NOISES
    guess: Floats  # [name], variances
    state: Floats  # [effect, cell, cell]
    level: Floats  # [effect, time + horizon, time + horizon]; the effects on the level come first
    fixed: Floats  # [cell, cell]
    scatter: Floats  # [cell], how much of one report's scatter is left in the cell's sum
    when: Floats  # [cell], its last report

    def belief(self, variances: Floats) -> Belief:
        covariance = self.fixed + np.tensordot(variances[: len(self.state)], self.state, 1)
        return Belief(covariance, 1 + variances[-2], variances[-1] * self.scatter)

    def level_covariance(self, variances: Floats, smooth: bool = False) -> Floats:
        count = len(SMOOTH) if smooth else len(self.level)
        return SIZE_SD**2 + np.tensordot(variances[:count], self.level[:count], 1)


def build_prior(feed: Feed, grid: Grid, hazard: Floats, whole: bool, parts: Parts) -> Prior:
    reports = grid.reports(hazard, np.asarray(feed.heard.any(axis=0)))
    unused = (() if parts.moving_delays else MOVING) + (
        () if parts.weekdays and feed.step == 1 else WEEKLY
    )
    level = {name: k for name, k in _level_kernels(feed).items() if name not in unused}
    delay = {n: k for n, k in _delay_kernels(feed, grid, reports).items() if n not in unused}
    rows, bins = grid.shape
    is_level = np.tile(np.arange(bins) == bins - 1, rows)
    to_state = np.zeros((rows * bins, len(feed.weekday)))
    to_state[is_level, : feed.steps] = grid.mean_of_rows
    is_delay = np.outer(~is_level, ~is_level)
    state = [to_state @ k @ to_state.T for k in level.values()]
    state += [k * is_delay for k in delay.values()]
    flat = reports.reshape(rows * bins, -1)
    fixed = SIZE_SD**2 * np.outer(is_level, is_level)
    troubled = flat * feed.troubled
    fixed += 0.3**2 * np.diag((troubled**2).sum(axis=1)) * is_delay
    names = (*level, *delay, *NOISES)
    return Prior(
        names,
        np.array([PRIOR_SD[name][not whole] ** 2 for name in names]),
        np.array(state),
        np.array(list(level.values())),
        fixed,
        (flat**2).sum(axis=1).clip(0.02),
        np.where(flat.any(axis=1), feed.steps - 1 - (flat[:, ::-1] > 0).argmax(axis=1), feed.steps),
    )


def _matern(apart: Floats, length: float) -> Floats:
    scaled = np.sqrt(3) * apart / length
    return (1 + scaled) * np.exp(-scaled)


def _apart(values: Ints) -> Floats:
    return np.abs(np.subtract.outer(values, values))


def _same_weekday(weekday: Ints, holiday: Bools, life: float) -> Floats:
    """A weekly pattern that changes slowly. Holidays add a shared effect and one of their own."""
    apart = _apart(np.arange(len(weekday)))
    pattern = ((_apart(weekday) == 0) - 1 / WEEK) * np.exp(-apart / life)
    near = np.convolve(holiday, np.ones(2 * 2 + 1))[2:][: len(holiday)] > 0
    own = 2.0 * holiday + 0.5 * near
    return pattern + 1.0 * np.outer(holiday, holiday) + np.diag(own)


def _level_kernels(feed: Feed) -> dict[str, Floats]:
    apart = _apart(np.arange(len(feed.weekday)))
    slower = 1 if feed.step == 1 else 2
    return {
        "trend": _matern(apart, 60 / slower),
        "bend": _matern(apart, 10 / slower),
        "wander": np.exp(-apart / 4),
        "day": np.eye(len(apart)),
        "weekday": _same_weekday(feed.weekday, feed.holiday, 150),
    }


def _delay_kernels(feed: Feed, grid: Grid, reports: Floats) -> dict[str, Floats]:
    rows, bins = grid.shape
    flat = reports.reshape(rows * bins, -1)
    apart = _apart(np.arange(feed.steps))
    bins_apart = _apart(np.tile(np.arange(bins), rows))
    near, same = np.exp(-bins_apart / 2.0), bins_apart == 0
    dates = np.repeat(grid.mean_of_rows, bins, axis=0)
    weekday = feed.weekday[: feed.steps]
    by_report = _same_weekday(weekday, feed.report_holiday, 150)
    by_date = _same_weekday(weekday, feed.holiday[: feed.steps], 150)
    return {
        "habit": (near + same) / 2,
        "slow": flat @ np.exp(-apart / 30) @ flat.T * near,
        "fast": flat @ np.exp(-apart / 3) @ flat.T * near,
        "report": flat @ flat.T * np.exp(-bins_apart / 6.0),
        "cohort": dates @ np.exp(-apart / 1) @ dates.T * np.exp(-bins_apart / 6.0),
        "cell": np.diag((flat**2).sum(axis=1)),
        "report weekday": flat @ by_report @ flat.T * np.exp(-bins_apart / 4.0),
        "weekday by lag": dates @ by_date @ dates.T * same,
    }
