"""The axis `output`: every quantity that is drawn for a series, so that it has one covariance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nowcast_core.data.arrays import Bools, Ints
from nowcast_core.models.pooled.history import History


@dataclass(frozen=True)
class Layout:
    """The cases waiting on each day; the intensity from the day before those; and then the level
    and the intensity of each day ahead. Those come last, so a horizon leaves the rest as it was.
    """

    steps: int
    days: int
    horizon: int

    @classmethod
    def of(cls, history: History) -> "Layout":
        return cls(history.steps, history.days, len(history.weekday) - history.steps)

    @property
    def nowcast_size(self) -> int:
        return 2 * self.days + 1

    @cached_property
    def time(self) -> Ints:
        """[output]"""
        past = np.arange(self.steps - self.days - 1, self.steps)
        return np.r_[past[1:], past, (self.steps + np.arange(self.horizon)).repeat(2)]

    @property
    def waiting(self) -> slice:
        return slice(self.days)

    @cached_property
    def is_level(self) -> Bools:
        return np.r_[np.zeros(self.nowcast_size, bool), np.tile([True, False], self.horizon)]

    @cached_property
    def is_intensity(self) -> Bools:
        return ~self.is_level & (np.arange(len(self.time)) >= self.days)
