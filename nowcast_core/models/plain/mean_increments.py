"""The benchmark of Altmejd et al.: add what recent reports added at each lag."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from nowcast_core.data.arrays import Floats
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.models.increments import Increments, short_history
from nowcast_core.models.interface import AreaDraws, Shared


@dataclass(frozen=True)
class MeanIncrements:
    """The reported count plus the mean increment of each lag to come, with normal errors.

    Altmejd et al., Appendix C. Lags are independent, and so are reference dates.
    """

    name: ClassVar[str] = "mean-increments"

    history: int = 14  # steps (days, weeks or months) of reports to average
    draws: int = 1000

    def __post_init__(self) -> None:
        if self.history < 1 or self.draws < 1:
            raise NowcastError("mean-increments needs history ≥ 1 and draws ≥ 1")

    def learn(self, task: Task) -> Shared:
        return Shared(warnings=short_history(task))

    def draw(self, task: Task, shared: Shared, area: int, rng: np.random.Generator) -> AreaDraws:
        increments = Increments.of(task, area)
        recent = np.flatnonzero(increments.sound[: increments.last + 1])[-self.history :]
        seen = np.isin(increments.report, recent) & ~np.isnan(increments.signed)
        next_lag = increments.next_lag(task.time)
        mean, variance = (
            np.r_[by_lag[::-1].cumsum()[::-1], 0.0][next_lag, None]
            for by_lag in _moments(increments.signed, seen)
        )
        # Evenly spaced normal quantiles, shuffled, leave no sampling error in a day's interval.
        normal = ndtri((np.arange(self.draws) + 0.5) / self.draws)
        noise = rng.permuted(np.tile(normal, (len(task.days), 1)), axis=1)
        count = task.reported[area][:, None] + mean + np.sqrt(variance) * noise
        warnings = (
            ()
            if seen[:, 1:].any()
            else ("no usable report shows a delay, so no late cases are added",)
        )
        return AreaDraws(np.rint(count).clip(0) + 0.0, warnings=warnings)


def _moments(added: Floats, seen: np.ndarray) -> tuple[Floats, Floats]:
    """[lag] Mean and variance. A lag seen once may be off by its own size; one unseen adds 0."""
    size = seen.sum(axis=0)
    mean = added.sum(axis=0, where=seen) / size.clip(1)
    variance = ((added - mean) ** 2).sum(axis=0, where=seen) / (size - 1).clip(1)
    return mean, np.where(size > 1, variance, mean**2)
