"""The baseline that agencies publish: a 7-day average that leaves out the newest days."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from nowcast_core.data.calendar import WEEK
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task
from nowcast_core.models.interface import AreaDraws, Shared


@dataclass(frozen=True)
class MovingAverage:
    """Kept days stand as reported; the last average is carried forward over the rest.

    Jersakova et al., sections 6.3 and 8. Both lengths are in days, and round up to whole weeks
    or months where the data are.
    """

    name: ClassVar[str] = "moving-average"

    drop: int = 4  # newest days left out, counted from the feed's usual first lag
    length: int = WEEK
    weights: Literal["equal", "linear"] = "equal"  # linear favours the newest day kept

    def __post_init__(self) -> None:
        if self.drop < 0 or self.length < 1 or self.weights not in ("equal", "linear"):
            raise NowcastError(
                "moving-average needs drop ≥ 0, length ≥ 1, and weights 'equal' or 'linear'"
            )

    def learn(self, task: Task) -> Shared:
        return Shared()

    def draw(self, task: Task, shared: Shared, area: int, rng: np.random.Generator) -> AreaDraws:
        return self.carry_forward(task, area)

    def last_kept(self, task: Task, area: int) -> int:
        """The time index of the newest day that is not dropped."""
        window = task.window
        newest = min(window.last_updated[area] - window.first_lag, window.last_covered[area])
        return max(int(newest) - task.axis.periods(self.drop), 0)

    def carry_forward(self, task: Task, area: int) -> AreaDraws:
        window = task.window
        last, length = self.last_kept(task, area), task.axis.periods(self.length)
        values = window.latest[area, max(last + 1 - length, 0) : last + 1]
        weights = np.arange(len(values)) + 1 if self.weights == "linear" else None
        average = max(float(np.average(values, weights=weights)), 0.0)

        kept = task.time <= last
        count = np.where(kept, task.reported[area], average)
        sum7 = np.where(kept, np.convolve(count, np.ones(WEEK))[: len(count)], WEEK * average)
        return AreaDraws(count[:, None], sum7=sum7[:, None])
