"""A local level model: a random walk observed with noise, whose filter is a weighted average."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nowcast_core.data.arrays import Floats
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Diagnostic, Shared
from nowcast_core.models.papers.on_days import counts_on_days, intensity_on_days
from nowcast_core.models.plain.moving_average import MovingAverage

LEAST_STEPS = 56  # enough to tell the level's steps from the noise about it
RATIOS = np.geomspace(1e-3, 1e2, 26)  # of σ² to σ_y²: from a long mean to the last count alone
LEAST_VARIANCE = 0.05  # so that a run of zeros leaves room for a case


@dataclass(frozen=True)
class Kalman:
    """Jersakova et al., equations 23 to 28 and 68, on the counts that are taken as complete.

    Kept days stand as reported. Give both standard deviations, in counts, or neither: they are
    then chosen for each area by maximum likelihood.
    """

    name: ClassVar[str] = "kalman"

    draws: int = 1000
    drop: int = 4  # newest days left out, counted from the feed's usual first lag
    sigma: float | None = None  # of the level's change in one step
    noise: float | None = None  # σ_y, of a count about the level

    def __post_init__(self) -> None:
        if self.draws < 1 or self.drop < 0:
            raise NowcastError("kalman needs draws ≥ 1 and drop ≥ 0")
        given = [value for value in (self.sigma, self.noise) if value is not None]
        if len(given) == 1 or not all(0 < value < np.inf for value in given):
            raise NowcastError("kalman needs both sigma and noise above 0, or neither")

    def learn(self, task: Task) -> Shared:
        return Shared()

    def draw(self, task: Task, shared: Shared, area: int, rng: np.random.Generator) -> AreaDraws:
        end = MovingAverage(self.drop).last_kept(task, area) + 1
        start = max(min(end - LEAST_STEPS, int(task.time[0])), 0)
        kept = task.window.latest[area, start:end].clip(0)
        sigma, noise = (self.sigma, self.noise) if self.sigma and self.noise else _estimate(kept)
        ratio = (sigma / noise) ** 2
        mean, variance = (values[:, 0] for values in _filter(kept, np.array([ratio])))

        level = np.empty((int(task.time[-1]) + 1 - start, self.draws))
        count = np.empty_like(level)
        count[: len(kept)] = kept[:, None]
        last = len(kept) - 1
        level[last] = rng.normal(mean[last], noise * np.sqrt(variance[last]), self.draws)
        for t in range(last - 1, -1, -1):  # backward sampling, for joint draws
            pull = variance[t] / (variance[t] + ratio)
            level[t] = rng.normal(mean[t] + pull * (level[t + 1] - mean[t]), sigma * np.sqrt(pull))
        for t in range(last + 1, len(level)):
            level[t] = rng.normal(level[t - 1], sigma)
            count[t] = rng.normal(level[t], noise).round()
        notes = {"sigma": sigma, "noise": noise, "gain": float(variance[last])}
        return AreaDraws(
            counts_on_days(task, area, start, count),
            *intensity_on_days(task, start, level.clip(0)),
            diagnostics=tuple(Diagnostic(name, "", value) for name, value in notes.items()),
        )


def _filter(counts: Floats, ratios: Floats) -> tuple[Floats, Floats]:
    """[time, ratio] The level's mean and variance given the counts so far, from a flat prior.

    The variance is in units of σ_y², in which it is also the gain.
    """
    mean, variance = np.empty((2, len(counts), len(ratios)))
    mean[0], variance[0] = counts[0], 1.0
    for t in range(1, len(counts)):
        gain = variance[t] = (ratios + variance[t - 1]) / (ratios + variance[t - 1] + 1)
        mean[t] = gain * counts[t] + (1 - gain) * mean[t - 1]
    return mean, variance


def _estimate(counts: Floats) -> tuple[float, float]:
    """σ and σ_y. One pseudo-observation of Poisson size keeps a short series from giving zero."""
    mean, variance = _filter(counts, RATIOS)
    spread = variance[:-1] + RATIOS + 1
    squares = ((counts[1:, None] - mean[:-1]) ** 2 / spread).sum(axis=0)
    noise = (squares + (counts.mean() + LEAST_VARIANCE * len(counts)) / (1 + RATIOS)) / len(counts)
    best = np.argmin(len(spread) * np.log(noise) + np.log(spread).sum(axis=0))
    return float(np.sqrt(RATIOS[best] * noise[best])), float(np.sqrt(noise[best]))
