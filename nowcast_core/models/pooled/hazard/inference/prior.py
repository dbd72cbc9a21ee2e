"""The effects of equations.py, as covariances of the state of a series' cells."""

from dataclasses import dataclass

import numpy as np

from nowcast_core.data.arrays import Bools, Floats, Ints
from nowcast_core.models.pooled.hazard import equations
from nowcast_core.models.pooled.hazard.equations import SIZE_SD, DelayEffect
from nowcast_core.models.pooled.hazard.inference.grid import Grid
from nowcast_core.models.pooled.hazard.inference.laplace import Variances
from nowcast_core.models.pooled.history import History


@dataclass(frozen=True, eq=False)
class Prior:
    """Covariances at unit variance. The axis `component` is the level's effects, then the delay's,
    then batch and scatter.

    A series' state is [row, bin]: a log hazard ratio for each bin but the last, whose hazard is
    fixed, and whose place holds the row's level.
    """

    guess: Floats  # [component], variances
    start: Floats  # [component], where the search for them begins
    learned: Bools  # [component]
    level: Floats  # [effect, time + horizon, time + horizon]
    in_intensity: Bools  # [effect]
    growth: Floats  # [effect, effect], the variance of the first's change over the second's span
    rows: Floats  # [effect, row, row], as `level`, for the rows' means
    delay: Floats  # [effect, cell, cell]
    scatter: Floats  # [cell], how much of one report's scatter is left in the cell's sum
    last_report: Ints  # [cell]

    @classmethod
    def of(cls, history: History, grid: Grid, hazard: Floats, whole_feed: bool) -> "Prior":
        """`hazard` [time, lag] is cumulative, and says which reports fed each cell."""
        reports = grid.reports(hazard, np.asarray(history.updated.any(axis=0)))
        reports = reports.reshape(-1, history.steps)
        level = equations.level_effects(history).values()
        delay = equations.delay_effects(history).values()
        sd = np.r_[
            [e.sd for e in level], [e.sd for e in delay], equations.BATCH_SD, equations.SCATTER_SD
        ]
        by_time, past = np.array([effect.covariance for effect in level]), slice(history.steps)
        last = history.steps - 1 - (reports[:, ::-1] > 0).argmax(axis=1)
        share = -np.diff(np.exp(-hazard[:, grid.ends]).mean(axis=0), prepend=1.0)
        scatter = equations.scatter_by_share(share)
        guess = (sd * (1 if whole_feed else equations.PART_SHARE)) ** 2
        start = guess.copy()
        if whole_feed:
            start[: len(level)] = [(effect.start or effect.sd) ** 2 for effect in level]
        spans = np.array([effect.must_dominate for effect in level])
        now, then = history.steps - 1, (history.steps - 1 - spans).clip(0)
        return cls(
            guess,
            start,
            np.r_[[effect.learned for effect in level], np.ones(len(sd) - len(level), bool)],
            by_time,
            np.array([effect.in_intensity for effect in level]),
            by_time[:, now, now, None] - 2 * by_time[:, now, then] + by_time[:, then, then],
            grid.mean_of_rows @ by_time[:, past, past] @ grid.mean_of_rows.T,
            np.array([_of_cells(effect, grid, reports) for effect in delay]),
            (reports**2).sum(axis=1).clip(1 / history.steps) * np.tile(scatter, grid.shape[0]),
            np.where(reports.any(axis=1), last, history.steps),
        )

    @property
    def levels(self) -> slice:
        """The cells that hold the rows' levels."""
        bins = len(self.last_report) // self.rows.shape[1]
        return slice(bins - 1, None, bins)

    def selected(self, variances: Floats) -> Floats:
        """Shrink the trend terms that explain under half of recent growth."""
        of_level, others = np.split(variances, [len(self.level)])
        growth = (of_level * self.in_intensity)[:, None] * self.growth
        own = growth.diagonal()
        odds_against = (growth.sum(axis=0) - own) / (own + 1e-12)
        return np.r_[of_level / (1 + odds_against**3), others]

    def at(self, variances: Floats) -> Variances:
        of_level, of_delay, (batch, scatter) = np.split(variances, [len(self.level), -2])
        covariance = np.tensordot(of_delay, self.delay, 1)
        covariance[self.levels, self.levels] = SIZE_SD**2 + np.tensordot(of_level, self.rows, 1)
        return Variances(covariance, 1 + batch, scatter * self.scatter)

    def level_covariance(self, variances: Floats) -> Floats:
        return SIZE_SD**2 + np.tensordot(variances[: len(self.level)], self.level, 1)

    def intensity_covariance(self, variances: Floats) -> Floats:
        return self.level_covariance(variances[: len(self.level)] * self.in_intensity)

    def traces(self, matrix: Floats) -> Floats:
        """[effect] tr(effect's covariance · matrix), for a symmetric matrix [cell, cell]."""
        of_rows = matrix[self.levels, self.levels]
        return np.r_[np.tensordot(self.rows, of_rows), np.tensordot(self.delay, matrix)]

    def times(self, vectors: Floats) -> Floats:
        """[series, cell, effect] Each effect's covariance times vectors [series, cell]."""
        of_level = np.zeros((len(self.rows), *vectors.T.shape))
        of_level[:, self.levels] = self.rows @ vectors.T[self.levels]
        return np.concatenate([of_level, self.delay @ vectors.T]).T


def _of_cells(effect: DelayEffect, grid: Grid, reports: Floats) -> Floats:
    """[cell, cell] The effect's covariance in time, times one over the bins."""
    rows, bins = grid.shape
    share = reports if effect.by_report else np.repeat(grid.mean_of_rows, bins, axis=0)
    gap = np.abs(np.subtract.outer(*2 * [np.arange(bins)]))
    alike = np.exp(-gap / effect.reach) if effect.reach else np.eye(bins)
    alike[-1] = alike[:, -1] = 0
    return share @ effect.covariance @ share.T * np.tile(alike, (rows, rows))
