"""Daily draws summed into calendar weeks. Quantiles cannot be added, so the draws are."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

import numpy as np
import pandas as pd

from nowcast_core.data.arrays import Floats, Ints
from nowcast_core.data.calendar import SATURDAY, WEEK, to_date, to_datetimes, weekday
from nowcast_core.data.errors import NowcastError
from nowcast_core.data.task import Task

Calendar = Literal["iso", "mmwr"]
LAST_WEEKDAY = {"iso": SATURDAY + 1, "mmwr": SATURDAY}


@dataclass(frozen=True, eq=False)
class Weeks:
    """Every week that has a result day. Only the last may lack days: those past the horizon."""

    last_days: Ints  # [week]
    starts: Ints  # [week], each one's first index in `task.days`
    task: Task

    @classmethod
    def of(cls, task: Task, calendar: str) -> "Weeks":
        if calendar not in LAST_WEEKDAY:
            raise NowcastError(f'weeks must be "iso" or "mmwr", not {calendar!r}')
        if not task.axis.is_daily:
            raise NowcastError(f"these results are {task.axis.unit}ly already, so leave out weeks")
        return cls.ending_on(task, LAST_WEEKDAY[calendar])

    @classmethod
    def ending_on(cls, task: Task, last_weekday: int) -> "Weeks":
        starts = np.flatnonzero(weekday(task.days - 1) == last_weekday)
        return cls(task.days[starts] + WEEK - 1, starts, task)

    @property
    def days(self) -> Ints:
        """[week] How many of its days are summed."""
        return np.diff(self.starts, append=len(self.task.days))

    def sums(self, count: Floats) -> Floats:
        """[week, draw] from [day, draw] over `task.days`."""
        return np.add.reduceat(count, self.starts, axis=0, dtype=float)

    def labels(self) -> pd.DataFrame:
        """reference_date (the week's last day), week (as in 2020-W53), days and unfinished."""
        return pd.DataFrame(
            {
                "reference_date": to_datetimes(self.last_days),
                "week": [_name(day) for day in self.last_days],
                "days": self.days,
                "unfinished": self.last_days > self.task.as_of,
            }
        )


def _name(last_day: int) -> str:
    """In both calendars a week belongs to the year that holds its middle day."""
    middle = to_date(last_day) - timedelta(WEEK // 2)
    return f"{middle.year}-W{(middle.timetuple().tm_yday - 1) // WEEK + 1:02}"
