"""The simplified removal model: MAP delays, and a Matérn process on the root of the count."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np
from scipy.special import softmax

from nowcast_core.data.arrays import Floats
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Diagnostic, Shared
from nowcast_core.models.papers.log_walk import rate_and_drift
from nowcast_core.models.papers.removal.catches import Catches
from nowcast_core.models.papers.removal.delays import Delays, fit_delays, log_likelihood
from nowcast_core.models.papers.removal.matern import POLYNOMIALS, ROOT_POISSON_VARIANCE, Matern
from nowcast_core.models.papers.removal.options import RemovalOptions

ROUNDS = 3  # of fitting the delays to the counts, then the counts to the delays
MATCHES = 3  # passes of moment matching after each fit of the process
THREE_POINTS = (0.11, 0.5, 0.89)  # quantiles that have a normal's mean and variance
BIN_GROWTH = 1.03  # unreported counts are tabled one by one at first, then in bins this much wider
HEADROOM = 50  # the table reaches this many times the largest count expected
GUESS_ERROR = 0.1  # relative, in the root of the first guess
WEAKEST_MATCH = 0.01  # a date's least precision, relative to what the other dates give it
# A skewed likelihood is matched by a vague normal far away, which the process would stretch to
# reach. So the normal is narrowed until it lies within this many of its sds of the posterior mean.
FURTHEST_MATCH = 1.5


@dataclass(frozen=True)
class RemovalFast(RemovalOptions):
    """Altmejd et al., Appendix B, "Simplified Model".

    Each incomplete date's removal likelihood is replaced by a normal in √d, so the rest is a
    Gaussian process. The normal is matched by summing over d, where the paper runs a chain.
    """

    name: ClassVar[str] = "removal-fast"

    smoothness: float = 1.5  # the Matérn's ν: 0.5, 1.5 or 2.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.smoothness not in POLYNOMIALS:
            raise NowcastError(
                f"removal-fast: smoothness must be 0.5, 1.5 or 2.5, not {self.smoothness!r}"
            )

    def draw(self, task: Task, shared: Shared, area: int, rng: np.random.Generator) -> AreaDraws:
        catches = Catches.of(task, area, self.history, self.clock)
        fit = Approximation(catches, self.smoothness)
        date = task.time - catches.start
        # Always to the longest horizon, so that the one asked for leaves the nowcast as it was.
        ahead = task.axis.periods(task.axis.longest_horizon)
        times = len(task.window.reference_days) + ahead - catches.start
        smooth, root = fit.process.draw(fit.roots, fit.noise, times, self.draws, rng)
        count = np.rint(root.clip(0) ** 2)
        # The process gives the dates' dependence; each margin keeps its exact likelihood.
        rank = root[fit.open].argsort(axis=1).argsort(axis=1)
        levels = (rank + rng.random(rank.shape)) / self.draws
        count[fit.open] = catches.reported[fit.open, None] + fit.unreported(levels)
        mean = smooth[np.r_[date[0] - 1, date].clip(0)].clip(0) ** 2 + fit.process.nugget
        intensity, drift = rate_and_drift(np.log(mean), task.window.step)
        diagnostics = (
            Diagnostic("matern_range_days", "", np.exp(fit.process.logs[1]) * task.window.step),
            Diagnostic("nugget_sd", "", np.sqrt(fit.process.nugget)),
        )
        count = catches.counts(task, area, count[date.clip(0)])
        return AreaDraws(count, intensity, drift, diagnostics=diagnostics)


class Approximation:
    """Delays by expectation-maximisation, around counts by expectation propagation."""

    def __init__(self, catches: Catches, smoothness: float) -> None:
        self._catches = catches
        self.open = np.flatnonzero(~catches.complete)
        guess = catches.reported + catches.guess
        # Each date's normal for √d.
        self.roots = np.sqrt(guess)
        vague = ROOT_POISSON_VARIANCE + GUESS_ERROR**2 * catches.guess
        self.noise = np.where(catches.complete, 0.0, vague)
        self.process = Matern.about(self.roots, smoothness)

        bins = np.log(HEADROOM * (guess.max() + 1)) / np.log(BIN_GROWTH)
        self._edges = np.unique(np.r_[0, np.floor(BIN_GROWTH ** np.arange(bins))])
        self._middles = (self._edges[:-1] + self._edges[1:] - 1) // 2
        self._chance = np.empty((len(self.open), len(self._middles)))

        self.delays = fit_delays(catches, catches.guess[:, None])
        self._fit_counts(self.delays)
        for _ in range(ROUNDS - 1):
            unreported = np.zeros((len(guess), len(THREE_POINTS)))
            unreported[self.open] = self.unreported(np.tile(THREE_POINTS, (len(self.open), 1)))
            self.delays = fit_delays(catches, unreported, self.delays)
            self._fit_counts(self.delays)

    def unreported(self, levels: Floats) -> Floats:
        """[open date, level] Posterior quantiles."""
        found = np.empty(levels.shape)
        for row, chance in enumerate(self._chance):
            found[row] = np.interp(levels[row], np.r_[0, chance.cumsum()], self._edges)
        return np.floor(found)

    def _fit_counts(self, delays: Delays) -> None:
        catches = self._catches
        reported = catches.reported[self.open, None]
        ends = reported + self._edges - 0.5
        width = np.diff(np.sign(ends) * np.sqrt(np.abs(ends)))
        log_weight = np.log(width)
        columns = np.vstack([catches.added, catches.later, delays.shapes[:, catches.kind]])
        for row, (start, stop) in enumerate(pairwise(catches.bounds[-len(self.open) - 1 :])):
            added, later, alpha, beta = columns[:, start:stop]
            log_weight[row] += log_likelihood(added, later, alpha, beta, self._middles)
        for _ in range(2):
            self.process = self.process.fit(self.roots, self.noise)
            for _ in range(MATCHES):
                self._match(np.sqrt(reported + self._middles), width, log_weight)

    def _match(self, root: Floats, width: Floats, log_weight: Floats) -> None:
        """Give each date the normal that yields the same posterior moments as its likelihood."""
        centre, spread = (x[self.open] for x in self.process.leave_one_out(self.roots, self.noise))
        self._chance = softmax(log_weight - (root.T - centre).T ** 2 / (2 * spread[:, None]), 1)
        mean = (self._chance * root).sum(axis=1)
        variance = (self._chance * ((root - mean[:, None]) ** 2 + width**2 / 12)).sum(axis=1)
        least = np.maximum(WEAKEST_MATCH / spread, ((mean - centre) / spread / FURTHEST_MATCH) ** 2)
        noise = 1 / np.maximum(1 / variance - 1 / spread, least)
        self.noise[self.open] = noise
        self.roots[self.open] = mean + (mean - centre) * noise / spread
